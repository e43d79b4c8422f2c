"""Running the kernel: in one call, pass by pass over threads, or over a batch."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numba import types

from kkt_solver.newton import passes
from kkt_solver.newton.buffers import (
    Buffers,
    Outcome,
    Task,
    chunks_for,
    for_many,
    for_one,
    made,
)
from kkt_solver.newton.records import BOTH_HALVES, DONE, FIRST_HALF, JOB_SIZE, SECOND_HALF, Job

# Below this many users, handing a pass to a thread takes longer than the pass.
_THREADED_USERS = 20_000
_RESULTS = slice(Job.fields["alpha"][0], Job.fields["error"][0] + 1)


@cache
def compiled() -> Callable[..., int]:
    """Return the kernel's machine code. Calling that saves numba's look at each argument's type."""
    vector, table = types.float64[::1], types.float64[:, ::1]
    run: Any = passes.run
    return run.compile((types.intp,) * 3 + (vector,) * 2 + (table,) * 6 + (vector,))


def search(task: Task, threads: int | None = 1, stop_at: float | None = None) -> Outcome:
    """Run Newton's method on one task, giving up at `stop_at` on `time.perf_counter`'s clock."""
    buffers = for_one(task)
    if buffers.exchange.size or len(task.cell.ids) >= _THREADED_USERS:
        _search_by_passes(task, buffers, threads, stop_at)
    else:
        compiled()(passes.SOLVE, 0, 1, *buffers)
    outcome: Outcome = made(Outcome, (*buffers.jobs.tolist()[_RESULTS], buffers.answer))
    return outcome


def search_many(tasks: Sequence[Task]) -> list[Outcome]:
    """Run cold tasks with the logarithmic utility in one call, during which other threads can run."""
    buffers = for_many(tasks)
    compiled()(passes.SOLVE, 0, len(tasks), *buffers)
    outcomes = []
    for job in buffers.jobs.reshape(-1, JOB_SIZE).tolist():
        first, last = int(job[0]), int(job[0] + job[1])
        outcomes.append(made(Outcome, (*job[_RESULTS], buffers.answer[:, first:last].copy())))
    return outcomes


def _search_by_passes(
    task: Task, buffers: Buffers, threads: int | None, stop_at: float | None
) -> None:
    run, users = compiled(), len(task.cell)
    halves = (FIRST_HALF, SECOND_HALF) if buffers.exchange.size else (BOTH_HALVES,)
    with _sharing(chunks_for(users), threads if users >= _THREADED_USERS else 1) as share:
        phase = run(passes.BEGIN, 0, 0, *buffers)
        while phase != DONE:
            for half in halves:
                if half == SECOND_HALF:
                    _evaluate_utility(task, buffers)
                share(lambda first, last, half=half: run(half, first, last, *buffers))
            late = stop_at is not None and time.perf_counter() > stop_at
            phase = run(passes.GIVE_UP if late else passes.DECIDE, 0, 0, *buffers)


def _evaluate_utility(task: Task, buffers: Buffers) -> None:
    rate_bps, resolution_px = buffers.exchange[:2].copy()
    # A step that has gone astray may bring NaN, which the search notices and recovers from.
    with np.errstate(all="ignore"):
        derivatives = task.cell.utility.derivatives(rate_bps, resolution_px)
    for row, values in zip(buffers.exchange, derivatives, strict=True):
        row[:] = values


@contextmanager
def _sharing(items: int, threads: int | None) -> Iterator[Callable[[Callable[..., Any]], None]]:
    """Yield a function that calls work(first, last) on shares of the items, and waits for all."""
    threads = min(items, threads or cores())
    if threads == 1:
        yield lambda work: work(0, items)
        return
    # More shares than threads, so that a thread that is held up does not hold up the pass.
    shares = min(items, 8 * threads)
    edges = [items * i // shares for i in range(shares + 1)]
    with ThreadPoolExecutor(threads) as pool:

        def share(work: Callable[..., Any]) -> None:
            list(pool.map(work, edges[:-1], edges[1:]))

        yield share


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
