"""Measures varena beside its peers, prints the ratios as Markdown, and draws them."""

import argparse
import statistics
import sys
from pathlib import Path

import chart
from measure import Bench, Result, Sample
from rows import COUNTED, COUNTED_ROWS, DECAYING, KERNELS, MALLOCS, ROWS


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(len(cell) for cell in column) for column in zip(*rows)]
    for row in (rows[0], ["-" * width for width in widths], *rows[1:]):
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths)) + " |")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _describe(sample: Sample) -> str:
    slow = sample.nanoseconds >= 1e7
    words = f"{_figure(sample.nanoseconds / 1e6)} ms" if slow else f"{_figure(sample.nanoseconds)} ns"
    if sample.peak_kib is not None:
        words += f", {sample.peak_kib / 1024:,.0f} MiB"
    if sample.moves is not None:
        words += f", {sample.moves:.0f} moves"
    if sample.p50 is not None and sample.p99 is not None:
        words += f", p50 {_figure(sample.p50)}, p99 {_figure(sample.p99)}"
    return words


def _cells(result: Result) -> list[str]:
    goal = "" if result.goal.ratio is None else f"{result.goal.ratio:g}"
    memory = ""
    if result.memory_ratio is not None:
        goal += ", " * bool(goal) + f"in {result.goal.memory:g}x the memory"
        memory = f", in {result.memory_ratio:.2f}x"
    return [
        result.row.title,
        f"{result.goal.subject} {_describe(result.own)}",
        f"{result.peer_name} {_describe(result.peer)}",
        f"{_figure(result.ratio)} ({_figure(result.low)}-{_figure(result.high)}){memory}",
        f"{goal} missed" if result.missed else goal,
    ]


def _print_counts(bench: Bench) -> None:
    table = [["Per pair", "Instructions, 256", "Atomics, 256", "Instructions, 16,384", "Atomics, 16,384"]]
    for contestant in COUNTED:
        figures = [figure for row in COUNTED_ROWS for figure in bench.count(row, contestant)]
        table.append([contestant, *(f"{figure:.3f}" if figure < 10 else f"{figure:.0f}" for figure in figures)])
    print()
    _print_table(table)


def _print_decay(bench: Bench) -> None:
    table = [["The spike is in", "Back after", "Longest call"]]
    for contestant in DECAYING:
        seconds, longest = bench.decay(contestant)
        table.append([contestant, f"{seconds:.1f} s", f"{longest:.1f} ms"])
    print()
    _print_table(table)


def _print_kernels(results: list[Result]) -> None:
    """Each three results in a row are against the best malloc, glibc and pmr."""
    lines = list(zip(results[0::3], results[1::3], results[2::3]))
    table = [["Kernel", "varena", "Against glibc", "Against the best malloc", "Against std::pmr"]]
    for best, glibc, pmr in lines:
        title = best.row.title if best.goal.subject == "varena" else "The same, without destructors"
        against = (f"{each.ratio:.2f}x ({each.peer_name} {_describe(each.peer)})" for each in (glibc, best, pmr))
        table.append([title, _describe(best.own), *against])
    plain = [(glibc, best, pmr) for best, glibc, pmr in lines if best.goal.subject == "varena"]
    means = (statistics.geometric_mean(each.ratio for each in column) for column in zip(*plain))
    table.append(["Geometric mean, with destructors", "", *(f"{mean:.2f}x" for mean in means)])
    print()
    _print_table(table)


def _print_results(results: list[Result]) -> None:
    if kernels := [result for result in results if result.row.name in KERNELS]:
        _print_kernels(kernels)
    if others := [result for result in results if result.row.name not in KERNELS]:
        print()
        _print_table([["Work", "varena", "Best peer", "Ratio", "Goal"], *map(_cells, others)])


def _save(path: Path, picture: str) -> None:
    path.write_text(picture, encoding="utf-8")
    print(f"The chart is in {path}", file=sys.stderr)


def _parse() -> argparse.Namespace:
    names = [*(row.name for row in ROWS), "idle", "decay", "counts"]
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("build", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--rows", nargs="+", choices=names, default=names, metavar="ROW", help=", ".join(names))
    parser.add_argument("--rounds", type=int, default=5, help="repetitions of each benchmark (5), and twice as many near a goal")
    parser.add_argument("--chart", type=Path, help="where the SVG goes (the build directory)")
    parser.add_argument(
        "--malloc",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help="a shared library that replaces malloc, to preload as one more peer; may be repeated",
    )
    arguments = parser.parse_args()
    if arguments.rounds < 2:
        parser.error("--rounds must be at least 2")
    for path in arguments.malloc:
        if not path.is_file():
            parser.error(f"--malloc: there is no file {path}")
        if set(str(path.absolute())) & set(" :"):
            parser.error(f"--malloc: the loader cannot preload a path with a space or a colon: {path.absolute()}")
    if arguments.chart and not arguments.chart.parent.is_dir():
        parser.error(f"there is no directory for the chart {arguments.chart}")
    return arguments


def _by_name(libraries: list[Path]) -> dict[str, Path]:
    """Each goes by its file's name, or where that is taken, by its whole path."""
    named: dict[str, Path] = {}
    for path in (library.absolute() for library in libraries):
        named[str(path) if path.name in (*named, *MALLOCS) else path.name] = path
    return named


def main() -> None:
    arguments = _parse()
    bench = Bench(arguments.build, _by_name(arguments.malloc))
    for name in bench.preloads:
        bench.sample("nested4", name)  # A library that cannot serve ends the run now.

    results: list[Result] = []
    for row in ROWS:
        if row.name in arguments.rows:
            print(f"Measuring: {row.title}", file=sys.stderr)
            results += bench.measure(row, arguments.rounds)
    if results:
        _print_results(results)
        _save(arguments.chart or arguments.build / "chart.svg", chart.draw(results))
    if "idle" in arguments.rows:
        print(f"\nA receiver that waits on an empty queue takes {bench.idle():.2%} of a core. The goal is under 1%.")
    if "decay" in arguments.rows:
        _print_decay(bench)
    if "counts" in arguments.rows:
        _print_counts(bench)


if __name__ == "__main__":
    main()
