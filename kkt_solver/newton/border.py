"""The border of the Newton system: the step in α, β, γ, T and the ratio."""

from __future__ import annotations

import math
from typing import NamedTuple

from kkt_solver.jit import inlined
from kkt_solver.newton.records import (
    ALPHA,
    DELAY,
    P1,
    POWER,
    SERVER,
    WEIGHT,
    Cell,
    Job,
    State,
    Sums,
)
from kkt_solver.simd.elementary import rough_exp, rough_log_ratio
from kkt_solver.simd.forms import ONE, Form
from kkt_solver.simd.memory import greatest, total

Row = tuple[float, float, float, float, float]


class Excess(NamedTuple):
    """The logarithms of each total over what it should be, and the step that corrects λ."""

    bandwidth: float
    power: float
    server: float
    zeta: float
    weight_step: float


@inlined
def excess_of(cell: Cell, job: Job, state: State, sums: Sums) -> Excess:
    bandwidth, power, server = total(sums.bandwidth_hz), total(sums.power_w), total(sums.server_hz)
    zeta = total(sums.zeta)
    over_bandwidth = rough_log_ratio(bandwidth, cell.bandwidth_hz)
    over_power = rough_log_ratio(power, cell.power_w)
    over_server = 0.0 if job.pinned_cpu else rough_log_ratio(server, cell.server_cpu_hz)
    weight_step = 0.0
    if job.kind == P1:
        # Dinkelbach's update, with each broken constraint charged at its price. What is left of
        # the error in the cost is then of second order, so the update keeps up with Newton.
        mean_delay_s = total(sums.priced_delay) / zeta
        cost = total(sums.energy_j) + state.delay_price * mean_delay_s
        charge = (
            state.alpha * bandwidth * over_bandwidth
            + state.beta * power * over_power
            + state.gamma * server * over_server
        )
        if state.delay_s >= job.deadline_s:
            charge += max(zeta - state.delay_price, 0.0) * (mean_delay_s - state.delay_s)
        charged = cost + min(max(charge, -0.5 * cost), cost)
        weight_step = rough_log_ratio(charged, state.weight * total(sums.utility))
    over_zeta = rough_log_ratio(zeta, state.delay_price)
    return Excess(over_bandwidth, over_power, over_server, over_zeta, weight_step)


@inlined
def border_squares(job: Job, state: State, excess: Excess) -> float:
    """Return the sum of the squared residuals. A constraint with no price may be slack."""
    power = excess.power if state.beta > 0 else max(excess.power, 0.0)
    server = excess.server if state.gamma > 0 else max(excess.server, 0.0)
    zeta = excess.zeta if state.delay_s < job.deadline_s else min(excess.zeta, 0.0)
    return excess.bandwidth**2 + power**2 + server**2 + zeta**2 + excess.weight_step**2


@inlined
def _row(
    change: Form, amount: float, excess: float, scales: tuple[float, float, float, float]
) -> Row:
    """Return the linearised equation of one total: four coefficients, then the constant."""
    per = 1 / amount
    return (
        per * total(change[ALPHA]),
        per * total(change[POWER]) * scales[0],
        per * total(change[SERVER]) * scales[1],
        per * total(change[DELAY]) * scales[2],
        per * total(change[ONE] + scales[3] * change[WEIGHT]) + excess,
    )


@inlined
def _less(row: Row, factor: float, pivot: Row) -> Row:
    return (
        row[0] - factor * pivot[0],
        row[1] - factor * pivot[1],
        row[2] - factor * pivot[2],
        row[3] - factor * pivot[3],
        row[4] - factor * pivot[4],
    )


@inlined
def _value(row: Row, step: tuple[float, float, float, float]) -> float:
    return row[0] * step[0] + row[1] * step[1] + row[2] * step[2] + row[3] * step[3] + row[4]


@inlined
def _solve(first: Row, second: Row, third: Row, fourth: Row) -> tuple[float, float, float, float]:
    """Solve four equations by elimination. The prices' block is definite, so needs no pivoting."""
    per_first = 1 / first[0]
    second = _less(second, second[0] * per_first, first)
    third = _less(third, third[0] * per_first, first)
    fourth = _less(fourth, fourth[0] * per_first, first)
    per_second = 1 / second[1]
    third = _less(third, third[1] * per_second, second)
    fourth = _less(fourth, fourth[1] * per_second, second)
    per_third = 1 / third[2]
    fourth = _less(fourth, fourth[2] * per_third, third)
    d = -fourth[4] / fourth[3]
    c = -(third[4] + third[3] * d) * per_third
    b = -(second[4] + second[3] * d + second[2] * c) * per_second
    return -(first[4] + first[3] * d + first[2] * c + first[1] * b) * per_first, b, c, d


@inlined
def _to_zero(price: float, scale: float) -> float:
    """Return the step in the logarithm of a marginal cost that takes its price part to 0."""
    return rough_log_ratio(max(scale - price, 1e-9 * scale), scale) if price > 0 else 0.0


