"""Counts of solves and of the time inside the solver and in imports, kept per thread."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Usage(threading.local):
    solves = 0  # simulations of the whole problem at one parameter vector
    seconds = 0.0
    import_seconds = 0.0  # since the last job reported them


usage = _Usage()


@contextmanager
def in_solver() -> Iterator[None]:
    began = time.perf_counter()
    try:
        yield
    finally:
        usage.seconds += time.perf_counter() - began


@contextmanager
def importing() -> Iterator[None]:
    began = time.perf_counter()
    yield
    usage.import_seconds += time.perf_counter() - began
