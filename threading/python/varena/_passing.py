"""How an arena reaches another process inside a pickle."""

import os
from dataclasses import dataclass
from multiprocessing import context, reduction
from typing import Any

Identity = tuple[int, int]


def identity_of(file: int | bytes) -> Identity:
    status = os.stat(file)
    return status.st_dev, status.st_ino


@dataclass(frozen=True)
class Ticket:
    """A process that is being started gets a descriptor, which works even if its parent is gone by
    then. Any other opens the arena's file, which for an anonymous one is the sender's descriptor."""

    identity: Identity
    path: bytes
    passed: Any

    @classmethod
    def issue(cls, fd: int, path: bytes | None) -> "Ticket":
        passed = reduction.DupFd(fd) if context.get_spawning_popen() is not None else None
        return cls(identity_of(fd), path or f"/proc/{os.getpid()}/fd/{fd}".encode(), passed)

    def redeem(self) -> int:
        """A descriptor, which the caller closes."""
        if self.passed is not None:
            return int(self.passed.detach())
        if not os.path.exists(self.path) or identity_of(self.path) != self.identity:
            raise FileNotFoundError(
                f"varena: the arena that was pickled is no longer at {os.fsdecode(self.path)}; it has been"
                " removed, or it is anonymous and its sender has let go of it"
            )
        return os.open(self.path, os.O_RDWR)
