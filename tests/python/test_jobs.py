"""A job runs at least once, and no more often than `max_failures` allows."""

import os
import queue
import random
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from helpers import SIZES, eventually, succeeded

import varena


def raise_error():
    raise KeyError


def be_interrupted():
    signal.raise_signal(signal.SIGINT)


def be_killed():
    signal.raise_signal(signal.SIGKILL)


def in_a_block(jobs, work):
    with jobs.job() as job:
        assert job.value[-1] == 7
        work()


def in_a_loop(jobs, work):
    for job in jobs:
        view = job.value
        assert view[-1] == 7
        work()


@SIZES
@pytest.mark.parametrize("worker", [in_a_block, in_a_loop])
@pytest.mark.parametrize("mishap", [raise_error, be_interrupted, be_killed, sys.exit])
def test_a_job_runs_again_up_to_max_failures(arena, start, worker, mishap, length):
    jobs = arena.queue("jobs", max_failures=2)
    jobs.put(np.full(length, 7))
    jobs.close()
    for _ in range(2):
        assert not jobs.finished()
        start(worker, jobs, mishap).join()
    eventually(jobs.finished)
    with jobs.failed_job() as job:
        assert (job.attempts, set(job.value)) == (2, {7})
    assert jobs.failed() == 0 and jobs.failed_job() is None


@pytest.mark.parametrize("ending, waiting, failed", [(None, 0, 1), ("fail", 0, 1), ("done", 0, 0), ("retry", 1, 0)])
def test_leaving_the_loop_is_a_failure_unless_the_job_has_ended(arena, ending, waiting, failed):
    jobs = arena.queue("jobs", max_failures=1)
    jobs.put(1)
    for job in jobs:
        if ending:
            getattr(job, ending)()
        break
    assert (jobs.qsize(), jobs.failed()) == (waiting, failed)


def test_a_failed_job_keeps_its_place_and_a_retried_one_goes_to_the_end(jobs):
    for value in "abc":
        jobs.put(value)
    jobs.close()
    seen = []
    for job in jobs:
        seen.append(f"{job.value}{job.attempts}")
        {"a1": job.retry, "b1": job.fail}.get(seen[-1], job.done)()
    assert seen == ["a1", "b1", "b2", "c1", "a2"]
    with pytest.raises(ValueError, match="has ended"):
        job.value


def test_a_job_that_is_dropped_fails_and_without_a_limit_it_is_never_set_aside(arena):
    jobs = arena.queue("jobs", max_failures=None)
    jobs.put(1)
    assert [jobs.job().attempts for _ in range(10)] == list(range(1, 11))


def test_a_queue_that_is_full_of_failed_jobs_says_so_and_they_can_be_retried(arena):
    jobs = arena.queue("jobs", 1, max_failures=1)
    jobs.put("bad")
    jobs.job().fail()
    with pytest.raises(varena.Error, match="set aside; failed_job"):
        jobs.put("next")
    jobs.failed_job().retry()
    assert jobs.get() == "bad"


@SIZES
def test_what_get_has_given_does_not_come_again(arena, jobs, start, length):
    before = arena.used()
    jobs.put(np.arange(length))
    start(lambda: (jobs.get(), be_killed())).join()
    assert arena.used() == before and jobs.empty()


@SIZES
def test_a_forked_child_cannot_end_its_parents_job(jobs, start, length):
    jobs.put(np.arange(length))
    with jobs.job() as job:
        view = job.value
        assert succeeded(start(job.fail)) and succeeded(start(job.done))
        assert jobs.empty()
        job.retry()
    assert (jobs.get(0) == view).all()


def test_a_closed_queue_delivers_what_it_has_and_can_then_be_reopened(arena, jobs):
    jobs.put(1)
    jobs.close()
    draft = arena.draft(3)
    for refused in (2, draft):
        with pytest.raises(varena.Closed):
            jobs.put(refused)
    with jobs.job(), pytest.raises(varena.Closed):
        jobs.job()  # It does not wait for the job that this thread has.
    for timeout in (0, None):
        with pytest.raises(varena.Closed):
            jobs.get(timeout)
    with pytest.raises(varena.Closed, match="reopen=True"):
        arena.queue("jobs").put(3)
    arena.queue("jobs", reopen=True).put(draft)
    assert arena.queue("jobs").get().shape == (3,)


def test_threads_share_a_queue(jobs):
    got = []
    workers = [threading.Thread(target=lambda: got.extend(job.value["a"][-1] for job in jobs)) for _ in range(4)]
    senders = [
        threading.Thread(target=lambda k: [jobs.put({"a": np.full(n * 100, n)}) for n in range(k, 801, 4)], args=(k,))
        for k in range(1, 5)
    ]
    for thread in workers + senders:
        thread.start()
    for thread in senders:
        thread.join()
    jobs.close()
    for thread in workers:
        thread.join()
    assert sorted(got) == list(range(1, 801))


def array_for(number):
    return np.full((5, 3000, 200_000)[number % 3], number)


def test_hundreds_of_random_kills_lose_no_job_and_no_byte(arena, start):
    jobs, results = arena.queue("jobs", 16, max_failures=None), arena.queue("results", 16)
    noise = arena.queue("noise", 2, max_failures=None)
    before = arena.used()

    def work():
        kept = []
        for job in jobs:
            kept = [*kept[-2:], job.value]
            draft = arena.draft(job.value.shape, int)
            draft.array = job.value
            results.put(draft)
            if job.attempts == 1 and job.value[0] % 5 == 0:
                job.fail()

    def make_noise():
        while True:
            while not noise.empty():
                noise.get()
            noise.put([array_for(2)])

    chance = random.Random(1)
    roles = [work, work, work, make_noise]
    processes = [start(role) for role in roles]
    sent, seen, result = 0, set(), None

    def collect():
        nonlocal result  # So that each child inherits an array.
        try:
            result = results.get(0.001)
        except queue.Empty:
            return
        assert np.array_equal(result, array_for(result[0]))
        seen.add(result[0])

    for _ in range(400):
        until = time.monotonic() + chance.uniform(0, 0.02)
        while time.monotonic() < until:
            try:
                jobs.put(array_for(sent), 0)
                sent += 1
            except queue.Full:
                collect()
        victim = chance.randrange(len(roles))
        assert processes[victim].is_alive()
        processes[victim].kill()
        processes[victim].join()
        processes[victim] = start(roles[victim])
    jobs.close()
    while not (jobs.finished() and results.empty()):
        collect()
    assert sent > 400 and seen == set(range(sent))

    processes[-1].kill()
    for process in processes:
        process.join()
    result = None
    noise.close()
    for job in noise:
        job.done()
    assert arena.used() == before


def shared_megabytes():
    with open("/proc/meminfo") as lines:
        return next(int(line.split()[1]) for line in lines if line.startswith("Shmem:")) // 1024


def test_an_anonymous_arena_leaves_nothing_when_all_its_processes_are_killed():
    code = """if True:
        import os, time, numpy as np, varena
        jobs = varena.Arena().queue("jobs")
        for _ in range(4):
            jobs.put(np.ones(100 << 20, "u1"))
        kept = jobs.get()
        if os.fork() == 0:
            job = jobs.job()
            print(flush=True)
        time.sleep(60)
    """
    names, before = os.listdir("/dev/shm"), shared_megabytes()
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, start_new_session=True) as family:
        family.stdout.readline()
        during = shared_megabytes()
        os.killpg(family.pid, signal.SIGKILL)
    assert during > before + 300
    eventually(lambda: shared_megabytes() < before + 50)
    assert os.listdir("/dev/shm") == names
