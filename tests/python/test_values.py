"""Whatever is put arrives equal."""

import collections
import pickle
import threading
import tracemalloc

import numpy as np
import pytest
from helpers import assert_same, churn
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import varena

GRID = np.arange(24.0).reshape(2, 3, 4)
RECORDS = np.array([(1, 2.5, "ab"), (3, 4.5, "çd")], [("id", ">i2"), ("größe", "f8"), ("tag", "U2")])
ARRAYS = {
    "plain": GRID,
    "large": np.arange(500_000),
    "strided": GRID[::-1, :, ::2],
    "transposed": GRID.T,
    "broadcast": np.broadcast_to(np.arange(3), (40_000, 3)),
    "unaligned": np.frombuffer(bytes(range(33)), "f8", offset=1),
    "empty": np.empty((3, 0, 2)),
    "no dimension": np.array(7.5),
    "32 dimensions": np.ones((1,) * 32),
    "big-endian": GRID.astype(">i4").T,
    "bools": GRID > 5,
    "long doubles": GRID.astype(np.clongdouble),
    "strings": np.array(["a", "ünï"]),
    "dates": np.array(["2020-01-02", "NaT", "1900-03-04"], "M8[D]")[::-1],
    "durations": np.arange(4).astype(">m8[10ms]"),
    "structured": RECORDS,
    "some fields": RECORDS[["tag", "id"]][::-1],
    "aligned fields": np.ones(3, np.dtype([("a", "u1"), ("b", "f8", (2, 2)), ("c", [("d", "M8[s]")])], align=True)),
    "titled fields": np.ones(2, [(("the title", "a"), "i4")]),
    "no fields": np.empty(3, []),
    "metadata": np.ones(3, np.dtype("f4", metadata={"unit": "m"})),
    "objects": np.array([{"a": 1}, None, "text"], object),
    "a field of objects": np.array([(1, "one")], [("a", "i4"), ("b", "O")]),
    "records": np.rec.array([(1, 2.5)], names="a,b"),
    "masked": np.ma.array([1, 2, 3], mask=[0, 1, 0]),
}


@pytest.mark.parametrize("sent", ARRAYS.values(), ids=ARRAYS)
def test_an_array_arrives_equal_bare_or_inside_an_object(arena, jobs, sent):
    for _ in range(2):
        jobs.put(sent)
        jobs.put({"in": [sent, 1]})
    arena.publish("bare", sent)
    arena.publish("inside", [sent])
    got = [jobs.get(), jobs.get()["in"][0]]
    assert all(each.flags.writeable and each.flags.aligned for each in got)
    with jobs.job() as first, jobs.job() as second:
        got += [first.value, second.value["in"][0], arena.find("bare"), arena.find("inside")[0]]
    for each in got:
        assert_same(each, sent)
        assert each.dtype.metadata == sent.dtype.metadata


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.data())
def test_any_view_of_any_plain_array_arrives_with_its_bytes(data):
    dtype = data.draw(arrays.nested_dtypes(max_leaves=4))
    shape = data.draw(arrays.array_shapes(min_dims=0, min_side=0))
    noise = np.random.default_rng(1).bytes(dtype.itemsize * int(np.prod(shape)))
    sent = np.ndarray(shape, dtype, noise)
    sent = sent[data.draw(st.tuples(*map(st.slices, shape))) + (...,)]
    sent = sent.transpose(data.draw(st.permutations(range(sent.ndim))))
    jobs = varena.Arena().queue("jobs")
    jobs.put(sent)
    jobs.put((sent,))
    for got in (jobs.get(), jobs.get()[0]):
        assert (got.dtype, got.shape) == (sent.dtype, sent.shape)
        assert got.tobytes() == sent.view((np.void, sent.itemsize)).tobytes()


OBJECTS = [None, 0, "", "text", b"\0" * 200_000, bytearray(100_000), np.float32(2), collections.Counter("aab"), len]


@pytest.mark.parametrize("sent", OBJECTS, ids=lambda each: type(each).__name__)
def test_anything_that_pickles_arrives_equal(jobs, sent):
    jobs.put(sent)
    got = jobs.get()
    assert type(got) is type(sent) and got == sent


