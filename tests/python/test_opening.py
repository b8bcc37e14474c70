"""Making arenas and queues, and passing them to other processes."""

import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import succeeded

import varena

METHODS = pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])


def scale(arena, jobs, results):
    for job in jobs:
        results.put(job.value * arena.find("factor"))


@METHODS
@pytest.mark.parametrize("named", [False, True])
def test_an_arena_and_its_queues_can_be_passed_to_a_process(start, name, named, method):
    arena = varena.Arena(name if named else None)
    jobs, results = arena.queue("jobs"), arena.queue("results")
    arena.publish("factor", np.array(2))
    worker = start(scale, varena.Arena.from_fd(arena.fileno()), jobs, results, method=method)
    varena.Arena.remove(name)
    jobs.put(np.arange(3))
    jobs.close()
    assert list(results.get()) == [0, 2, 4] and succeeded(worker)


KEPT = []


def keep_one(jobs):
    KEPT.append(jobs.get())
    return KEPT[-1][0], len(os.listdir("/proc/self/fd"))


@METHODS
def test_a_queue_can_be_an_argument_of_a_pools_tasks(method):
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        pool.submit(int).result()
        jobs = varena.Arena().queue("jobs")
        for number in range(20):
            jobs.put(np.full(20, number))
        numbers, descriptors = zip(*pool.map(keep_one, [jobs] * 20))
    assert list(numbers) == list(range(20)) and len(set(descriptors)) == 1


def test_a_queue_can_be_sent_for_the_reply(arena, jobs, start):
    start(lambda: jobs.get()["reply to"].put("pong"))
    replies = arena.queue("replies")
    jobs.put({"reply to": replies})
    assert replies.get() == "pong"


def test_a_pickle_of_an_arena_that_has_gone_is_refused():
    stale = pickle.dumps(varena.Arena())
    other = varena.Arena()  # With the same descriptor.
    with pytest.raises(FileNotFoundError, match="no longer"):
        pickle.loads(stale)
    assert pickle.loads(pickle.dumps(other)) is other


@pytest.mark.parametrize("spell", [str, "/{}".format, "/dev/shm/{}".format, Path("/dev/shm").joinpath])
def test_a_named_arena_keeps_its_jobs_and_its_options_until_it_is_removed(name, spell):
    varena.Arena(name, capacity=4e6).queue("jöbs", np.int64(5)).put("kept")
    jobs = pickle.loads(pickle.dumps(varena.Arena(spell(name)).queue("jöbs")))
    assert (jobs.get(0), jobs.maxsize, jobs.arena.capacity) == ("kept", 5, 62 << 16)
    assert varena.Arena.remove(spell(name)) and not varena.Arena.remove(name)


def test_a_name_can_go_with_its_last_user(name):
    arena = varena.Arena(name, remove_when_unused=True, mode=0o640)
    assert os.stat(f"/dev/shm/{name}").st_mode & 0o777 == 0o640
    del arena
    assert not os.path.exists(f"/dev/shm/{name}")


@pytest.mark.parametrize("opens_it", [False, True])
def test_a_name_goes_with_a_forked_child_that_is_its_last_user(name, run_script, opens_it):
    done = run_script(
        f"""
        import os, varena
        arena = varena.Arena("{name}", remove_when_unused=True)
        draft = None if {opens_it} else arena.draft(1)
        ready, gone = os.pipe(), os.pipe()
        if os.fork() == 0:
            own = varena.Arena("{name}") if {opens_it} else None
            os.write(ready[1], b".")
            os.close(gone[1])
            os.read(gone[0], 1)
            print(os.path.exists("/dev/shm/{name}"))
        else:
            os.read(ready[0], 1)
        """
    )
    assert done.stdout == "True\n" and not os.path.exists(f"/dev/shm/{name}")


BAD_CALLS = {
    "maxsize is 0": (ValueError, lambda arena: arena.queue("q", maxsize=0)),
    "maxsize is '8'": (TypeError, lambda arena: arena.queue("q", maxsize="8")),
    "max_failures is -1": (ValueError, lambda arena: arena.queue("q", max_failures=-1)),
    "capacity is 0.5": (TypeError, lambda arena: varena.Arena(capacity=0.5)),
    "name is 3": (TypeError, lambda arena: arena.queue(3)),
    "224": (ValueError, lambda arena: arena.find("x" * 300)),
    "name": (ValueError, lambda arena: varena.Arena("")),
    "no-such-folder": (FileNotFoundError, lambda arena: varena.Arena("/no-such-folder/cam")),
    "descriptor 999": (OSError, lambda arena: varena.Arena.from_fd(999)),
    "timeout is True": (TypeError, lambda arena: arena.queue("q").get(True)),
    "timeout is '1'": (TypeError, lambda arena: arena.queue("q").put(1, "1")),
    "timeout is NaN": (ValueError, lambda arena: arena.queue("q").job(float("nan"))),
    "length of -1": (ValueError, lambda arena: arena.draft((2, -1))),
    "integer": (TypeError, lambda arena: arena.draft(2.5)),
    "cannot have the dtype": (TypeError, lambda arena: arena.draft(2, object)),
    "draft cannot be pickled": (TypeError, lambda arena: pickle.dumps(arena.draft(2))),
    "other than a queue": (varena.Error, lambda arena: (arena.publish("t", 1), arena.queue("t"))),
    "Pipe cannot be put": (TypeError, lambda arena: arena.queue("q").put(multiprocessing.Pipe())),
    "that of a queue": (ValueError, lambda arena: (arena.queue("q"), arena.find("q"))),
}


@pytest.mark.parametrize("cause", BAD_CALLS)
def test_bad_input_gets_an_error_that_names_the_cause(arena, cause):
    error, call = BAD_CALLS[cause]
    with pytest.raises(error, match=cause):
        call(arena)
