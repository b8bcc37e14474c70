"""Memory that processes share, with its queues and its published objects."""

import os
import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np

from . import _arguments, _arrays, _native, _objects, _passing
from ._arguments import Timeout
from ._draft import Draft
from ._queue import Queue

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

Name = str | os.PathLike[str]
Shape = SupportsIndex | Sequence[SupportsIndex]

_open: "weakref.WeakValueDictionary[_passing.Identity, Arena]" = weakref.WeakValueDictionary()


class Arena:
    """Memory that processes share, and that stays whole when any of them is killed.

    `Arena()` is anonymous, and goes with the last process that has it. `Arena("cam")` opens or
    creates the arena of that name, which stays until it is removed. A path on a tmpfs works too.
    An arena that exists keeps its own options. It can be passed to another process.

    `capacity` is in bytes, and is only reserved. Each process takes one of `max_participants`, and
    one more if it was forked from a process that had arrays of the arena.
    """

    name: Name | None
    _native: _native.Arena

    def __new__(
        cls,
        name: Name | None = None,
        *,
        capacity: int = 1 << 30,
        max_participants: int = 512,
        mode: int | None = None,
        remove_when_unused: bool = False,
    ) -> "Arena":
        native = _native.Arena.open_or_create(
            None if name is None else os.fsencode(name),
            name is not None and _is_path(name),
            _arguments.count("capacity", capacity, 1, 1 << 41),
            _arguments.count("max_participants", max_participants, 1, 1024),
            None if mode is None else _arguments.count("mode", mode, 0, 0o777),
            bool(remove_when_unused),
        )
        return _arena_for(native, os.path.abspath(name) if name is not None and _is_path(name) else name)

    @staticmethod
    def from_fd(fd: int) -> "Arena":
        """The caller keeps its descriptor, and may close it."""
        return _arena_for(_native.Arena.from_fd(fd), None)

    @staticmethod
    def remove(name: Name) -> bool:
        """Those who have the arena go on. False if there is no such name."""
        return _native.Arena.remove(os.fsencode(name), _is_path(name))

    def queue(self, name: str, maxsize: int = 1024, *, max_failures: int | None = 3, reopen: bool = False) -> Queue:
        """Opens or creates a queue. One that exists keeps its own options.

        `maxsize` counts the jobs that wait, run or are set aside. A job is set aside after
        `max_failures`, or with None, never. `reopen` puts a new queue in the place of a finished one.
        """
        native = self._native.make_queue(
            _arguments.encoded(name),
            _arguments.count("maxsize", maxsize, 1, 1 << 22),
            None if max_failures is None else _arguments.count("max_failures", max_failures, 1, 1 << 31),
            bool(reopen),
        )
        return Queue(self, name, native)

    def draft(self, shape: Shape, dtype: "DTypeLike" = float, timeout: Timeout = None) -> Draft:
        """An array to fill, as from `numpy.empty`. In a full arena it waits as `Queue.put` does."""
        given = np.dtype(dtype)
        item = given.base
        text = _arrays.type_of(item)
        if text is None:
            raise TypeError(f"varena: a draft cannot have the dtype {given!r}; put an ordinary array of it")
        lengths = _arguments.lengths(shape) + given.shape
        block = _native.make_draft(self._native, text, item.itemsize, lengths, _arguments.deadline(timeout))
        return Draft(block, lengths, item)

    def publish(self, name: str, obj: Any, timeout: Timeout = None) -> None:
        """Gives a name to anything that `Queue.put` takes, in one step that replaces what had it."""
        key, deadline = _arguments.encoded(name), _arguments.deadline(timeout)
        if type(obj) is Draft:
            self._native.publish_draft(key, obj._block, deadline)
        else:
            self._native.publish(key, *_objects.take_apart(obj), deadline)

    def find(self, name: str) -> Any:
        """What is published, or None. Its arrays are read-only, and stay as they are when it is replaced."""
        parts = self._native.find(_arguments.encoded(name))
        return None if parts is None else _objects.assemble(parts)

    def unpublish(self, name: str) -> bool:
        """Also removes the name of a queue. False if there is no such name."""
        return self._native.unpublish(_arguments.encoded(name))

    def names(self) -> list[str]:
        """Those of the published objects and the queues, sorted."""
        return [name.decode(errors="surrogateescape") for name in self._native.names()]

    def fileno(self) -> int:
        return self._native.fd()

    @property
    def capacity(self) -> int:
        return self._native.capacity()

    def used(self) -> int:
        """The bytes that arrays, jobs and queues take, in all living processes."""
        return self._native.used()

    def trim(self) -> int:
        """Gives unused memory back to the system, and returns the number of bytes."""
        return self._native.trim()

    def check(self) -> list[str]:
        """What an audit of the arena's tables finds wrong."""
        return self._native.check()

    def __reduce__(self) -> tuple[Any, ...]:
        path = None if self.name is None else os.fsencode(self.name)
        if path is not None and not _is_path(path):
            path = b"/dev/shm/" + path
        return _redeem, (_passing.Ticket.issue(self.fileno(), path), self.name)

    def __repr__(self) -> str:
        return f"<varena.Arena {'without a name' if self.name is None else repr(self.name)}>"


def _is_path(name: Name | bytes) -> bool:
    return isinstance(name, os.PathLike) or b"/" in os.fsencode(name)[1:]


def _arena_for(native: _native.Arena, name: Name | None) -> Arena:
    """A process has one object for each arena, so that a pickle passes its descriptor once."""
    fresh = object.__new__(Arena)
    fresh.name, fresh._native = name, native
    return _open.setdefault(_passing.identity_of(native.fd()), fresh)


def _redeem(ticket: _passing.Ticket, name: Name | None) -> Arena:
    if ticket.passed is None and (known := _open.get(ticket.identity)) is not None:
        return known
    fd = ticket.redeem()
    try:
        return _arena_for(_native.Arena.from_fd(fd), name)
    finally:
        os.close(fd)
