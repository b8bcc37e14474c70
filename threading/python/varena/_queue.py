"""A queue of any objects, for any number of processes and threads."""

import gc
import queue
import traceback
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from . import _arguments, _native, _objects
from ._arguments import Timeout
from ._draft import Draft
from ._errors import Closed
from ._job import Job

if TYPE_CHECKING:
    from ._arena import Arena


class Queue:
    """From `Arena.queue`. It can be passed to another process, and keeps its arena open.

    A timeout is in seconds, and None waits for ever. Ctrl-C ends any wait.
    """

    def __init__(self, arena: "Arena", name: str, native: _native.Queue) -> None:
        self.arena = arena
        self.name = name
        self._native = native

    def put(self, obj: Any, timeout: Timeout = None, *, block: bool = True) -> None:
        """Takes anything that pickles, and copies the arrays in it once. A draft is not copied.

        It waits for a place in the queue and for room in the arena. Raises `queue.Full`, `Closed`
        or `MemoryError`, or `BufferError` while an array views the draft. Then nothing has changed.
        """
        deadline = _arguments.deadline(timeout if block else 0)
        if type(obj) is Draft:
            sent = self._native.put_draft(obj._block, deadline)
        else:
            pieces, arrays = _objects.take_apart(obj)
            sent = self._native.put(pieces, arrays, deadline)
        if not sent:
            raise queue.Full(f"varena: the queue {self.name!r} is full")

    def get(self, timeout: Timeout = None, *, block: bool = True) -> Any:
        """The next object, at most once. Its arrays are writable, and yours to keep.

        Raises `queue.Empty`, or `Closed` once a closed queue has no more to give. What cannot be
        unpickled raises its error, and is set aside for `failed_job`.
        """
        received = self._receive(True, timeout if block else 0)
        try:
            value = _objects.assemble(received.parts())
            received.done()
        except BaseException as error:
            # The message cannot go back while a half-built object still has a view of it.
            if error.__traceback__ is not None:
                traceback.clear_frames(error.__traceback__)
            gc.collect()
            (received.set_aside if isinstance(error, Exception) else received.fail)()
            raise
        return value

    def put_nowait(self, obj: Any) -> None:
        self.put(obj, 0)

    def get_nowait(self) -> Any:
        return self.get(0)

    def job(self, timeout: Timeout = None) -> Job:
        """The next object, at least once: use the result in a `with`. It raises as `get` does."""
        return Job(self._receive(False, timeout))

    def __iter__(self) -> Iterator[Job]:
        """Gives jobs until the queue is closed and finished. A job is done when the loop comes
        round, and fails if the loop is left in any other way."""
        while True:
            try:
                job = self.job()
            except Closed:
                return
            with job:
                yield job

    def failed_job(self) -> Job | None:
        """The oldest job that is set aside, or None. `retry` puts it back with no failures, and
        `done` discards it. If it fails, it stays aside."""
        received = self._native.receive_failed()
        return None if received is None else Job(received)

    def close(self) -> None:
        """Ends all puts, in every process. What has been put is still delivered."""
        self._native.close()

    def closed(self) -> bool:
        return self._native.closed()

    def finished(self) -> bool:
        """Whether it is closed, with every job done or set aside."""
        return self._native.finished()

    def failed(self) -> int:
        """How many jobs are set aside."""
        return self._native.failed()

    def qsize(self) -> int:
        """How many jobs are waiting."""
        return self._native.size()

    def empty(self) -> bool:
        return self.qsize() == 0

    @property
    def maxsize(self) -> int:
        return self._native.capacity()

    def _receive(self, keep: bool, timeout: Timeout) -> _native.Received:
        received = self._native.receive(keep, _arguments.deadline(timeout))
        if received is None:
            raise queue.Empty(f"varena: the queue {self.name!r} is empty")
        return received

    def __reduce__(self) -> tuple[Any, ...]:
        return _open, (self.arena, self.name)

    def __repr__(self) -> str:
        return f"<varena.Queue {self.name!r} of {self.arena!r}>"


def _open(arena: "Arena", name: str) -> Queue:
    return Queue(arena, name, arena._native.open_queue(_arguments.encoded(name)))
