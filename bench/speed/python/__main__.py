"""Times one row for one contestant, and prints the result as Google Benchmark does."""

import json
import sys
import time

from links import CONTEXT, LINKS, Link, Load

# Each has its load, and the number of messages in a warm pass.
SIZES = {
    "dict": (Load(0, 64), 30_000),
    "64kb": (Load(64 * 1024 // 8, 16), 5_000),
    "6mb": (Load(6_000_000 // 8, 4), 50),
    "100mb": (Load(100_000_000 // 8, 2), 8),
}


def time_passes(link: Link, passes: list[int]) -> tuple[list[float], int]:
    """For each pass, the seconds until the receiver has read it all. Then the sum of the last."""
    ours, theirs = CONTEXT.Pipe()

    def receive() -> None:
        theirs.send(0)
        for count in passes:
            theirs.send(sum(link.receive() for _ in range(count)))

    receiver = CONTEXT.Process(target=receive, daemon=True)
    receiver.start()
    theirs.close()
    total = ours.recv()
    first, seconds = 0, []
    for count in passes:
        start = time.perf_counter()
        for number in range(first, first + count):
            link.send(number)
        total = ours.recv()
        seconds.append(time.perf_counter() - start)
        first += count
    receiver.join()
    return seconds, total


def main(row: str, contestant: str) -> None:
    load, count = SIZES[row.split("-")[1]]
    # A cold pass ends before any memory is used again. A warm one is the quickest of three, since
    # a queue touches fresh pages whenever it is fuller than ever before.
    passes = [load.depth] if row.endswith("-cold") else [count] * 3
    with LINKS[contestant](load) as link:
        seconds, total = time_passes(link, passes)
    print(json.dumps({"benchmarks": [{"items_per_second": passes[0] / min(seconds), "label": str(total)}]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