def test_an_array_that_is_in_an_object_twice_stays_one_and_is_sent_afresh_each_time(jobs):
    array = np.zeros(3)
    for value in (1, 2):
        array[:] = value
        jobs.put([array, array, pickle.PickleBuffer(b"raw")])
        first, second, raw = jobs.get()
        assert first is second and (first == value).all() and bytes(raw) == b"raw"


@pytest.mark.parametrize("dtype", ["f8", "M8[s]", "i4,i4"])
def test_arrays_in_an_object_are_copied_only_into_the_arena(jobs, dtype):
    array = np.zeros((1000, 1000), dtype)
    tracemalloc.start()
    jobs.put({"whole": array, "strided": array[::2].T})
    jobs.get()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < array.nbytes / 10


def test_renaming_the_fields_of_one_array_renames_no_other(jobs):
    jobs.put(RECORDS)
    jobs.put(RECORDS)
    jobs.get().dtype.names = "x", "y", "z"
    assert_same(jobs.get(), RECORDS)


def test_what_does_not_pickle_raises_and_leaves_nothing_behind(arena, jobs):
    before = arena.used()
    with pytest.raises(TypeError, match="pickle"):
        jobs.put([GRID, bytes(100_000), threading.Lock()])
    assert jobs.empty() and arena.used() == before
    jobs.put([1])
    assert jobs.get() == [1]


class Unreadable:
    def __init__(self):
        self.array = np.arange(100_000)

    def __setstate__(self, state):
        self.cycle = self, state
        raise LookupError("not in this process")


def test_what_does_not_unpickle_is_set_aside_and_holds_up_nothing(jobs):
    jobs.put(Unreadable())
    jobs.put("next")
    with pytest.raises(LookupError):
        jobs.get()
    assert (jobs.failed(), jobs.get()) == (1, "next")


@pytest.mark.parametrize("dtype", ["f4", ">u2", "M8[ns]", RECORDS.dtype, ("f4", (2,))], ids=str)
def test_a_draft_arrives_at_the_address_where_it_was_filled(arena, jobs, dtype):
    expected = np.ones((3, 5), dtype)
    for deliver in (lambda: jobs.put(draft) or jobs.get(), lambda: arena.publish("t", draft) or arena.find("t")):
        draft = arena.draft((3, 5), dtype)
        draft.array = expected
        address = draft.array.ctypes.data
        got = deliver()
        assert_same(got, expected)
        assert got.ctypes.data == address
        with pytest.raises(ValueError, match="has been put"):
            draft.array
        with pytest.raises(ValueError, match="has been put"):
            jobs.put(draft)


@pytest.mark.parametrize("make_view", [lambda a: a, lambda a: a[1:][::2], memoryview, lambda a: a.base])
def test_a_draft_cannot_go_while_a_view_of_it_lives(arena, jobs, make_view):
    draft = arena.draft(4)
    draft.array[:] = 3
    view = make_view(draft.array)
    with pytest.raises(BufferError):
        jobs.put(draft)
    with pytest.raises(BufferError):
        arena.publish("table", draft)
    del view
    jobs.put(draft)
    assert list(jobs.get()) == [3] * 4


def test_a_draft_is_copied_from_another_arena_or_from_inside_an_object(jobs):
    draft = varena.Arena().draft(2, int)
    draft.array = 5
    jobs.put({"draft": draft})
    jobs.put(draft)
    assert list(jobs.get()["draft"]) == list(jobs.get()) == [5, 5]


def test_what_was_found_is_read_only_and_stays_when_it_is_replaced(arena):
    assert arena.find("table") is None
    arena.publish("table", np.full(1000, 1))
    old = arena.find("table")
    arena.publish("table", np.full(1000, 2))
    churn(arena, 1000)
    assert (old == 1).all() and (arena.find("table") == 2).all()
    with pytest.raises(ValueError):
        old.flags.writeable = True
    assert arena.names() == ["table"] and arena.unpublish("table") and not arena.unpublish("table")
    del old
    assert arena.used() == 0
