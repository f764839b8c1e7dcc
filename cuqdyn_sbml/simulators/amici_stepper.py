"""The quick way through an AMICI model, for searches and refits. stepper.cpp says how it works."""

import ctypes
import weakref
from typing import Any

import numpy as np

from ..problem.problem import Floats
from .integrator import SolveFailed, State, Tolerance
from .usage import in_solver

_FAILURES = {
    -1: "too many steps",
    -2: "too tight a tolerance",
    -3: "repeated errors",
    -4: "no convergence",
    -100: "a state that grows without bound",
}


def declare(library: Any) -> Any:
    pointer, number = ctypes.c_void_p, ctypes.c_int
    library.stepper_new.argtypes, library.stepper_new.restype = [pointer], pointer
    library.stepper_free.argtypes = [pointer]
    library.stepper_run.argtypes = [pointer, pointer, pointer, number, number, number, ctypes.c_long]
    library.stepper_run.restype = ctypes.c_long
    library.stepper_steps.argtypes, library.stepper_steps.restype = [pointer], ctypes.c_long
    return library


class Stepper:
    """For one thread. `handle` is None if it cannot serve this model."""

    def __init__(self, library: Any, model: Any) -> None:
        self._model, self._run, self._steps = model, library.stepper_run, library.stepper_steps
        self.handle = library.stepper_new(int(model.get().this))
        self.steps = 0  # of the latest solve
        weakref.finalize(self, library.stepper_free, self.handle).atexit = False

    def solve(
        self,
        start: float,
        inputs: tuple[Floats, Floats, Floats],
        tangents: tuple[Floats, Floats] | None,
        times: Floats,
        tolerance: Tolerance,
        longest_step: float,
        most_steps: int,
    ) -> State:
        """`inputs` are the states, constants and settings, and `tangents` [value, direction] of the first two."""
        head = (start, tolerance.relative, tolerance.absolute, longest_step)
        packed = np.concatenate([head, *inputs, times, *(t.ravel() for t in tangents or ())])
        count, size, width = len(times), len(inputs[0]), tangents[0].shape[1] if tangents else 0
        output = np.empty(count * size * (1 + width))
        with in_solver():
            status = self._run(
                self.handle, packed.ctypes.data, output.ctypes.data, count, width, tolerance.try_nonstiff, most_steps
            )
        self.steps = status if status >= 0 else self._steps(self.handle)
        if status < 0:
            raise SolveFailed(f"the solver stopped with {_FAILURES.get(status, 'a rate that is not a number')}")
        slopes = output[count * size :].reshape(count, size, width).transpose(0, 2, 1) if tangents else None
        return State(output[: count * size].reshape(count, size), slopes)
