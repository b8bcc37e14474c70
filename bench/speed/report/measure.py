"""Runs each benchmark in a process of its own, so that none inherits another's memory."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rows import MALLOCS, Goal, Row


@dataclass(frozen=True)
class Sample:
    nanoseconds: float
    peak_kib: float | None
    moves: float | None
    p50: float | None
    p99: float | None
    checksum: str | None


@dataclass(frozen=True)
class Result:
    """`ratio` is the median of the rounds' own ratios, and `low` and `high` bound their middle half."""

    row: Row
    goal: Goal
    own: Sample
    peer_name: str
    peer: Sample
    low: float
    ratio: float
    high: float

    @property
    def memory_ratio(self) -> float | None:
        if self.goal.memory is None or self.own.peak_kib is None or self.peer.peak_kib is None:
            return None
        return self.own.peak_kib / self.peer.peak_kib

    @property
    def missed(self) -> bool:
        slow = self.goal.ratio is not None and self.ratio < self.goal.ratio
        return slow or (self.memory_ratio or 0) > (self.goal.memory or 0)

    @property
    def close(self) -> bool:
        """Within a fifth of its goal, on either side."""
        return self.goal.ratio is not None and 1 / 1.2 < self.ratio / self.goal.ratio < 1.2


def _median(samples: list[Sample]) -> Sample:
    return sorted(samples, key=lambda sample: sample.nanoseconds)[len(samples) // 2]


def _ratios(own: list[Sample], peer: list[Sample]) -> list[float]:
    return [theirs.nanoseconds / ours.nanoseconds for ours, theirs in zip(own, peer)]


def _cost(goal: Goal, own: list[Sample], peer: list[Sample]) -> float:
    """By its ratio, since on a machine whose speed swings, a slow peer can have the lowest median time."""
    peak = _median(peer).peak_kib
    return peak if goal.lean and peak is not None else statistics.median(_ratios(own, peer))


def compare(row: Row, goal: Goal, samples: dict[str, list[Sample]]) -> Result:
    """`samples` has one for each round, of the subject and of every peer."""
    own = samples[goal.subject]
    peer = min(goal.peers, key=lambda name: _cost(goal, own, samples[name]))
    low, middle, high = statistics.quantiles(_ratios(own, samples[peer]), method="inclusive")
    return Result(row, goal, _median(own), peer, _median(samples[peer]), low, middle, high)


@dataclass(frozen=True)
class Bench:
    """The built programs, and by name the further mallocs to preload into the one for glibc."""

    build: Path
    preloads: dict[str, Path]

    def _launch(self, row: str, contestant: str, prefix: list[str], flags: list[str]) -> str:
        program = contestant if contestant in MALLOCS else "channels" if row.startswith("channel-") else "arenas"
        environment = dict(os.environ)
        if contestant in self.preloads:
            program, environment["LD_PRELOAD"] = "glibc", str(self.preloads[contestant])
        command = [*prefix, str(self.build / f"speed-{program}"), *flags]
        if row.startswith("python-"):
            command = [sys.executable, "-B", str(Path(__file__).parents[1] / "python"), row, contestant]
        done = subprocess.run(command, capture_output=True, text=True, check=False, env=environment)
        if done.returncode != 0:
            raise SystemExit(f"{contestant} failed in {' '.join(flags)}:\n{done.stdout}{done.stderr}")
        return done.stdout

    def _run(self, row: str, contestant: str, prefix: list[str]) -> dict[str, Any]:
        name = "malloc" if contestant in MALLOCS or contestant in self.preloads else contestant
        flags = [f"--benchmark_filter=^{row}/{name}/", "--benchmark_min_time=0.08", "--benchmark_format=json"]
        output = self._launch(row, contestant, prefix, flags)
        if "items_per_second" not in output:
            raise SystemExit(f"{row}/{contestant} failed:\n{output}")
        report: dict[str, Any] = json.loads(output)
        # The loader only warns about what it cannot preload, and glibc would run under a false name.
        if contestant in self.preloads and report["context"]["malloc"] != str(self.preloads[contestant]):
            raise SystemExit(f"{self.preloads[contestant]} is no shared library that replaces malloc.")
        figures: dict[str, Any] = report["benchmarks"][0]
        return figures

    def sample(self, row: str, contestant: str) -> Sample:
        figures = self._run(row, contestant, [])
        more = map(figures.get, ("peak_kib", "moves", "p50", "p99", "label"))
        return Sample(1e9 / figures["items_per_second"], *more)

    def measure(self, row: Row, rounds: int) -> list[Result]:
        """The contestants take turns, so that a change in the machine's speed hits all alike.
        A row that ends close to a goal goes on to twice the rounds."""
        row = row.with_mallocs(tuple(self.preloads))
        samples: dict[str, list[Sample]] = {name: [] for name in row.contestants()}
        for done in range(2 * rounds):
            if done == rounds and not any(compare(row, goal, samples).close for goal in row.goals):
                break
            for name, taken in samples.items():
                taken.append(self.sample(row.name, name))
        checksums = {name: {sample.checksum for sample in taken} for name, taken in samples.items()}
        if len(set().union(*checksums.values())) != 1:
            raise SystemExit(f"The contestants of {row.name} differ in their results: {checksums}")
        return [compare(row, goal, samples) for goal in row.goals]

    def decay(self, contestant: str) -> tuple[float, float]:
        """The seconds until a spike is back, and the milliseconds of the longest call meanwhile."""
        figures = self._run("decay", contestant, [])
        return 1 / figures["items_per_second"], figures["longest_ms"]

    def idle(self) -> float:
        """The share of a core that a receiver takes while it waits on an empty queue."""
        return float(self._run("channel-idle", "varena", [])["items_per_second"]) / 1e9

    def count(self, row: str, contestant: str) -> tuple[float, float]:
        """Instructions, and atomic read-modify-writes, for each allocation with its free."""
        with tempfile.NamedTemporaryFile("r") as profile:
            callgrind = ["valgrind", "--tool=callgrind", "--collect-bus=yes", "--toggle-collect=*counted_batch*"]
            figures = self._run(row, contestant, [*callgrind, f"--callgrind-out-file={profile.name}"])
            totals = next(line for line in profile if line.startswith("totals:"))
        instructions, atomics = [*map(int, totals.split()[1:]), 0][:2]
        return instructions / figures["pairs"], atomics / figures["pairs"]
