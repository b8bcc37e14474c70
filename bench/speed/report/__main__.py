"""Measures varena beside its peers, prints the ratios as Markdown, and draws them."""

import argparse
import sys
from pathlib import Path

from chart import draw
from measure import Result, Sample, count, measure
from rows import COUNTED, COUNTED_ROWS, ROWS


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(len(cell) for cell in column) for column in zip(*rows)]
    for row in (rows[0], ["-" * width for width in widths], *rows[1:]):
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths)) + " |")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _describe(sample: Sample) -> str:
    words = f"{_figure(sample.nanoseconds)} ns"
    if sample.peak_kib is not None:
        words += f", {sample.peak_kib / 1024:,.0f} MiB"
    if sample.moves is not None:
        words += f", {sample.moves:.0f} moves"
    return words


def _cells(result: Result) -> list[str]:
    goal = "" if result.goal.ratio is None else f"{result.goal.ratio:g}"
    return [
        result.row.title,
        f"{result.goal.subject} {_describe(result.own)}",
        f"{result.peer_name} {_describe(result.peer)}",
        f"{_figure(result.ratio)} ({_figure(result.low)}-{_figure(result.high)})",
        f"{goal} missed" if result.missed else goal,
    ]


def _print_counts(build: Path) -> None:
    table = [["Per pair", "Instructions, 256", "Atomics, 256", "Instructions, 16,384", "Atomics, 16,384"]]
    for contestant in COUNTED:
        figures = [figure for row in COUNTED_ROWS for figure in count(build, row, contestant)]
        table.append([contestant, *(f"{figure:.3f}" if figure < 10 else f"{figure:.0f}" for figure in figures)])
    print()
    _print_table(table)


def main() -> None:
    names = [*(row.name for row in ROWS), "counts"]
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("build", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--rows", nargs="+", choices=names, default=names, metavar="ROW", help=", ".join(names))
    parser.add_argument("--rounds", type=int, default=7, help="repetitions of each benchmark (7)")
    parser.add_argument("--chart", type=Path, help="where the SVG goes (the build directory)")
    arguments = parser.parse_args()
    if arguments.rounds < 2:
        parser.error("--rounds must be at least 2")

    results: list[Result] = []
    for row in ROWS:
        if row.name in arguments.rows:
            print(f"Measuring: {row.title}", file=sys.stderr)
            results += measure(arguments.build, row, arguments.rounds)
    if results:
        _print_table([["Work", "varena", "Fastest peer", "Ratio", "Goal"], *map(_cells, results)])
        chart = arguments.chart or arguments.build / "chart.svg"
        chart.write_text(draw(results), encoding="utf-8")
        print(f"The chart is in {chart}", file=sys.stderr)
    if "counts" in arguments.rows:
        _print_counts(arguments.build)


if __name__ == "__main__":
    main()
