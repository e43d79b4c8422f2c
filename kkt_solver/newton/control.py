"""Between two passes: has the search converged, gone astray, or what is its next step?"""

from __future__ import annotations

import math

from kkt_solver.jit import inlined
from kkt_solver.newton.border import border_squares, excess_of, take_step
from kkt_solver.newton.records import (
    DONE,
    FINISH,
    LINEARISE,
    P1,
    P5,
    SURVEY,
    Cell,
    Job,
    State,
    Sums,
)
from kkt_solver.newton.start import first_prices
from kkt_solver.simd.memory import greatest, total

#: Every condition holds to this, relative to its own terms, when the search ends.
TOLERANCE = 1e-9


@inlined
def decide(cell: Cell, job: Job, state: State, sums: Sums, late: bool) -> None:
    state.passes += 1
    if state.steps == 0:
        state.least_delay_s = greatest(sums.least_delay_s)
    state.steps += 1
    if state.phase == SURVEY:
        first_prices(cell, job, state, sums)
        return
    excess = excess_of(cell, job, state, sums)
    squares = border_squares(job, state, excess)
    state.error = math.sqrt(squares + math.sqrt(total(sums.fourth_powers)))
    state.merit = squares + total(sums.squares) / job.users
    if state.phase == FINISH:
        if state.error <= TOLERANCE or state.steps > 100 or late:
            _report(cell, job, state, sums)
        else:
            state.phase, state.moving, state.resolutions_free = LINEARISE, 0, 1
        return
    take_step(cell, job, state, sums, excess)
    state.moving, state.exact = 1, state.error < 1e-2
    if (
        (state.error < 5e-5 and (state.resolutions_free or job.kind != P1))
        or state.steps >= 100
        or late
    ):
        state.phase = FINISH
    if state.merit < job.k5:
        state.resolutions_free = 1


@inlined
def _report(cell: Cell, job: Job, state: State, sums: Sums) -> None:
    price = 1 / state.weight if state.weight > 0 else 1.0
    job.alpha, job.beta, job.gamma = price * state.alpha, price * state.beta, price * state.gamma
    surplus = total(sums.zeta) - state.delay_price
    job.deadline_price = price * max(surplus, 0.0) if state.delay_s >= job.deadline_s else 0.0
    job.delay_s = greatest(sums.longest_delay_s)
    cost = cell.energy_weight * total(sums.energy_j) + cell.delay_weight * job.delay_s
    job.ratio = job.y if job.kind == P5 else total(sums.utility) / cost
    job.passes, job.error = state.passes, state.error
    state.phase = DONE
