"""NumPy's arrays as the stored arrays that C++ reads too."""

import ast
import functools
from typing import Any

import numpy as np

from ._errors import Error

Array = np.ndarray[Any, np.dtype[Any]]


def _parse(text: bytes) -> np.dtype[Any] | None:
    """None unless it is a type whose items are plain bytes."""
    try:
        words = text.decode()
        dtype: np.dtype[Any] = np.dtype(ast.literal_eval(words) if words.startswith(("[", "{")) else words)
    except (TypeError, ValueError, SyntaxError):
        return None
    return None if dtype.hasobject or dtype.shape or dtype.itemsize == 0 else dtype


def _describe(dtype: np.dtype[Any]) -> bytes | None:
    text = (dtype.str if dtype.names is None else str(dtype)).encode()
    parsed = _parse(text)
    return text if parsed is not None and parsed == dtype else None


# Not for structured types, whose fields can be renamed in place.
_parse_simple = functools.lru_cache(256)(_parse)
_describe_simple = functools.lru_cache(256)(_describe)


def type_of(dtype: np.dtype[Any]) -> bytes | None:
    """The text that a header has for it. None if that would not give the same dtype back."""
    if dtype.metadata is not None:
        return None
    return _describe_simple(dtype) if dtype.names is None else _describe(dtype)


def view(text: bytes, item_size: int, shape: tuple[int, ...], values: Any) -> Array:
    dtype = _parse_simple(text)
    if dtype is None or dtype.itemsize != item_size:
        raise Error(f"varena: cannot read an array, because {text!r} is no type of {item_size} plain bytes")
    try:
        return np.ndarray(shape, dtype if dtype.names is None else _parse(text), values)
    except ValueError as error:
        raise Error(f"varena: cannot read an array, because NumPy refuses the shape {shape}") from error


def gather(source: Array, values: Any) -> None:
    """Copies a strided array for the C++ module."""
    if source.dtype.names is not None:
        # Else the gaps between the fields would keep what the memory held before.
        source = source.view((np.void, source.itemsize))
    np.ndarray(source.shape, source.dtype, values)[...] = source
