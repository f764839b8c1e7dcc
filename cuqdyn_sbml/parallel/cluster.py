"""A Dask cluster as an executor that refuses workers whose numbers could differ from this process's."""

import contextlib
import functools
import inspect
import pickle
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from typing import Any

from ..errors import InputError, import_extra
from . import guard

_CONNECT_SECONDS = 10  # a scheduler that is up answers at once


def connect(address: str) -> Any:
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None


@functools.cache
def _guard_source() -> str:
    return inspect.getsource(guard)


def _remote(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """A call of one of guard.py's functions that any Python can unpickle."""
    names = {"source": _guard_source(), "arguments": arguments}
    return functools.partial(eval, f"exec(source, globals()) or {function.__name__}(*arguments)", names)


def _refusal(fault: str) -> InputError:
    return InputError(f"A Dask worker {fault}. Install the same versions for all workers, and start them again.")


def check_cluster(client: Any) -> None:
    """Refuse the scheduler and the workers that are there now, before any work is done."""
    expected = guard.installed()
    if not client.run_on_scheduler(_remote(guard.installed))["cuqdyn_sbml"]:
        raise InputError(
            f"The Dask scheduler at {client.scheduler.address} lacks cuqdyn_sbml. Dask needs the same packages on the "
            "scheduler, the workers and the client: start it in an environment like this one."
        )
    # A worker that is lost just now is Dask's to deal with.
    for fault in client.run(_remote(guard.fault, expected), on_error="ignore").values():
        if fault:
            raise _refusal(fault)


def _pass_on(outer: "Future[Any]", inner: "Future[Any]") -> None:
    with contextlib.suppress(InvalidStateError):  # the run has cancelled it
        if inner.cancelled():
            outer.set_exception(CancelledError())
        elif (error := inner.exception()) is not None:
            outer.set_exception(error)
        elif fault := inner.result()[0]:
            outer.set_exception(_refusal(fault))
        else:
            outer.set_result(inner.result()[1])


class GuardedExecutor(Executor):
    """Each task checks its worker first, so one that joins late is refused too."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._expected = executor, guard.installed()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> "Future[Any]":
        payload = pickle.dumps(functools.partial(function, *arguments, **options))
        inner = self._executor.submit(_remote(guard.guarded, self._expected, payload))
        outer: Future[Any] = Future()
        inner.add_done_callback(functools.partial(_pass_on, outer))
        outer.add_done_callback(lambda _: inner.cancel())  # which does nothing to one that has ended
        return outer
