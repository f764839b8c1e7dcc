"""Counts of solves and of the time inside the solver and in imports, kept per thread."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_CALL = 100  # the work of the Python around one integration
_SOLVE = 400  # and around one solve of the whole problem
_ENTRIES = 20  # that one unit of work deals with


class _Usage(threading.local):
    solves = 0  # simulations of the whole problem at one parameter vector
    seconds = 0.0
    import_seconds = 0.0  # since the last job reported them
    work = 0  # what budgets count: it repeats, unlike a time, and a unit takes about a microsecond
    longest = 0  # the most steps of any integration

    def count_solve(self, entries: int) -> None:
        """Book the work on the entries of one solve's values and Jacobian."""
        self.solves += 1
        self.work += _SOLVE + entries // _ENTRIES

    def count(self, steps: int, states: int, directions: int, times: int) -> None:
        """Book one integration."""
        step = 1.2 + 0.08 * states
        if directions:
            step += 0.3 + states * (0.003 * states + 0.005 * directions)
        self.work += int(_CALL + steps * step + 0.01 * times * states * (1 + directions))
        self.longest = max(self.longest, steps)


usage = _Usage()


class in_solver:
    def __enter__(self) -> None:
        self._began = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        usage.seconds += time.perf_counter() - self._began


@contextmanager
def importing() -> Iterator[None]:
    began = time.perf_counter()
    yield
    usage.import_seconds += time.perf_counter() - began
