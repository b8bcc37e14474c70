"""Any object as a bare array, or as a pickle and the arrays that it leaves out."""

import pickle
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from . import _arrays
from ._draft import Draft

# Other subclasses have state of their own, and pickle themselves.
_PLAIN = (np.ndarray, np.memmap)

Arrays = list[tuple[bytes, Any]]


class _Output:
    """The file that a pickler writes to, and the arrays that it leaves out."""

    def __init__(self) -> None:
        self.pieces: list[bytes] = []
        self.write = self.pieces.append
        self.arrays: Arrays = []
        self.next_array: tuple[bytes, Any] | None = None

    def leave_out(self, buffer: pickle.PickleBuffer) -> None:
        self.arrays.append(self.next_array or (b"|u1", buffer.raw()))
        self.next_array = None


class _Pickler(pickle.Pickler):
    """NumPy makes out-of-band buffers only of contiguous arrays of some types, and a read-only one
    would arrive read-only. So each array is pickled as an empty out-of-band buffer, in whose place
    `assemble` puts the array."""

    def __init__(self) -> None:
        self.output = _Output()
        super().__init__(self.output, 5, buffer_callback=self.output.leave_out)

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is Draft:
            return np.asarray, (obj.array,)
        if isinstance(obj, Connection):
            # Its pickle has only the descriptor's number, which is some other file in the receiver.
            raise TypeError("varena: the end of a Pipe cannot be put; put a varena queue for the reply")
        if type(obj) not in _PLAIN or (text := _arrays.type_of(obj.dtype)) is None:
            return NotImplemented
        self.output.next_array = text, obj
        return np.asarray, (pickle.PickleBuffer(bytearray()),)


# Making a pickler takes longer than pickling a small object.
_idle_picklers: list[_Pickler] = []


def take_apart(obj: Any) -> tuple[list[bytes], Arrays]:
    """The pieces of a pickle, which a bare array does not need, and the arrays with their types."""
    if type(obj) in _PLAIN and (text := _arrays.type_of(obj.dtype)) is not None:
        return [], [(text, obj)]
    try:
        pickler = _idle_picklers.pop()
    except IndexError:
        pickler = _Pickler()
    pickler.dump(obj)
    output = pickler.output
    parts = output.pieces.copy(), output.arrays
    output.pieces.clear()
    output.arrays = []
    pickler.memo = {}  # type: ignore[attr-defined]  # clear_memo() would keep a large table.
    _idle_picklers.append(pickler)
    return parts


def assemble(parts: list[tuple[bytes, int, tuple[int, ...], Any]]) -> Any:
    text, item_size, shape, values = parts[0]
    if not text.startswith(b"pickle+"):
        return _arrays.view(text, item_size, shape, values)
    return pickle.loads(values, buffers=[_arrays.view(*part) for part in parts[1:]] if len(parts) > 1 else ())
