"""Draws the ratios as bars on a logarithmic scale."""

import math
from html import escape

from measure import Result

_LEFT, _WIDTH, _LINE = 470, 400, 19
_TICKS = (0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 128, 256)


def _x(ratio: float) -> float:
    bounded = min(max(ratio, _TICKS[0]), _TICKS[-1])
    return _LEFT + _WIDTH * math.log(bounded / _TICKS[0]) / math.log(_TICKS[-1] / _TICKS[0])


def _text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def _box(left: float, right: float, top: float, height: float, colour: str) -> str:
    return f'<rect x="{left:.1f}" y="{top}" width="{right - left:.1f}" height="{height}" fill="{colour}"/>'


def draw(results: list[Result]) -> str:
    width, height = _LEFT + _WIDTH + 50, 60 + _LINE * len(results)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        ' font-family="sans-serif" font-size="11" fill="#263238">',
        _box(0, width, 0, height, "#fff"),
        _text(8, 18, "How many times as fast as the named peer. A black mark is the goal."),
    ]
    for tick in _TICKS:
        parts.append(_box(_x(tick), _x(tick) + 1, 44, height - 52, "#607d8b" if tick == 1 else "#eceff1"))
        parts.append(_text(_x(tick), 39, f"{tick:g}", "middle"))
    for index, result in enumerate(results):
        top = 48 + _LINE * index
        if index == 0 or result.row != results[index - 1].row:
            parts.append(_text(8, top + 11, result.row.title))
        parts.append(_text(_LEFT - 8, top + 11, f"{result.goal.subject} against {result.peer_name}", "end"))
        left, right = sorted((_x(1), _x(result.ratio)))
        parts.append(_box(left, right, top, 14, "#ef6c00" if result.ratio < 1 else "#64b5f6"))
        if result.goal.ratio is not None:
            goal = _x(result.goal.ratio)
            parts.append(_box(goal - 1, goal + 1, top - 1, 16, "#000"))
            right = max(right, goal)
        parts.append(_text(right + 5, top + 11, f"{result.ratio:.3g}"))
    return "\n".join([*parts, "</svg>\n"])
