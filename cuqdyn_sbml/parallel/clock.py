"""The time by which the present step must end. A task inherits it from the step that set it off."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator


class OutOfTime(Exception):
    """A step that is of no use in part has met its deadline."""


class _DeadlineClock(threading.local):
    deadline = math.inf  # as time.time()

    @property
    def is_late(self) -> bool:
        return time.time() > self.deadline

    def check(self) -> None:
        if self.is_late:
            raise OutOfTime

    @contextlib.contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """An earlier deadline stays in force."""
        outer, self.deadline = self.deadline, min(self.deadline, deadline)
        try:
            yield
        finally:
            self.deadline = outer

    def within(self, seconds: float | None) -> contextlib.AbstractContextManager[None]:
        return self.until(math.inf if seconds is None else time.time() + seconds)

    def share(self, share: float) -> contextlib.AbstractContextManager[None]:
        """Of the time that is left."""
        return self.within(share * (self.deadline - time.time()))


clock = _DeadlineClock()
