"""Run pieces of work on threads, with a progress bar, and stop promptly on Ctrl-C."""

import collections
import contextlib
import itertools
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rtfit.core.runtime.arrays import Ints

Result = TypeVar("Result")

#: A piece holds one to four times this many rows at a cost of 1:
#: enough to hide Python's share, and few enough to stop on.
_PIECE_ROWS = 2**17
#: What a group costs besides its rows, in rows.
_GROUP_ROWS = 16
#: In a plain pass over fewer rows than this, a thread costs more than it saves.
_SLAB_ROWS = 2**18
_QUIET_SECONDS = 2.0


def pieces(sizes: Ints, cost: float, threads: int) -> list[slice]:
    """Split groups into runs that give each thread about equal work.

    The first runs differ in length, so that the threads do not all want the GIL at the same moments. The last make
    up for it.
    """
    work = np.cumsum(sizes + _GROUP_ROWS) * cost
    if work[-1] <= _PIECE_ROWS:
        return [slice(0, len(sizes))]
    rounds = min(int(np.ceil(work[-1] / (threads * 4 * _PIECE_ROWS))), len(sizes))
    shares = np.cumsum([*range(1, threads + 1), *[threads] * (threads * (rounds - 1)), *range(threads - 1, 0, -1)])
    ends = np.unique(np.searchsorted(work, shares / shares[-1] * work[-1]) + 1).tolist()
    return [slice(start, end) for start, end in itertools.pairwise([0, *ends])]


def even_pieces(count: int, rows: float, cost: float, together: int = 1) -> list[slice]:
    """Split `count` groups of about `rows` rows each, at multiples of `together`.

    The split does not depend on the threads, so it can name random streams.
    """
    step = together * max(1, int(_PIECE_ROWS / ((rows + _GROUP_ROWS) * cost * together)))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def slabs(rows: int, threads: int) -> list[slice]:
    """Split rows evenly between the threads that are worth starting."""
    count = max(1, min(threads, rows // _SLAB_ROWS))
    return [slice(*ends) for ends in itertools.pairwise(rows * i // count for i in range(count + 1))]


def at_once(work: Callable[[slice], Result], parts: Sequence[slice]) -> list[Result]:
    """Return ``work(part)`` for each part, with a thread for each."""
    return list(Runner(len(parts), progress=False).map(work, parts, ""))


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Runner:
    """How to run a call's work: on how many threads, and whether with a progress bar."""

    n_jobs: int | None = None
    #: None shows a bar once the work has taken a while.
    progress: bool | None = None

    @property
    def threads(self) -> int:
        """The number of threads."""
        return self.n_jobs or available_cores()

    def map(self, work: Callable[[slice], Result], parts: Sequence[slice], label: str) -> Iterator[Result]:
        """Yield ``work(part)`` for each part in order. Only a few results wait in memory at a time."""
        bar = None
        done = 0
        began = time.monotonic()
        try:
            for part, result in zip(parts, self._results(work, parts), strict=True):
                done += part.stop - part.start
                if part is parts[0] and not self.progress:
                    began = time.monotonic()  # The first piece may have waited for the compiler.
                slow = self.progress is None and time.monotonic() - began > _QUIET_SECONDS
                if bar is None and (self.progress or slow):
                    bar = _bar(label, sum(part.stop - part.start for part in parts), done)
                if bar is not None:
                    bar.update(done - bar.n)
                yield result
        finally:
            if bar is not None:
                bar.close()

    @contextlib.contextmanager
    def steps(self, label: str) -> Iterator[Callable[[], None]]:
        """Yield a function to call at each step of one search, whose length is not known. It counts them in a bar."""
        bars: list[Any] = []
        began = time.monotonic()

        def tick() -> None:
            slow = self.progress is None and time.monotonic() - began > _QUIET_SECONDS
            if not bars and (self.progress or slow):
                bars.append(_bar(label, None, 0))
            for bar in bars:
                bar.update()

        try:
            yield tick
        finally:
            for bar in bars:
                bar.close()

    def _results(self, work: Callable[[slice], Result], parts: Sequence[slice]) -> Iterator[Result]:
        threads = min(self.threads, len(parts))
        if threads <= 1:
            yield from map(work, parts)
            return
        pool = ThreadPoolExecutor(threads, thread_name_prefix="rtfit")
        waiting: collections.deque[Future[Result]] = collections.deque()
        try:
            for part in parts:
                waiting.append(pool.submit(work, part))
                if len(waiting) > 2 * threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _bar(label: str, total: int | None, done: int) -> Any:
    from tqdm import tqdm  # Not tqdm.auto, which warns in a notebook that lacks ipywidgets.

    if total is None:
        return tqdm(desc=label, unit=" steps")
    return tqdm(desc=label, total=total, initial=done, unit=" fits", unit_scale=total > 9999)
