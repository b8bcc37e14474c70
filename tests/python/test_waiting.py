"""Timeouts, Ctrl-C, other threads, and a full arena."""

import os
import queue
import signal
import subprocess
import sys
import threading
import time
from datetime import timedelta

import numpy as np
import pytest
from helpers import eventually, succeeded

import varena

HALF = 40 << 20  # Over half of the arena.


def for_a_job(arena):
    return arena.queue("empty").job


def for_a_value(arena):
    return arena.queue("empty").get


def for_a_place(arena):
    full = arena.queue("full", 1)
    full.put(1)
    return lambda timeout: full.put(2, timeout)


def for_room(arena):
    large, array = arena.queue("large"), np.zeros(HALF, "u1")
    arena.queue("other").put(array)  # In `large` it would be a backlog, and `put` would not get to allocate.
    return lambda timeout: large.put(array, timeout)


def for_room_for_a_draft(arena):
    for_room(arena)
    return lambda timeout: arena.draft(HALF, "u1", timeout)


def for_a_backlog(arena):
    long, array = arena.queue("long"), np.zeros(4 << 20, "u1")
    with pytest.raises(varena.ArenaFull, match="three quarters"):
        while True:
            long.put(array, 0)
    return lambda timeout: long.put(array, timeout)


FOR_BYTES = [for_room, for_room_for_a_draft, for_a_backlog]
WAITS = pytest.mark.parametrize("prepare", [for_a_job, for_a_value, for_a_place, *FOR_BYTES])


@WAITS
@pytest.mark.parametrize("timeout", [0, -1, 0.1, np.float32(0.1), timedelta(seconds=0.1)], ids=repr)
def test_a_wait_ends_with_its_timeout(arena, prepare, timeout):
    wait = prepare(arena)
    begun = time.monotonic()
    with pytest.raises(queue.Empty if prepare in (for_a_job, for_a_value) else queue.Full) as caught:
        wait(timeout)
    assert time.monotonic() - begun >= (0 if timeout in (0, -1) else 0.1)
    assert isinstance(caught.value, MemoryError) == (prepare in FOR_BYTES)


@WAITS
def test_ctrl_c_ends_a_wait_and_other_threads_run_meanwhile(arena, prepare):
    wait = prepare(arena)
    delays = []

    def interrupt():
        delays.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    # The median, since a busy machine may stop this process for longer.
    for after in (0.005, 0.015, 0.045, 0.085, 0.125):
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(after, interrupt).start()
            wait(None)
        delays[-1] = time.monotonic() - delays[-1]
    assert np.median(delays) < 0.1


@pytest.mark.parametrize("prepare", [for_a_place, for_room, for_a_backlog])
def test_closing_ends_a_put_that_waits(arena, prepare):
    wait = prepare(arena)
    threading.Timer(0.1, arena.queue(arena.names()[0]).close).start()
    with pytest.raises(varena.Closed):
        wait(None)


def test_a_draft_that_was_refused_can_be_put_later(arena):
    jobs, draft = arena.queue("jobs", 1), arena.draft(2)
    jobs.put_nowait(1)
    with pytest.raises(queue.Full):
        jobs.put(draft, block=False)
    with pytest.raises(ValueError, match="that of a queue"):
        arena.publish("jobs", draft)
    draft.array = 3
    assert jobs.get_nowait() == 1
    jobs.put(draft)
    assert list(jobs.get()) == [3, 3]


def test_a_full_arena_raises_memory_error_with_the_cause(arena, jobs):
    kept = arena.draft(HALF, "u1")
    array = np.zeros(HALF, "u1")
    for refused in (
        lambda: jobs.put(array),
        lambda: jobs.put([array], 0),
        lambda: arena.publish("table", array, 0),
        lambda: arena.draft(HALF, "u1"),
        lambda: arena.draft(1 << 40, "u1"),
    ):
        with pytest.raises(MemoryError, match=r"capacity is reached.*67108864.*Arena\(capacity="):
            refused()
    with pytest.raises(MemoryError):
        arena.draft((1 << 40, 1 << 40))
    del kept
    jobs.put(array)


@pytest.mark.parametrize("as_draft", [False, True])
def test_a_sender_in_a_full_arena_waits_for_a_slow_worker(arena, jobs, start, as_draft):
    def work():
        for number, _ in enumerate(jobs):
            time.sleep(0 if number else 2.5)  # Longer than a wait with no hope.

    worker = start(work)
    for number in range(3):
        jobs.put(arena.draft(HALF, "u1") if as_draft and number else np.full(HALF, number, "u1"))
    jobs.close()
    assert succeeded(worker)


def test_a_sender_waits_for_room_that_another_is_filling(arena, jobs):
    filling = arena.draft(HALF, "u1")
    threading.Timer(0.5, lambda: (jobs.put(filling), jobs.get())).start()
    jobs.put(np.zeros(HALF, "u1"))


@pytest.mark.parametrize("capacity, size", [(64 << 20, 100_000), (64 << 20, 2 << 20), (128 << 20, 12_400_000)])
@pytest.mark.parametrize("as_draft", [False, True])
@pytest.mark.parametrize("late", [1, 2])
def test_a_sender_that_is_far_ahead_leaves_room_for_the_later_stages(start, capacity, size, as_draft, late):
    arena = varena.Arena(capacity=capacity)
    queues = [arena.queue(name) for name in "abc"]
    count = 3 * capacity // size

    def produce():
        for _ in range(count):
            queues[0].put(arena.draft(size, "u1") if as_draft else np.zeros(size, "u1"))
        queues[0].close()

    def stage(source, target):
        for job in source:
            target.put(job.value + 1)
        target.close()

    for number, task in enumerate([(produce,), (stage, *queues[:2]), (stage, *queues[1:])]):
        if number == late:
            eventually(lambda: arena.used() > capacity * 0.6)
            time.sleep(0.1)
        start(*task)
    assert sum(queues[2].get(10).size for _ in range(count)) == count * size


def test_a_backlog_that_is_small_beside_the_free_room_is_let_through():
    arena = varena.Arena(capacity=256 << 20)
    table, jobs = arena.draft(200 << 20, "u1"), arena.queue("jobs")
    for _ in range(12):
        jobs.put_nowait(np.zeros(1 << 20, "u1"))
    assert jobs.qsize() == 12 and arena.used() > table.array.size


def test_a_full_tmpfs_raises_memory_error_and_no_bus_error():
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode != 0:
        pytest.skip("this process may not make a mount namespace")
    code = """if True:
        import numpy as np, varena
        try:
            varena.Arena("cam").queue("jobs").put(np.ones(20 << 20, "u1"))
        except MemoryError as error:
            print(error)
    """
    script = 'mount -t tmpfs -o size=8m none /dev/shm && exec "$0" -c "$1"'
    done = subprocess.run(["unshare", "-rm", "sh", "-c", script, sys.executable, code], capture_output=True, text=True)
    assert done.returncode == 0 and "no space is left on the tmpfs" in done.stdout, done
