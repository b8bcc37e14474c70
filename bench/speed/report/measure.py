"""Runs each benchmark in a process of its own, so that none inherits another's memory."""

import json
import statistics
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from rows import MALLOCS, Goal, Row


@dataclass(frozen=True)
class Sample:
    nanoseconds: float
    peak_kib: float | None
    moves: float | None


@dataclass(frozen=True)
class Result:
    """The medians of one comparison. `low` and `high` bound the middle half of its rounds' ratios."""

    row: Row
    goal: Goal
    own: Sample
    peer_name: str
    peer: Sample
    low: float
    high: float

    @property
    def ratio(self) -> float:
        return self.peer.nanoseconds / self.own.nanoseconds

    @property
    def missed(self) -> bool:
        return self.goal.ratio is not None and self.ratio < self.goal.ratio


def _run(build: Path, row: str, contestant: str, prefix: list[str]) -> dict[str, float]:
    program, name = (contestant, "malloc") if contestant in MALLOCS else ("arenas", contestant)
    command = [
        *prefix,
        str(build / f"speed-{program}"),
        f"--benchmark_filter=^{row}/{name}/",
        "--benchmark_min_time=0.08",
        "--benchmark_format=json",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0 or "items_per_second" not in done.stdout:
        raise SystemExit(f"{row}/{contestant} failed:\n{done.stdout}{done.stderr}")
    figures: dict[str, float] = json.loads(done.stdout)["benchmarks"][0]
    return figures


def _sample(build: Path, row: str, contestant: str) -> Sample:
    figures = _run(build, row, contestant, [])
    return Sample(1e9 / figures["items_per_second"], figures.get("peak_kib"), figures.get("moves"))


def measure(build: Path, row: Row, rounds: int) -> list[Result]:
    """The contestants take turns, so that a change in the machine's speed hits all alike."""
    samples: dict[str, list[Sample]] = {name: [] for name in row.contestants()}
    for _ in range(rounds):
        for name, taken in samples.items():
            taken.append(_sample(build, row.name, name))
    medians = {
        name: sorted(taken, key=lambda sample: sample.nanoseconds)[rounds // 2]
        for name, taken in samples.items()
    }

    results = []
    for goal in row.goals:
        peer = min(goal.peers, key=lambda name: medians[name].nanoseconds)
        ratios = [b.nanoseconds / a.nanoseconds for a, b in zip(samples[goal.subject], samples[peer])]
        low, _, high = statistics.quantiles(ratios, method="inclusive")
        results.append(Result(row, goal, medians[goal.subject], peer, medians[peer], low, high))
    return results


def count(build: Path, row: str, contestant: str) -> tuple[float, float]:
    """Instructions, and atomic read-modify-writes, for each allocation with its free."""
    with tempfile.NamedTemporaryFile("r") as profile:
        callgrind = ["valgrind", "--tool=callgrind", "--collect-bus=yes", "--toggle-collect=*counted_batch*"]
        figures = _run(build, row, contestant, [*callgrind, f"--callgrind-out-file={profile.name}"])
        totals = next(line for line in profile if line.startswith("totals:"))
    instructions, atomics = [*map(int, totals.split()[1:]), 0][:2]
    return instructions / figures["pairs"], atomics / figures["pairs"]
