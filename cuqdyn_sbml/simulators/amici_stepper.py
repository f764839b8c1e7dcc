"""The quick way through an AMICI model, for searches and refits. The C++ in `stepper/` says how it works."""

import ctypes
import weakref
from typing import Any, NamedTuple

import numpy as np

from ..problem.problem import Floats, Ints
from .integrator import Accuracy, SolveFailed, Start, State, Tolerance
from .usage import in_solver, usage

_REFIT_STRIDE = 2  # a refit's states take about this many steps for one of the search, whose tangents are good enough
_FAILURES = {
    -1: "too many steps",
    -2: "too tight a tolerance",
    -3: "repeated errors",
    -4: "no convergence",
    -100: "a state that grows without bound",
    -101: "steps too short to get any further",
}


class _Request(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_double) for name in ("start", "relative", "absolute", "longest_step")),
        *((name, ctypes.c_long) for name in ("most_steps", "adams", "stride", "times", "directions", "steps")),
    )


class AmiciIndices(NamedTuple):
    """Where to find what AMICI's model reads, in its order."""

    states: Ints  # among the states of the equations
    constants: Ints  # among the values
    settings: Ints  # among the modes; -1 for what is none
    back: Ints  # and by state of the model, its place in AMICI's order
    watchers: Ints  # the initial values of the states beyond the model's


def declare(library: Any) -> Any:
    pointer, numbers = ctypes.c_void_p, ctypes.POINTER(ctypes.c_double)
    library.stepper_new.argtypes, library.stepper_new.restype = [pointer, pointer], pointer
    library.stepper_free.argtypes = [pointer]
    library.stepper_run.argtypes = [pointer, ctypes.POINTER(_Request), numbers, ctypes.c_int, numbers]
    return library


class Stepper:
    """For one thread. `handle` is None if it cannot serve this model."""

    def __init__(self, library: Any, model: Any, values: int, indices: AmiciIndices) -> None:
        self._model, self._run, self._indices = model, library.stepper_run, indices
        packed = np.array([values, *(i for part in indices for i in (len(part), *part))], dtype=np.intc)
        self.handle = library.stepper_new(int(model.get().this), packed.ctypes.data)
        weakref.finalize(self, library.stepper_free, self.handle).atexit = False

    def solve(self, start: Start, times: Floats, tolerance: Tolerance, longest_step: float, most_steps: int) -> State:
        (values, tangents), count, size = start.state, len(times), len(self._indices.back)
        width = 0 if tangents is None else len(tangents)
        stride = _REFIT_STRIDE if tolerance.accuracy is Accuracy.REFIT else 1
        limits = tolerance.relative, tolerance.absolute, longest_step, most_steps
        request = _Request(start.time, *limits, tolerance.try_nonstiff, stride, count, width)
        packed = np.concatenate((times, values, start.modes, () if tangents is None else tangents.ravel()))
        output, first = np.empty(count * size * (1 + width)), ctypes.c_double.from_buffer
        with in_solver():
            status = self._run(self.handle, request, first(packed.data), len(start.modes), first(output.data))
        usage.count(request.steps, len(self._indices.states), width, count)
        if status < 0:
            raise SolveFailed(f"the solver stopped with {_FAILURES.get(status, 'a rate that is not a number')}")
        slopes = None if tangents is None else output[count * size :].reshape(count, width, size)
        return State(output[: count * size].reshape(count, size), slopes)
