"""Draws the ratios as bars on a logarithmic scale."""

import math

from measure import Result
from svg import box, picture, text

_LEFT, _WIDTH, _LINE = 470, 400, 19
_TICKS = (0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 128, 256)


def _x(ratio: float) -> float:
    bounded = min(max(ratio, _TICKS[0]), _TICKS[-1])
    return _LEFT + _WIDTH * math.log(bounded / _TICKS[0]) / math.log(_TICKS[-1] / _TICKS[0])


def draw(results: list[Result]) -> str:
    width, height = _LEFT + _WIDTH + 50, 60 + _LINE * len(results)
    parts = [text(8, 18, "How many times as fast as the named peer.")]
    for tick in _TICKS:
        parts.append(box(_x(tick), _x(tick) + 1, 44, height - 52, "#607d8b" if tick == 1 else "#eceff1"))
        parts.append(text(_x(tick), 39, f"{tick:g}", "middle"))
    for index, result in enumerate(results):
        top = 48 + _LINE * index
        if index == 0 or result.row != results[index - 1].row:
            parts.append(text(8, top + 11, result.row.title))
        parts.append(text(_LEFT - 8, top + 11, f"{result.goal.subject} against {result.peer_name}", "end"))
        left, right = sorted((_x(1), _x(result.ratio)))
        parts.append(box(left, right, top, 14, "#ef6c00" if result.ratio < 1 else "#64b5f6"))
        parts.append(text(right + 5, top + 11, f"{result.ratio:.3g}"))
    return picture(width, height, parts)
