"""The exceptions, which the C++ module raises too."""

import queue


class Error(Exception):
    """Something in an arena is damaged, or is not what the call needs."""


class Closed(Error):
    """The queue takes no more jobs, or has no more to give."""


class ArenaFull(queue.Full, MemoryError):
    """The time ran out while the arena had no room."""
