"""Spreading compiled work, which holds no interpreter lock, over the processor's cores."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

Result = TypeVar("Result")

# Each holds some tens of megabytes.
_MOST_THREADS = 16


def in_threads(work: Callable[[int], Result], jobs: int, threads: int | None) -> Iterator[Result]:
    """`work(0)`, `work(1)`... in order. Few are queued at a time, so memory stays flat."""
    if threads is None:
        allowed = getattr(os, "sched_getaffinity", None)
        threads = min(_MOST_THREADS, len(allowed(0)) if allowed else os.cpu_count() or 1)
    # Once glibc has seen a block this large freed, it keeps each job's memory for the next.
    # Fetching it from the system anew would take a fifth of the time.
    np.empty(30 * 2**20, np.uint8)
    queued: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for job in range(jobs):
            queued.append(pool.submit(work, job))
            if len(queued) > 2 * threads:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
