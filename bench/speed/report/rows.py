"""What is compared with what, and the ratio that each comparison is to reach."""

from dataclasses import dataclass, replace

MALLOCS = ("glibc", "mimalloc", "jemalloc", "tcmalloc", "tbbmalloc")
POOLS = (*MALLOCS, "boost::lockfree", "pmr pool")

# Within 1.25x of a peer is a ratio of 0.8. "No more" allows for a tenth of noise.
NEAR = 0.8
SAME = 0.9


@dataclass(frozen=True)
class Goal:
    """The ratio is the time of the fastest of `peers`, over that of `subject`. `memory` is the most
    that the subject's peak resident size may be, over that peer's. A goal of memory alone is
    against the leanest of `peers`."""

    subject: str
    peers: tuple[str, ...]
    ratio: float | None = None
    memory: float | None = None

    @property
    def lean(self) -> bool:
        return self.ratio is None and self.memory is not None


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    goals: tuple[Goal, ...]

    def contestants(self) -> list[str]:
        return list(dict.fromkeys(each for goal in self.goals for each in (goal.subject, *goal.peers)))

    def with_mallocs(self, more: tuple[str, ...]) -> "Row":
        """They compete wherever all of the usual mallocs do."""
        goals = (
            replace(goal, peers=goal.peers + more) if set(MALLOCS) <= set(goal.peers) else goal for goal in self.goals
        )
        return replace(self, goals=tuple(goals))


def _row(name: str, title: str, *goals: Goal) -> Row:
    return Row(name, title, goals)


def _without_ratios(goals: tuple[Goal, ...]) -> tuple[Goal, ...]:
    return tuple(replace(goal, ratio=None) for goal in goals)


_STACKS = ("VmStackFrameAllocator", "GreedyStackFrameAllocator", "Scratch")
_COLD = ("with prefault", "with huge_pages", "with both")
_THREAD_SAFE = {
    "scratch": "Scratch",
    "frames": "FrameArenas",
    "pool": "ConcurrentPool",
    "heap": "ConcurrentHeap",
    "region": "Region",
}
_SHAPES = (
    ("task", "Task with four buffers", 3),
    ("passed", "The same, passed to a function", 3),
    ("nested4", "Nested 4 deep", 1.5),
    ("nested4-passed", "The same, each passed", 1.5),
    ("nested32", "Nested 32 deep", 1.5),
    ("nested32-passed", "The same, each passed", 1.5),
    ("nested-four", "Nested 4 deep, four buffers up to 128 KiB", 1.5),
    ("large", "A buffer of 128 KiB to 16 MiB", 2),
    ("large-nested", "Up to 1 MiB, 4 deep on 2 threads", 2),
    ("nested256", "Nested 256 deep", 1),
    ("open", "20,000 open", 1),
    ("open-four", "20,000 open, four buffers each", 1),
    ("open-wide", "1,000 open on each of 2 threads, up to 16 KiB", 1),
    ("elsewhere", "Ended on another thread", 1),
    ("pipeline", "Token of a pipeline", 1),
)
_VECTORS = ((400, "400 KB"), (1000, "1 MB"), (100_000, "100 MB"))
_BESIDE_BOOST = Goal("SharedArena", ("Boost",), 1)
_WAITING = ("Boost", "socket", "iceoryx")
_POLLED = tuple(f"{each}, polled" for each in _WAITING)
_SCALED = tuple(Goal(each, ("base",), SAME) for each in ("10x capacity", "10x live"))
_DRAFT = Goal("draft", ("ring",), 1)
_SMALL_PUT = Goal("put", ("multiprocessing",), 5)
_LARGE_PUT = (Goal("put", ("multiprocessing",), 30), Goal("put", ("pyzmq",), 6))
_PYTHON = (
    ("dict", "a small dict", (_SMALL_PUT,)),
    ("64kb", "64 KiB", (_SMALL_PUT, _DRAFT)),
    ("6mb", "6 MB", (*_LARGE_PUT, _DRAFT)),
    ("100mb", "100 MB", (*_LARGE_PUT, _DRAFT)),
)

