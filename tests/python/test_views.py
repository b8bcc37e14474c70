"""A view keeps its data after its job, its queue and its arena, in a fork, and at the exit."""

import gc
import multiprocessing
import os
import signal

import numpy as np
import pytest
from helpers import SIZES, churn, eventually, succeeded

import varena


@SIZES
@pytest.mark.parametrize("ending", ["done", "retry", "fail"])
@pytest.mark.parametrize("inside", [False, True])
def test_a_view_keeps_its_data_however_its_job_ends(arena, jobs, length, ending, inside):
    before = arena.used()
    sent = np.arange(length)
    jobs.put([sent] if inside else sent)
    job = jobs.job()
    view = (job.value[0] if inside else job.value)[1:]
    assert not view.flags.writeable
    getattr(job, ending)()
    if ending != "done":
        again = jobs.get(0)[0] if inside else jobs.get(0)
        assert (again == sent).all()
        again[:] = 0
        del again
    churn(arena, length)
    assert (view == sent[1:]).all()
    del view
    assert arena.used() == before


@SIZES
def test_views_in_tracebacks_keep_their_data(arena, jobs, length):
    def work(array):
        raise KeyError(array[0])

    errors = []
    for number in range(5):
        jobs.put(np.full(length, number))
        while not jobs.empty():
            with pytest.raises(KeyError) as caught, jobs.job() as job:
                work(job.value)
            errors.append(caught)
        jobs.failed_job().done()
    churn(arena, length)
    assert [set(error.traceback[-1].locals["array"]) for error in errors] == [{n // 3} for n in range(15)]


def test_a_job_with_a_view_goes_back_even_in_a_full_arena(arena, jobs):
    jobs.put(np.full(50 << 20, 7, "u1"))
    job = jobs.job()
    view = job.value
    job.fail()
    again = jobs.get(0)
    again[:] = 0
    assert view.min() == 7


@SIZES
def test_views_outlive_their_queue_and_their_arena(name, length):
    arena = varena.Arena(name)
    jobs = arena.queue("jobs")
    for number in range(3):
        jobs.put(np.full(length, number))
    arena.publish("table", np.full(length, 3))
    views = [jobs.get()]
    with jobs.job() as job:
        views.append(job.value)
    views += [jobs.job().value, arena.find("table"), arena.draft(length, int).array]
    views[-1][:] = 4
    for each in arena.names():
        arena.unpublish(each)
    del arena, jobs, job
    gc.collect()
    churn(varena.Arena(name), length)
    assert [set(view) for view in views] == [{n} for n in range(5)]


def descriptors_and_mappings():
    with open("/proc/self/maps") as maps:
        return len(os.listdir("/proc/self/fd")), len(maps.readlines())


@pytest.mark.parametrize("as_jobs", [False, True])
def test_100000_arrays_are_kept_from_a_queue_of_eight_with_no_descriptor_for_each(start, as_jobs):
    jobs = varena.Arena().queue("jobs", maxsize=8)

    def produce():
        for number in range(100_000):
            jobs.put(np.full(5000 if number % 100 == 0 else 16, number))
        jobs.close()

    start(produce)
    descriptors, mappings = descriptors_and_mappings()
    kept = [job.value for job in jobs] if as_jobs else [jobs.get() for _ in range(100_000)]
    assert [(each[0], each[-1]) for each in kept] == [(n, n) for n in range(100_000)]
    assert descriptors_and_mappings()[0] == descriptors
    assert descriptors_and_mappings()[1] < mappings + 200


def test_arrays_that_are_kept_from_many_openings_take_one_seat(name):
    varena.Arena(name, max_participants=2).publish("table", np.arange(3))
    kept = [varena.Arena(name).find("table") for _ in range(50)]
    assert sum(kept).tolist() == [0, 50, 100]


def views_of_each_kind(arena, jobs, length):
    """With the values 0 to 4. The job is still running."""
    for number in range(3):
        jobs.put(np.full(length, number))
    arena.publish("table", np.full(length, 3))
    views = [jobs.get()]
    with jobs.job() as job:
        views.append(job.value)
    running = jobs.job()
    views += [running.value, arena.find("table"), arena.draft(length, int).array]
    views[-1][:] = 4
    arena.unpublish("table")
    return views, running


@SIZES
def test_a_child_keeps_what_its_parent_drops_and_then_that_is_freed(arena, jobs, start, length):
    go = multiprocessing.Event()
    before = arena.used()
    views, running = views_of_each_kind(arena, jobs, length)

    def look():
        go.wait()
        assert [set(view) for view in views] == [{n} for n in range(5)]

    child = start(look)
    views.clear()
    running.done()
    churn(arena, length)
    go.set()
    assert succeeded(child)
    assert arena.used() == before


@SIZES
def test_a_grandchild_keeps_what_it_inherited_when_its_ancestors_are_killed(arena, jobs, start, length):
    go, answers = multiprocessing.Semaphore(0), multiprocessing.SimpleQueue()
    before = arena.used()

    def inherit():
        views, running = views_of_each_kind(arena, jobs, length)
        for _ in range(2):
            if os.fork() != 0:
                os.kill(os.getpid(), signal.SIGKILL)
        go.acquire(timeout=60)
        answers.put([set(view) for view in views])

    first = start(inherit)
    eventually(lambda: first.exitcode is not None)
    with jobs.job() as job:
        assert job.attempts == 2
    arena.trim()
    churn(arena, length)
    go.release()
    assert answers.get() == [{n} for n in range(5)]
    eventually(lambda: arena.used() == before)


@SIZES
def test_an_inherited_array_is_shared_and_a_child_frees_none(arena, jobs, start, length):
    jobs.put(np.zeros(length, int))
    kept = [jobs.get()]

    def write_and_drop():
        kept.pop()[:] = 5
        churn(arena, length)

    assert succeeded(start(write_and_drop))
    churn(arena, length)
    assert (kept[0] == 5).all()


class Service:
    def __init__(self):
        self.array = np.ones(100_000, int)


def test_a_child_that_is_forked_during_unpickling_keeps_its_array(arena, jobs, start, monkeypatch):
    go = multiprocessing.Event()

    def look(array):
        go.wait()
        assert (array == 1).all()

    def set_state(service, state):
        service.child = start(look, state["array"])

    monkeypatch.setattr(Service, "__setstate__", set_state, raising=False)
    jobs.put(Service())
    child = jobs.get().child
    churn(arena, 100_000)
    go.set()
    assert succeeded(child)


def test_a_draft_that_a_child_has_inherited_is_copied_until_the_child_is_gone(arena, jobs, start):
    go = multiprocessing.Event()
    early, late = arena.draft(100, int), arena.draft(100, int)
    early.array, late.array = 1, 0

    def fill():
        go.wait()
        assert (early.array == 1).all()
        late.array = 2

    child = start(fill)
    jobs.put(early)
    jobs.get()[:] = 0
    go.set()
    assert succeeded(child)
    address = late.array.ctypes.data
    jobs.put(late)
    got = jobs.get()
    assert (got == 2).all() and got.ctypes.data == address


def test_a_parent_that_keeps_results_may_fork_more_often_than_there_are_seats(start):
    arena = varena.Arena(capacity=8 << 20, max_participants=4)
    results = arena.queue("results")
    kept = []
    for number in range(60):
        scratch = arena.draft(1 << 20, "u1")
        child = start(results.put, np.full(3, number))
        del scratch
        assert succeeded(child)
        kept.append(results.get())
    assert [each[0] for each in kept] == list(range(60))


def test_the_interpreter_exits_cleanly_with_views_jobs_and_waiting_threads(run_script):
    done = run_script(
        """
        import atexit, threading, time
        import numpy as np, varena

        arena = varena.Arena()
        jobs, idle, busy = arena.queue("jobs"), arena.queue("idle"), arena.queue("busy", 1)
        for _ in range(3):
            jobs.put(np.full(100_000, 7))
        kept, job, loop = jobs.get(), jobs.job(), iter(jobs)
        views = [kept, job.value, next(loop).value]
        views.append(views)
        atexit.register(lambda: print(sum(view[-1] for view in views[:3])))

        class Slow:
            def __del__(self, sleep=time.sleep):
                sleep(0.2)  # So that the threads wake while the interpreter is being torn down.

        def forever(call, *args):
            while True:
                call(*args)

        slow, large = Slow(), np.ones((1000, 1000))
        for args in [(idle.get,), (busy.get,), (busy.put, large), (busy.put, large.T), (busy.put, [large])]:
            threading.Thread(target=forever, args=args, daemon=True).start()
        time.sleep(0.1)
        """
    )
    assert (done.stdout, done.stderr) == ("21\n", "")
