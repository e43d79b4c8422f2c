"""The arrays that the kernel reads and writes. Their sizes are settled here and nowhere else."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from formulations import LogUtility, Scenario
from formulations.values import Array
from kkt_solver.newton.records import CHUNK, HEAD_SIZE, SUMS_SIZE, USER_SIZE
from kkt_solver.simd.lanes import WIDTH

ANSWER_ROWS, EXCHANGE_ROWS = 7, 6
_UNUSED = np.empty((0, 0))


class Outcome(NamedTuple):
    """The last fields of `Job` after a search, and its `answer`. It can start another."""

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
    """One search: a cell, and what `Job` asks of it."""

    cell: Scenario
    #: `Job.resolutions`.
    resolutions: Array
    kind: int
    y: float
    pinned_cpu: bool
    deadline_s: float
    start: Outcome | None


#: `made(Outcome, values)` is `Outcome(*values)` in a third of the time, which shows at five users.
made: Any = tuple.__new__


class Arrays(NamedTuple):
    """What a `Job` points to. All are contiguous, and all but the first have a column a user."""

    cell: Array
    fields: Array
    utility: Array
    resolutions: Array
    start: Array
    answer: Array
    exchange: Array


def chunks_for(users: int) -> int:
    return -(-users // CHUNK)


def work_for(users: int) -> Array:
    """Return scratch memory for a cell of up to this size, with room to align it."""
    return np.empty(7 + HEAD_SIZE + -(-users // CHUNK) * SUMS_SIZE + -(-users // WIDTH) * USER_SIZE)


def arrays_for(task: Task) -> Arrays:
    """Gather a task's arrays, with no copy of its users."""
    cell, start = task.cell, task.start
    size = len(cell.ids)
    if type(cell.utility) is LogUtility:
        utility, exchange = cell.utility._coefficients, _UNUSED
    else:
        utility, exchange = np.ones((3, size)), np.empty((EXCHANGE_ROWS, size))
    earlier, answer = _UNUSED if start is None else start.answer, np.empty((ANSWER_ROWS, size))
    arrays: Arrays = made(
        Arrays, (cell._cell, cell._users, utility, task.resolutions, earlier, answer, exchange)
    )
    return arrays
