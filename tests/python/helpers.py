import time

import numpy as np
import pytest

# A job of up to 32 KiB is read from a copy, and a larger one in place.
SIZES = pytest.mark.parametrize("length", [10, 100_000], ids=["small", "large"])


def churn(arena, length):
    """Writes over whatever has been freed."""
    drafts = [arena.draft(length, "i8") for _ in range(20)]
    for draft in drafts:
        draft.array[:] = -1


def assert_same(got, sent):
    assert type(got) is type(sent)
    assert (got.dtype, got.shape) == (sent.dtype, sent.shape)
    np.testing.assert_array_equal(got, sent)


def succeeded(process):
    process.join()
    return process.exitcode == 0


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
