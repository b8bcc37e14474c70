"""Checks what callers pass, so that an error names their argument."""

import math
import numbers
import operator
import sys
from datetime import timedelta
from typing import Any

from . import _native

Timeout = float | timedelta | None


def deadline(timeout: Timeout) -> float:
    if timeout is None:
        return math.inf
    seconds: Any = timeout.total_seconds() if isinstance(timeout, timedelta) else timeout
    # A bool here is meant as the `block` of the standard queues.
    if isinstance(seconds, bool) or not isinstance(seconds, (float, int, numbers.Real)):
        raise TypeError(f"varena: timeout is {timeout!r}, but must be a number of seconds, or None")
    if math.isnan(seconds):
        raise ValueError("varena: timeout is NaN")
    return _native.now() + float(seconds)


def count(argument: str, value: Any, least: int, most: int) -> int:
    """Also takes a whole float, such as 4e9."""
    if not isinstance(value, numbers.Real) or value % 1 != 0:
        raise TypeError(f"varena: {argument} is {value!r}, but must be a whole number")
    whole = math.floor(value)
    if not least <= whole <= most:
        raise ValueError(f"varena: {argument} is {whole}, but must be from {least} to {most}")
    return whole


def lengths(shape: Any) -> tuple[int, ...]:
    """A shape as NumPy takes it."""
    whole = tuple(map(operator.index, shape if hasattr(shape, "__len__") else (shape,)))
    for length in whole:
        if not 0 <= length <= sys.maxsize:
            raise ValueError(f"varena: the shape {shape!r} has a length of {length}")
    return whole


def encoded(name: str) -> bytes:
    """A name inside an arena. Those that C++ has made may be any bytes."""
    if not isinstance(name, str):
        raise TypeError(f"varena: the name is {name!r}, but must be a str")
    return name.encode(errors="surrogateescape")