KERNELS = {
    "search": "Graph search with hash maps",
    "index": "Index of a document's words",
    "weld": "Welding a mesh",
    "tree": "Building and dropping a syntax tree",
    "tiles": "Filtering image tiles",
    "coroutines": "Recursive coroutines",
    "batch": "Parsed records, on FrameArenas",
}
_ON_VARENA = (Goal("varena", MALLOCS, 1), Goal("varena", ("glibc",)), Goal("varena", ("pmr",)))
_WITHOUT_DESTRUCTORS = (
    Goal("no destructors", MALLOCS),
    Goal("no destructors", ("glibc",)),
    Goal("no destructors", ("pmr",)),
)

ROWS = (
    *(
        _row(name, title, *_ON_VARENA, *(_WITHOUT_DESTRUCTORS if name in ("index", "tree", "batch") else ()))
        for name, title in KERNELS.items()
    ),
    *(
        _row(f"flat-{name}", f"The {name} with flat tables", Goal("varena", MALLOCS), Goal("varena", ("glibc",)))
        for name in ("index", "search")
    ),
    _row(
        "frame",
        "Frame of 1,000 blocks",
        *(Goal(each, MALLOCS, 4) for each in _STACKS),
        *(Goal(each, ("pmr", "foonathan"), 1.2) for each in _STACKS),
        *(Goal(each, ("bare bump",), NEAR) for each in ("LinearAllocator", "FrameAllocator")),
    ),
    *(_row(name, title, Goal("Scratch", MALLOCS, ratio)) for name, title, ratio in _SHAPES),
    _row("push", "Task pushing 8-71 ints", Goal("ScratchVector", (*MALLOCS, "pmr"), 2.5)),
    _row("reserved", "The same, after reserve", Goal("ScratchVector", (*MALLOCS, "pmr"))),
    _row("vector1", "Vector growing to 1 KB", Goal("ScratchVector", MALLOCS, 2.5)),
    *(
        _row(f"vector{kilobytes}", f"Vector growing to {size}", Goal("ScratchVector", MALLOCS, 1.2))
        for kilobytes, size in _VECTORS
    ),
    _row("grow", "Growing to 1 GiB", Goal("Vector", ("std::vector",))),
    _row("pool", "Pool, one thread", Goal("PoolAllocator", ("boost::pool", "foonathan"), 1)),
    _row(
        "replace",
        "Random replacement",
        Goal("PageAllocator", ("glibc", "pmr pool"), 1),
        Goal("PageAllocator", ("mimalloc",), NEAR),
        Goal("10x live", ("PageAllocator",)),
    ),
    _row("full", "PageAllocator 95% full", Goal("640 MiB", ("64 MiB",))),
    *(
        _row(
            f"batch{count}",
            f"Batches of 256, {threads}",
            Goal("ConcurrentPool", POOLS, 1),
            Goal("ConcurrentPool", ("tbbmalloc",), 3),
        )
        for count, threads in ((1, "1 thread"), (2, "2 threads"), (8, "8 threads"))
    ),
    _row("handoff", "Freed by another thread", Goal("ConcurrentPool", POOLS, 5)),
    _row("results", "Results of a parallel_for", Goal("FrameArenas", MALLOCS, 3)),
    _row(
        "heap",
        "Replacement, 2 threads",
        Goal("ConcurrentHeap", ("glibc", "tbbmalloc"), 1),
        Goal("ConcurrentHeap", ("mimalloc",), NEAR),
    ),
    _row("phases", "Phases of 128 MiB", Goal("ConcurrentHeap", MALLOCS, memory=1.15)),
    _row("mixed1", "16 B to 1 MiB, 1 thread", Goal("ConcurrentHeap", MALLOCS, 1)),
    _row("mixed2", "16 B to 1 MiB, 2 threads", Goal("ConcurrentHeap", MALLOCS, 1)),
    _row("server", "A server's messages", Goal("ConcurrentHeap", MALLOCS, 1.5)),
    *(
        _row(name, title, Goal("ConcurrentHeap", MALLOCS, 1.05, memory=1.1))
        for name, title in (("lua", "A Lua script"), ("sqlite", "SQLite in memory"), ("jansson", "JSON with Jansson"))
    ),
    _row(
        "shared1",
        "Replacement, 1 process",
        Goal("SharedArena", ("Boost",), 20),
        Goal("SharedArena", ("mimalloc",), 0.75),
    ),
    _row("shared2", "Replacement, 2 processes", Goal("SharedArena", ("Boost",), 100)),
    _row("shared8", "Replacement, 8 processes", Goal("SharedArena", ("Boost",), 100)),
    _row("adopt", "Freed by another process", Goal("SharedArena", ("Boost",), 10)),
    _row("reap", "A million orphaned blocks", Goal("reaping", ("allocating",), 0.2)),
    *(
        _row(f"find{count}{absent}{busy}", f"find among {count:,}{absent_title}{busy_title}", _BESIDE_BOOST)
        for count in (2000, 16000)
        for absent, absent_title in (("", ""), ("-absent", ", absent"))
        for busy, busy_title in (("", ""), ("-busy", ", beside a publisher"))
    ),
    _row("frame-6", "A frame of 6 MB", _BESIDE_BOOST),
    _row("frame-200", "A frame of 200 MB", _BESIDE_BOOST),
    _row("frame-holes", "Eight of 6 MB, past 2,000 holes", _BESIDE_BOOST),
    _row("frame-mixed", "Eight of 1 to 8 MB, likewise", _BESIDE_BOOST),
    _row("named", "SharedAllocator, by its region", Goal("named", ("held",), SAME)),
    _row("reap-names", "Reaping one participant", Goal("4000 names", ("400 names",), 0.1)),
    _row("refusal", "A refusal", Goal("2560 MiB", ("256 MiB",), 0.33)),
    _row("refusal-churn", "A refusal after a free", Goal("2560 MiB", ("256 MiB",), 0.33)),
    _row("attach", "Attaching and leaving", *_SCALED),
    _row("drop", "A region of ten blocks", *_SCALED),
    _row(
        "channel-trip",
        "Round trip of 64 B",
        Goal("varena, polled", _POLLED, 2),
        Goal("varena, polled", ("bare spinning",)),
        Goal("varena", _WAITING, 10),
    ),
    _row(
        "channel-large",
        "Round trip of 4 MiB",
        Goal("varena, polled", (*_WAITING, "Boost, polled", "iceoryx, polled"), 2),
        Goal("varena, polled", ("its 64 B",), 0.5),
    ),
    *(
        _row(f"channel-{name}", title, Goal("varena", _WAITING + _POLLED, 1.5))
        for name, title in (
            ("stream1", "A stream, one to one"),
            ("stream4", "A stream, four to four"),
            ("topic1", "A topic, one subscriber"),
            ("topic4", "A topic, four subscribers"),
        )
    ),
    _row("channel-busy", "Round trip, with a busy process on each core", Goal("varena", ("socket",), 1.2)),
    _row("channel-poll", "Round trip through poll", Goal("varena", ("socket",), 0.5)),
    _row("channel-frames", "1080p frames through two stages", Goal("varena", ("socket",), 5)),
    *(
        _row(f"python-{name}{suffix}", f"Python: {title}{words}", *(goals if warm else _without_ratios(goals)))
        for name, title, goals in _PYTHON
        for suffix, words, warm in (("", "", True), ("-cold", ", the first pass", False))
    ),
    _row(
        "cold",
        "First frame of 100,000",
        *(Goal(each, MALLOCS, 2) for each in ("Scratch", "VmStackFrameAllocator")),
        *(Goal(each, MALLOCS) for each in _COLD),
    ),
    *(
        _row(f"late-{name}", f"{title}, by thread", *(Goal(each, ("first",), NEAR) for each in ("300th", "3000th")))
        for name, title in _THREAD_SAFE.items()
    ),
    *(
        _row(f"plugin-{name}", f"{title} in a plugin", *(Goal(each, ("program",)) for each in ("plugin", "large plugin")))
        for name, title in (("scratch", "A Scratch"), ("heap", "ConcurrentHeap"))
    ),
)

# Rows that Callgrind counts: 256 allocations and then 256 frees, and the same with 16,384.
COUNTED_ROWS = ("count256", "count16384")
COUNTED = ("ConcurrentPool", *POOLS)

# What holds the spike that decay is to return.
DECAYING = ("ConcurrentHeap", "ConcurrentPool", "One Scratch", "A Scratch for each block")
