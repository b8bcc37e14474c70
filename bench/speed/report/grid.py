"""Scratch against the fastest malloc in every shape, as a heat map."""

import math
import sys
from typing import NamedTuple

from measure import Bench, Result
from rows import MALLOCS, Goal, Row
from svg import box, picture, text

_CELL, _LINE, _LEFT, _GAP = 46, 20, 76, 20


class Shape(NamedTuple):
    depth: int
    largest: int
    open: int
    threads: int

    def __str__(self) -> str:
        return f"depth {self.depth}, up to {_size(self.largest)}, {self.open:,} open, {_threads(self.threads)}"


def _size(size: int) -> str:
    return f"{size >> 20} MiB" if size >> 20 else f"{size >> 10} KiB" if size >> 10 else f"{size} B"


def _threads(count: int) -> str:
    return f"{count} thread" + "s" * (count != 1)


def measure(bench: Bench, rounds: int) -> dict[Shape, Result]:
    cells = {}
    for name in bench.rows_named("cell-"):
        shape = Shape(*map(int, name.split("-")[1:]))
        [cell] = bench.measure(Row(name, str(shape), (Goal("Scratch", MALLOCS, 1),)), rounds, drop_laggards=True)
        cells[shape] = cell
        times = f"{cell.own.nanoseconds:.3g} ns, {cell.peer_name} {cell.peer.nanoseconds:.3g} ns"
        print(f"  {shape}: {cell.ratio:.2f} ({times})", file=sys.stderr)
    return cells


def _colour(ratio: float) -> str:
    if ratio < 1:
        return "#ffb74d"
    strength = min(math.log2(ratio) / 3, 1)
    return "#" + "".join(f"{round(pale + (deep - pale) * strength):02x}" for pale, deep in ((240, 66), (247, 165), (254, 245)))


def draw(cells: dict[Shape, Result]) -> str:
    depths, sizes, opens, threads = (sorted(set(axis)) for axis in zip(*cells))
    panel_width, panel_height = _CELL * len(sizes) + _GAP, _LINE * len(depths) + 48

    def corner(shape: Shape) -> tuple[int, int]:
        x = _LEFT + panel_width * threads.index(shape.threads) + _CELL * sizes.index(shape.largest)
        return x, 72 + panel_height * opens.index(shape.open) + _LINE * depths.index(shape.depth)

    parts = [text(8, 18, "How many times as fast as the fastest malloc, by the largest buffer. Orange is below 1. Grey would hold over 1 GiB.")]
    for shape in (Shape(d, s, o, t) for d in depths for s in sizes for o in opens for t in threads):
        x, y = corner(shape)
        cell = cells.get(shape)
        parts.append(box(x, x + _CELL - 1, y, _LINE - 1, _colour(cell.ratio) if cell else "#eceff1"))
        if cell:
            parts.append(text(x + _CELL / 2, y + 14, f"{cell.ratio:.2f}" if cell.ratio < 10 else f"{cell.ratio:.0f}", "middle"))
        if shape.depth == depths[0]:
            parts.append(text(x + _CELL / 2, y - 5, _size(shape.largest), "middle"))
        if shape.depth == depths[0] and shape.largest == sizes[0]:
            parts.append(text(x, y - 22, f"{shape.open:,} open, {_threads(shape.threads)}"))
        if shape.largest == sizes[0] and shape.threads == threads[0]:
            parts.append(text(x - 8, y + 14, f"depth {shape.depth}", "end"))
    return picture(_LEFT + panel_width * len(threads), 40 + panel_height * len(opens), parts)
