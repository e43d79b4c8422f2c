"""The arrays that the kernel reads and writes. Their sizes are settled here and nowhere else."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from formulations import LogUtility, Scenario
from formulations.values import Array
from kkt_solver.newton.records import CHUNK, HEAD_SIZE, JOB_SIZE, SUMS_SIZE, USER_SIZE
from kkt_solver.simd.lanes import WIDTH

ANSWER_ROWS, EXCHANGE_ROWS = 7, 6
_UNUSED = np.empty((0, 0))
_WARM_JOB = struct.Struct(f"{JOB_SIZE}d")
_COLD_JOB = struct.Struct(f"6d{8 * (JOB_SIZE - 6)}x")


class Outcome(NamedTuple):
    """The last fields of `Job` after a search, and `Tables.answer`. It can start another."""

    alpha: float
    beta: float
    gamma: float
    deadline_price: float
    delay_s: float
    #: The y that the multipliers belong to.
    ratio: float
    passes: float
    error: float
    answer: Array


class Task(NamedTuple):
    """One search: a cell, and the first fields of `Job`."""

    cell: Scenario
    #: `Tables.resolutions`.
    resolutions: Array
    kind: int
    y: float
    pinned_cpu: bool
    start: Outcome | None
    deadline_s: float


class Buffers(NamedTuple):
    """The array arguments of `passes.run`, all contiguous."""

    jobs: Array
    cells: Array
    users: Array
    utility: Array
    resolutions: Array
    start: Array
    answer: Array
    exchange: Array
    work: Array


#: `made(Outcome, values)` is `Outcome(*values)` in a third of the time, which shows at five users.
made: Any = tuple.__new__


def chunks_for(users: int) -> int:
    return -(-users // CHUNK)


def work_for(users: int) -> Array:
    """Return scratch memory for a cell of this size, with room to align it."""
    return np.empty(7 + HEAD_SIZE + -(-users // CHUNK) * SUMS_SIZE + -(-users // WIDTH) * USER_SIZE)


def _job(task: Task, first_user: int, users: int) -> bytes:
    _, _, kind, y, pinned_cpu, start, deadline_s = task
    if start is None:
        return _COLD_JOB.pack(first_user, users, kind, y, deadline_s, pinned_cpu)
    return _WARM_JOB.pack(first_user, users, kind, y, deadline_s, pinned_cpu, True, *start[:-1])


def for_one(task: Task) -> Buffers:
    """Lay out one task, with no copy of its users."""
    cell, start = task.cell, task.start
    size = len(cell.ids)
    if type(cell.utility) is LogUtility:
        utility, exchange = cell.utility._coefficients, _UNUSED
    else:
        utility, exchange = np.ones((3, size)), np.empty((EXCHANGE_ROWS, size))
    arrays = (
        np.frombuffer(bytearray(_job(task, 0, size))),
        cell._cell,
        cell._users,
        utility,
        task.resolutions,
        _UNUSED if start is None else start.answer,
        np.empty((ANSWER_ROWS, size)),
        exchange,
        work_for(size),
    )
    buffers: Buffers = made(Buffers, arrays)
    return buffers


def for_many(tasks: Sequence[Task]) -> Buffers:
    """Lay out cold tasks with the logarithmic utility side by side."""
    sizes = [len(task.cell.ids) for task in tasks]
    firsts = np.cumsum([0, *sizes]).tolist()
    return Buffers(
        np.frombuffer(bytearray().join(map(_job, tasks, firsts, sizes))),
        np.concatenate([task.cell._cell for task in tasks]),
        np.concatenate([task.cell._users for task in tasks], axis=1),
        np.concatenate([task.cell.utility._coefficients for task in tasks], axis=1),  # type: ignore[attr-defined]
        np.concatenate([task.resolutions for task in tasks], axis=1),
        _UNUSED,
        np.empty((ANSWER_ROWS, firsts[-1])),
        _UNUSED,
        work_for(max(sizes)),
    )
