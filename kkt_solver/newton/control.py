"""Between two passes: has the search converged, gone astray, or what is its next step?"""

from __future__ import annotations

import math

from kkt_solver.jit import inlined
from kkt_solver.newton.border import Excess, border_squares, excess_of, take_step
from kkt_solver.newton.records import (
    CHUNK,
    DONE,
    FINISH,
    LINEARISE,
    P5,
    SURVEY,
    Cell,
    Job,
    State,
    Sums,
)
from kkt_solver.newton.start import begin, first_prices
from kkt_solver.newton.strategy import COLD, LAST, attempt_of, set_smoothing
from kkt_solver.simd.memory import Pointer, greatest, total

#: The search ends when no user's residuals, each relative to its own terms, have a larger norm.
TOLERANCE = 4e-9
# The budgets and the ratio are held this much tighter, since the objective follows them directly.
_BORDER_WEIGHT = 4.0
# What is misplaced may be worth this share of the utility, so the objective has nine digits.
_WORTH_LEFT = 5e-10
# From this error one more step may end the search.
_PERHAPS_LAST = 1e-3
_MANY = 8 * CHUNK
# An attempt that gets this close and no closer is held up by rounding, which another won't mend.
_ROUNDING_FLOOR = 1e-6


@inlined
def decide(cell: Cell, job: Job, state: State, trusts: Pointer, sums: Sums, late: bool) -> None:
    """Set up the next pass from the sums of the last. If `late`, end as soon as possible."""
    if state.steps == 0:
        state.least_delay_s = greatest(sums.least_delay_s)
    state.passes += 1
    state.steps += 1
    if state.phase == SURVEY:
        first_prices(cell, job, state, sums)
        return
    excess = excess_of(cell, job, state, sums)
    state.error = error = _error(job, state, sums, excess)
    attempt, state.straggling = attempt_of(state), math.inf
    spent = state.steps >= attempt.most_passes or not error < math.inf
    good_enough = error <= _ROUNDING_FLOOR and state.smoothing == 0
    ending = late or (spent and (good_enough or state.attempt == LAST))
    if state.writing and (ending or _converged(state, sums, excess)):
        _report(cell, job, state, sums)
    elif ending:
        state.phase, state.moving, state.writing = FINISH, False, True
    elif spent:
        begin(cell, job, state, trusts, int(state.attempt) + 1)
    elif state.phase == FINISH:
        state.phase, state.moving, state.writing = LINEARISE, False, False
    else:
        take_step(cell, job, state, trusts, sums, excess)
        state.moving = True
        state.writing = state.smoothing == 0 and error < _PERHAPS_LAST
        if state.writing and error < attempt.finish_below:
            state.phase = FINISH
        elif job.users >= _MANY and state.attempt <= COLD:
            state.straggling = _straggling(job, state, sums, excess)
        if error < attempt.shrink_below and state.smoothing > 0:
            set_smoothing(job, state, state.smoothing * attempt.shrink)


@inlined
def _error(job: Job, state: State, sums: Sums, excess: Excess) -> float:
    if not total(sums.squares) < math.inf:
        return math.nan
    border = _BORDER_WEIGHT**2 * border_squares(job, state, excess)
    return math.sqrt(border + greatest(sums.worst_squares))


@inlined
def _straggling(job: Job, state: State, sums: Sums, excess: Excess) -> float:
    """Once the cell as a whole is close, a user lags if they are worse than it was a step ago."""
    typical = border_squares(job, state, excess) + total(sums.squares) / job.users
    return max(typical, 1e-12) if typical < 0.3 else math.inf


@inlined
def _converged(state: State, sums: Sums, excess: Excess) -> bool:
    """Test the objective too: P5's costs, or a tight deadline's price, can dwarf the utility."""
    if state.weight == 0 or state.error < 1e-13 or not state.error <= TOLERANCE:
        return state.error <= TOLERANCE
    misplaced = (
        state.alpha * total(sums.bandwidth_hz) * abs(excess.bandwidth)
        + state.beta * total(sums.power_w) * abs(excess.power)
        + state.gamma * total(sums.server_hz) * abs(excess.server)
        + total(sums.zeta) * max(greatest(sums.longest_delay_s), state.delay_s)
        - total(sums.priced_delay)
    )
    return misplaced <= _WORTH_LEFT * state.weight * abs(total(sums.utility))


@inlined
def _report(cell: Cell, job: Job, state: State, sums: Sums) -> None:
    price = 1 / state.weight if state.weight > 0 else 1.0
    job.alpha, job.beta, job.gamma = price * state.alpha, price * state.beta, price * state.gamma
    surplus = total(sums.zeta) - state.delay_price
    job.deadline_price = price * max(surplus, 0.0) if state.delay_s >= job.deadline_s else 0.0
    job.delay_s = greatest(sums.longest_delay_s)
    cost = cell.energy_weight * total(sums.energy_j) + cell.delay_weight * job.delay_s
    job.ratio = job.y if job.kind == P5 else total(sums.utility) / cost
    job.passes, job.error = state.passes, state.error + state.smoothing
    state.phase = DONE
