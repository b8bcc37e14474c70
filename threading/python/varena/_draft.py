"""An array that is built in the arena, and so needs no copy."""

from typing import Any, NoReturn

import numpy as np

from . import _native
from ._arrays import Array


class Draft:
    """From `Arena.draft`. Fill its `array`, and then `put` or `publish` the draft itself."""

    __slots__ = ("_block", "_shape", "_dtype")

    def __init__(self, block: _native.Block, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._block = block
        self._shape = shape
        self._dtype = dtype

    @property
    def array(self) -> Array:
        """A new view each time. The draft cannot be put or published while any view lives."""
        return np.ndarray(self._shape, self._dtype, self._block.values())

    @array.setter
    def array(self, values: Any) -> None:
        self.array[...] = values

    def __reduce__(self) -> NoReturn:
        raise TypeError("varena: a draft cannot be pickled; put it into a queue, or pickle its array")
