"""The ways to pass numbered arrays from one process to another, each used as its experts would."""

import multiprocessing
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import shared_memory
from typing import Any

import numpy as np
import zmq

import varena

CONTEXT = multiprocessing.get_context("fork")


@dataclass(frozen=True)
class Load:
    length: int  # Of the array, in words. With 0, a small dict is passed instead.
    depth: int  # How many may be on their way.


@dataclass(frozen=True)
class Link:
    """`send` fills an array with a number. `receive` reads a whole array, and gives its sum."""

    send: Callable[[int], object]
    receive: Callable[[], int]


def _through(queue: Any, load: Load, buffers: int) -> Link:
    if load.length == 0:
        return Link(
            lambda number: queue.put({"id": number, "path": "frames/0001.png", "gain": 1.5}),
            lambda: int(queue.get()["id"]),
        )
    arrays = [np.ones(load.length, np.uint64) for _ in range(buffers)]

    def send(number: int) -> None:
        array = arrays[number % buffers]
        array.fill(number)
        queue.put(array)

    return Link(send, lambda: int(queue.get().sum()))


@contextmanager
def put(load: Load) -> Iterator[Link]:
    yield _through(varena.Arena().queue("arrays", load.depth), load, 1)


@contextmanager
def draft(load: Load) -> Iterator[Link]:
    arena = varena.Arena()
    queue = arena.queue("arrays", load.depth)

    def send(number: int) -> None:
        fresh = arena.draft(load.length, np.uint64)
        fresh.array.fill(number)
        queue.put(fresh)

    yield Link(send, lambda: int(queue.get().sum()))


@contextmanager
def standard_queue(load: Load) -> Iterator[Link]:
    # A thread pickles each array later, so it must stay as it is while it is in the queue.
    yield _through(CONTEXT.Queue(load.depth), load, load.depth + 1)


@contextmanager
def pyzmq(load: Load) -> Iterator[Link]:
    arrays = [np.ones(load.length, np.uint64) for _ in range(load.depth)]
    trackers: dict[int, Any] = {}
    sockets: list[Any] = []  # Each process makes its own, at its first call.

    def socket(kind: int) -> Any:
        if not sockets:
            sockets.append(zmq.Context.instance().socket(kind))
            sockets[0].set_hwm(load.depth)
            (sockets[0].bind if kind == zmq.PULL else sockets[0].connect)(f"ipc://{directory}/socket")
        return sockets[0]

    def send(number: int) -> None:
        place = number % load.depth
        if place in trackers:
            trackers[place].wait()
        arrays[place].fill(number)
        trackers[place] = socket(zmq.PUSH).send(arrays[place], copy=False, track=True)

    with tempfile.TemporaryDirectory() as directory:
        yield Link(send, lambda: int(np.frombuffer(socket(zmq.PULL).recv(copy=False), np.uint64).sum()))


@contextmanager
def ring(load: Load) -> Iterator[Link]:
    memory = shared_memory.SharedMemory(create=True, size=load.depth * load.length * 8)
    memory.unlink()
    slots = list(np.ndarray((load.depth, load.length), np.uint64, memory.buf))
    free, full = CONTEXT.Semaphore(load.depth), CONTEXT.Semaphore(0)
    received = 0

    def send(number: int) -> None:
        free.acquire()
        slots[number % load.depth].fill(number)
        full.release()

    def receive() -> int:
        nonlocal received
        full.acquire()
        total = int(slots[received % load.depth].sum())
        received += 1
        free.release()
        return total

    yield Link(send, receive)


LINKS = {"put": put, "draft": draft, "multiprocessing": standard_queue, "pyzmq": pyzmq, "ring": ring}
