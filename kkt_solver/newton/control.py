"""Between two passes: has the search converged, gone astray, or what is its next step?"""

from __future__ import annotations

import math

from kkt_solver.jit import inlined
from kkt_solver.newton.border import border_squares, excess_of, take_step
from kkt_solver.newton.records import DONE, FINISH, LINEARISE, P5, SURVEY, Cell, Job, State, Sums
from kkt_solver.newton.start import begin, first_prices
from kkt_solver.newton.strategy import LAST, attempt_of, set_smoothing
from kkt_solver.simd.memory import Pointer, greatest, total

#: Every condition holds to this, relative to its own terms, when the search ends.
TOLERANCE = 2e-9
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
    # The fourth powers give a norm that bounds the worst user, and grows little with their number.
    error = math.sqrt(border_squares(job, state, excess) + math.sqrt(total(sums.fourth_powers)))
    state.error = error
    attempt = attempt_of(state)
    spent = state.steps >= attempt.most_passes or not error < math.inf
    good_enough = error <= _ROUNDING_FLOOR and state.smoothing == 0
    ending = late or (spent and (good_enough or state.attempt == LAST))
    if state.phase == FINISH and (error <= TOLERANCE or ending):
        _report(cell, job, state, sums)
    elif ending:
        state.phase, state.moving = FINISH, False
    elif spent:
        begin(cell, job, state, trusts, int(state.attempt) + 1)
    elif state.phase == FINISH:
        state.phase, state.moving = LINEARISE, False
        state.finish_below = min(0.1 * state.finish_below, 0.1 * error)
    else:
        take_step(cell, job, state, trusts, sums, excess)
        state.moving = True
        if state.smoothing > 0:
            if error < attempt.shrink_below:
                set_smoothing(job, state, state.smoothing * attempt.shrink)
        elif error < state.finish_below:
            state.phase = FINISH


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
