import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import uuid

import pytest

import varena

pytest.register_assert_rewrite("helpers")

# A shell starts a background job with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def arena():
    made = varena.Arena(capacity=64 << 20)
    yield made
    assert made.check() == []


@pytest.fixture
def jobs(arena):
    return arena.queue("jobs", maxsize=8)


@pytest.fixture
def name():
    """Of an arena, which is removed afterwards."""
    chosen = f"varena-test-{uuid.uuid4().hex}"
    yield chosen
    varena.Arena.remove(chosen)


@pytest.fixture
def start():
    """Starts a process, which is killed after the test."""
    started = []

    def start_one(target, *args, method="fork"):
        process = multiprocessing.get_context(method).Process(target=target, args=args)
        process.start()
        started[:] = [*(each for each in started if each.is_alive()), process]
        return process

    yield start_one
    for process in started:
        process.kill()
        process.join()


@pytest.fixture
def run_script(tmp_path):
    """Runs code as a program of its own, which must succeed. Gives the finished process."""

    def run(code):
        script = tmp_path / "script.py"
        script.write_text(textwrap.dedent(code), encoding="utf-8")
        done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=60)
        assert done.returncode == 0, done.stderr
        return done

    return run


@pytest.fixture
def peer():
    """The C++ program that `./run test python` builds from peer.cpp."""
    return os.environ["VARENA_PEER"]
