"""A message that goes back to its queue unless it is finished."""

from types import TracebackType
from typing import Any

from . import _native, _objects

_UNREAD = object()


class Job:
    """From `Queue.job`, or from a loop over a queue. Only its first end counts.

    As a context manager, it is done when the block ends, and fails if an exception ends that. It
    also fails if it is dropped, or if its process dies.
    """

    __slots__ = ("_received", "_value")

    def __init__(self, received: _native.Received) -> None:
        self._received = received
        self._value: Any = _UNREAD

    @property
    def value(self) -> Any:
        """What was put, with read-only arrays. Take it before the job ends. It stays valid after."""
        if self._value is _UNREAD:
            self._value = _objects.assemble(self._received.parts())
        return self._value

    @property
    def attempts(self) -> int:
        """1 the first time, and one more after each retry and each failure."""
        return self._received.attempts()

    def done(self) -> None:
        self._value = _UNREAD
        self._received.done()

    def retry(self) -> None:
        """Puts it at the end of the queue. That is no failure."""
        self._value = _UNREAD
        self._received.retry()

    def fail(self) -> None:
        """Puts it back in its place, or sets it aside after `max_failures`."""
        self._value = _UNREAD
        self._received.fail()

    def __enter__(self) -> "Job":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if kind is None:
            self.done()
        else:
            self.fail()