@inlined
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inlined
def take_step(cell: Cell, job: Job, state: State, sums: Sums, excess: Excess) -> None:
    """Solve for the shared unknowns, and move them.

    β and γ move as parts of the users' typical marginal costs, and T as its distance from the
    least delay: the totals are nearly powers of those, and β and γ can still reach 0 exactly.
    """
    power, server, zeta = total(sums.power_w), total(sums.server_hz), total(sums.zeta)
    power_cost, server_cost = power / total(sums.power_give), server / total(sums.server_give)
    spare_s = state.delay_s - state.least_delay_s
    weight_step = _within(excess.weight_step, state.reach)
    scales = power_cost, server_cost, spare_s / state.delay_s, weight_step
    over_zeta = excess.zeta
    if over_zeta > 0.01:
        bend = min(max(job.k3 * total(sums.linear_zeta) / zeta, 0.01), 1.0)
        over_zeta = (1 - rough_exp(-bend * over_zeta)) / bend
    rows = (
        _row(sums.bandwidth_change, total(sums.bandwidth_hz), excess.bandwidth, scales),
        _row(sums.power_change, power, excess.power, scales),
        _row(sums.server_change, server, excess.server, scales),
        _row(sums.zeta_change, zeta, over_zeta, scales),
    )
    no_beta, no_gamma = _to_zero(state.beta, power_cost), _to_zero(state.gamma, server_cost)
    on_deadline = math.inf
    if job.deadline_s < math.inf:
        on_deadline = rough_log_ratio(job.deadline_s - state.least_delay_s, spare_s)

    priced_power, priced_server = state.beta > 0, state.gamma > 0
    free_delay = state.delay_s < job.deadline_s
    for _ in range(8):
        step = _solve(
            rows[0],
            rows[1] if priced_power else (0.0, 1.0, 0.0, 0.0, -no_beta),
            rows[2] if priced_server else (0.0, 0.0, 1.0, 0.0, -no_gamma),
            rows[3] if free_delay else (0.0, 0.0, 0.0, 1.0, -on_deadline),
        )
        if step[1] < no_beta if priced_power else _value(rows[1], step) > 0:
            priced_power = not priced_power
        elif (
            step[2] < no_gamma
            if priced_server
            else _value(rows[2], step) > 0 and not job.pinned_cpu
        ):
            priced_server = not priced_server
        elif step[3] > on_deadline if free_delay else _value(rows[3], step) < 0:
            free_delay = not free_delay
        else:
            break

    state.reach_0 = _next_reach(job, state.reach_0, state.last_0, step[0])
    state.reach_1 = _next_reach(job, state.reach_1, state.last_1, step[1])
    state.reach_2 = _next_reach(job, state.reach_2, state.last_2, step[2])
    state.reach_3 = _next_reach(job, state.reach_3, state.last_3, step[3])
    share = 1 / max(
        1.0,
        abs(step[0]) / state.reach_0,
        abs(step[1]) / state.reach_1,
        abs(step[2]) / state.reach_2,
        abs(step[3]) / state.reach_3,
    )
    if excess.zeta < -1 and step[3] < 0:
        corner = rough_log_ratio(
            max(greatest(sums.corner_s) - state.least_delay_s, 1e-3 * spare_s), spare_s
        )
        share = min(share, (min(corner, 0.0) - job.k4) / step[3])
    users = total(sums.squares) / job.users
    if users > job.k6:
        share *= job.k7
    state.last_0, state.last_1, state.last_2, state.last_3 = (
        share * step[0],
        share * step[1],
        share * step[2],
        share * step[3],
    )
    state.alpha_step, state.weight_step = share * step[0], weight_step
    state.alpha *= rough_exp(state.alpha_step)
    state.weight *= rough_exp(weight_step)
    state.beta_change = _price_change(state.beta, power_cost, share * step[1], no_beta)
    state.gamma_change = _price_change(state.gamma, server_cost, share * step[2], no_gamma)
    state.beta += state.beta_change
    state.gamma += state.gamma_change
    delay_change = spare_s * _expm1(share * step[3])
    if share * step[3] >= on_deadline:
        delay_change = job.deadline_s - state.delay_s
    state.delay_step = _log1p(delay_change / state.delay_s)
    state.delay_s = (
        job.deadline_s if share * step[3] >= on_deadline else state.delay_s + delay_change
    )


@inlined
def _next_reach(job: Job, reach: float, last: float, step: float) -> float:
    if last * step < 0:
        return max(job.k8 * abs(last), job.k9 * reach)
    return min(1.5 * reach, job.k2)


@inlined
def _expm1(x: float) -> float:
    return x * (1 + 0.5 * x) if abs(x) < 1e-3 else rough_exp(x) - 1


@inlined
def _log1p(x: float) -> float:
    return x * (1 - 0.5 * x) if abs(x) < 1e-3 else rough_log_ratio(1 + x, 1.0)


@inlined
def _price_change(price: float, cost: float, step: float, to_zero: float) -> float:
    return -price if step <= to_zero else max(cost * _expm1(step), -price)
