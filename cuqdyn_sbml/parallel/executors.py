"""Where tasks run: in turn, on threads or processes, on the caller's executor, or on a Dask cluster."""

import contextlib
import functools
import os
import pickle
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError, check_count
from .cluster import GuardedExecutor, check_cluster, connect
from .processes import CAN_FORK, worker_pool

PROCESSES = object()  # what the command asks for; a library must not fork its caller unasked
_inherited: dict[int, object] = {}  # the contexts that forked workers have already
_arriving = threading.Lock()


def worker_count(workers: int | None) -> int:
    if workers is not None:
        return check_count("workers", workers, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def open_executor(executor: Any, workers: int | None, context: object) -> Iterator[Executor | None]:
    """`executor` is an Executor, a Dask client, a Dask scheduler's address, PROCESSES, or None for threads."""
    count = worker_count(workers)
    with contextlib.ExitStack() as stack:
        if isinstance(executor, str):
            executor = stack.enter_context(connect(executor))
        if executor is PROCESSES and count > 1:
            if CAN_FORK:
                _inherited[id(context)] = context
                stack.callback(_inherited.pop, id(context))
            pool = worker_pool(count)
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
            yield pool
        elif hasattr(executor, "get_executor"):
            check_cluster(executor)
            yield GuardedExecutor(executor.get_executor(pure=False))
        elif hasattr(executor, "submit") and _is_from_dask(executor):
            yield GuardedExecutor(executor)
        elif hasattr(executor, "submit"):
            yield executor
        elif executor is not None and executor is not PROCESSES:
            raise InputError("executor must be a concurrent.futures.Executor, a Dask client or its address.")
        elif count == 1:
            yield None
        else:
            threads = ThreadPoolExecutor(count)
            stack.callback(threads.shutdown, wait=False, cancel_futures=True)
            yield threads


def _is_from_dask(thing: object) -> bool:
    return type(thing).__module__.startswith("distributed.")


def lost_workers(error: Exception) -> bool:
    """Whether an error comes from the executor and not from a task. Dask has many kinds, with no common base."""
    return isinstance(error, BrokenExecutor | CancelledError) or _is_from_dask(error)


@functools.lru_cache(maxsize=4)
def _unpack(payload: bytes) -> Any:
    context = pickle.loads(payload)
    threadpool_limits(1)  # as in the calling process: the tasks fill the cores, and sums keep their order
    return context


def _from_parent(key: int) -> "SharedContext":
    return SharedContext(_inherited[key])


class SharedContext:
    """The context on its way to a task. It is pickled once, and another process unpickles it once.

    One that goes `to_executor` need not be pickled at all, if `open_executor` forks the workers with it.
    """

    def __init__(self, content: Any, *, to_executor: bool = False) -> None:
        self._content, self._to_executor = content, to_executor

    @functools.cached_property
    def _payload(self) -> bytes:
        return self._content if isinstance(self._content, bytes) else pickle.dumps(self._content)

    def __reduce__(self) -> tuple[Any, tuple[bytes | int]]:
        if self._to_executor and id(self._content) in _inherited:
            return _from_parent, (id(self._content),)
        return SharedContext, (self._payload,)

    def open(self) -> Any:
        if not isinstance(self._content, bytes):
            return self._content
        with _arriving:
            return _unpack(self._content)
