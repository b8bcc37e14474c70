"""Times one row for one contestant, and prints the result as Google Benchmark does."""

import json
import sys
import time

from links import CONTEXT, LINKS, Link, Load

# Each has its load, and the number of messages in a warm pass.
SIZES = {
    "dict": (Load(0, 64), 50_000),
    "64kb": (Load(64 * 1024 // 8, 16), 10_000),
    "6mb": (Load(6_000_000 // 8, 4), 100),
    "100mb": (Load(100_000_000 // 8, 2), 10),
}


def time_last_pass(link: Link, passes: list[int]) -> tuple[float, int]:
    """The seconds until the receiver has read all of that pass, and the sum of what it has read."""
    ours, theirs = CONTEXT.Pipe()

    def receive() -> None:
        theirs.send(0)
        for count in passes:
            theirs.send(sum(link.receive() for _ in range(count)))

    receiver = CONTEXT.Process(target=receive, daemon=True)
    receiver.start()
    theirs.close()
    total = ours.recv()
    first, seconds = 0, 0.0
    for count in passes:
        start = time.perf_counter()
        for number in range(first, first + count):
            link.send(number)
        total = ours.recv()
        first, seconds = first + count, time.perf_counter() - start
    receiver.join()
    return seconds, total


def main(row: str, contestant: str) -> None:
    load, count = SIZES[row.split("-")[1]]
    # A cold pass ends before any memory is used again.
    passes = [load.depth] if row.endswith("-cold") else [max(count // 4, 3 * load.depth), count]
    with LINKS[contestant](load) as link:
        seconds, total = time_last_pass(link, passes)
    print(json.dumps({"benchmarks": [{"items_per_second": passes[-1] / seconds, "label": str(total)}]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
