"""The stored array: with C++, by the manual's description, from a release, and damaged."""

import mmap
import struct
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same

import varena

MAGIC = b"\x89ndarry\n"
TYPES = ["?", "u1", "i1", "u2", "i4", "i8", "f4", "f8", np.longdouble, "c8", "c16"]


def test_cpp_and_python_exchange_arrays_in_both_directions(name, peer):
    arena = varena.Arena(name)
    to_cpp, from_cpp = arena.queue("in"), arena.queue("out")
    arena.publish("factor", np.array([10], "i4"))
    grid = np.arange(60_000).reshape(30, 40, 50) % 7
    arrays = [*(grid.astype(each) for each in TYPES), grid.T, grid[:, :0], np.array(2.5)]
    for sent in [*arrays, grid.astype(">i4"), {"a pickle": grid}]:
        to_cpp.put(sent)
    to_cpp.close()
    subprocess.run([peer, name], check=True)

    for sent in arrays:
        assert_same(from_cpp.get(), sent.ravel()[::-1].reshape(sent.shape))
    assert arena.find("refused") == from_cpp.get() == 20
    with pytest.raises(varena.Error, match="these 11 bytes were not made by"):
        from_cpp.get()
    assert from_cpp.failed() == 1


def header(text, item_size, shape):
    """As docs/shared-layout.md describes it."""
    rest = struct.pack(f"<QII{len(shape)}Q", item_size, len(shape), len(text), *shape) + text
    rest += bytes(-(16 + len(rest)) % 64)
    checksum = 0xCBF29CE484222325
    for byte in rest:
        checksum = (checksum ^ byte) * 0x100000001B3 % 2**64
    return MAGIC + struct.pack("<II", 1, checksum % 2**32) + rest


@pytest.fixture
def stored():
    """An arena with one published array, and the arena's bytes from that array on."""
    arena = varena.Arena(capacity=1 << 20)
    arena.publish("table", np.arange(6, dtype="f8").reshape(2, 3))
    whole = mmap.mmap(arena.fileno(), 0)
    return arena, memoryview(whole)[whole.rfind(MAGIC) :]


def test_the_header_is_as_the_manual_describes(stored):
    assert stored[1][:112] == header(b"<f8", 8, (2, 3)) + np.arange(6.0).tobytes()


def test_a_header_with_any_byte_damaged_is_refused(stored):
    arena, raw = stored
    for place in range(64):
        raw[place] ^= 0x10
        with pytest.raises(varena.Error, match="cannot read an array"):
            arena.find("table")
        raw[place] ^= 0x10
    assert arena.find("table").shape == (2, 3)


@pytest.mark.parametrize(
    "text, item_size, shape",
    [
        (b"|O", 8, (6,)),
        (b"[('a','O')]", 8, (6,)),
        (b"<f8", 4, (12,)),
        (b"<f8", 8, (1000,)),
        (b"<f8", 8, (2**61, 8)),
        (b"<f8", 8, (2**63, 0)),
        (b"(2,)f4", 8, (6,)),
        (b"[exit()]", 8, (6,)),
        (b"\xff", 8, (6,)),
        (b"", 8, (6,)),
        (b"pickle+2", 1, (6,)),
    ],
)
def test_a_header_that_has_its_checksum_and_makes_no_sense_is_refused(stored, text, item_size, shape):
    arena, raw = stored
    raw[:64] = header(text, item_size, shape)
    with pytest.raises(varena.Error, match="cannot read an array"):
        arena.find("table")


def test_the_stored_arena_with_arrays_of_version_1_opens_whole(name):
    with tarfile.open(Path(__file__).parents[1] / "threading/shared/arrays_1.tar.xz") as archive:
        Path("/dev/shm", name).write_bytes(archive.extractfile("arrays_1").read())
    arena = varena.Arena(name)
    jobs = arena.queue("jobs")
    assert_same(arena.find("table"), np.arange(6, dtype="f4").reshape(2, 3))
    assert_same(jobs.get(), np.arange(10_000, dtype="i4"))
    assert_same(jobs.get(), np.array([(1, "2001-02-03")], [("id", ">u2"), ("day", "M8[D]")]))
    inside = jobs.get()
    assert (inside["name"], inside["pair"].tolist()) == ("text", [1.5, 2.5])
    assert jobs.empty() and arena.check() == []
