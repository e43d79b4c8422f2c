"""The point that every model starts from, and measures its variables against."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from formulations.allocation import Allocation, Multipliers
from formulations.physics import Performance, Stages, cycles, equal_shares, measure
from formulations.scenario import Scenario
from formulations.subproblem import Problem, Subproblem, scenario_of
from formulations.utility import FAMILIES, LogUtility, RatedUtility
from formulations.values import Array

_POWER_LEVELS = 0.25 ** np.arange(12)


class Start(NamedTuple):
    """A rough allocation and what it gives. In SI units the terms span 40 orders of magnitude."""

    allocation: Allocation
    rate_bps: Array
    snr: Array
    delay_s: Stages
    energy_j: Stages
    system_delay_s: float
    utility: float
    cost: float
    #: The part of each user's workload that grows with the resolution.
    pixel_share: Array


def rough_start(problem: Problem) -> Start:
    """Share the bandwidth equally, and give all users one power and one frequency."""
    cell = scenario_of(problem)
    s = problem.resolution_px if isinstance(problem, Subproblem) else cell.resolution_min
    even = _with_common_frequencies(cell, equal_shares(cell, s))
    levels = [even._replace(power_w=even.power_w * level) for level in _POWER_LEVELS]
    return start_at(cell, max(levels, key=lambda at: objective_at(problem, at)))


def objective_at(problem: Problem, allocation: Allocation) -> float:
    """Return P5's objective or P1's ratio."""
    if isinstance(problem, Subproblem):
        return problem.objective(allocation)
    return measure(problem, allocation).ucr


def _with_common_frequencies(cell: Scenario, limits: Allocation) -> Allocation:
    work = cycles(cell, limits.resolution_px)

    def frequency(delay_share: float, capacitance: float | Array) -> float:
        energy_cost = cell.energy_weight * np.sum(capacitance * work)
        return np.cbrt(cell.delay_weight * delay_share * work.max() / (2 * energy_cost))

    server = frequency(cell.server_delay_share, cell.server_capacitance)
    device = frequency(cell.device_delay_share, cell.device_capacitance)
    return limits._replace(
        server_cpu_hz=np.minimum(server, limits.server_cpu_hz),
        device_cpu_hz=np.minimum(device, limits.device_cpu_hz),
    )


def start_at(cell: Scenario, allocation: Allocation) -> Start:
    b, p, s, _, _ = allocation
    gives: Performance = measure(cell, allocation)
    pixel_flops = cell.flops_coefficient * s**cell.flops_exponent
    return Start(
        allocation,
        gives.rate_bps,
        snr=cell.gain * p / (cell.noise_w_per_hz * b),
        delay_s=gives.delay_s,
        energy_j=gives.energy_j,
        system_delay_s=gives.system_delay_s,
        utility=float(np.abs(gives.utility).sum()) or 1.0,
        cost=gives.cost,
        pixel_share=pixel_flops / (pixel_flops + cell.flops_base),
    )


def transform_terms(problem: Subproblem, start: Start) -> tuple[Array, Array]:
    """Return P5's [(p + p_cir)·s·μ·Λ]²·z and 1/(4·(r·ν)²·z) at the start, in joules."""
    return problem._radio_terms(start.allocation.power_w, start.rate_bps)


def utility_expression(
    cell: Scenario, start: Start, rate: Any, resolution: Any, math: Any, user: int | None = None
) -> Any:
    """Return priority·U, of a rate and a resolution given as multiples of the start's.

    `math` and `user` are those of `Utility.expression`.
    """

    def times(coefficients: Array, factor: Any) -> Any:
        if user is None:
            return math.multiply(coefficients, factor)
        return float(coefficients[user]) * factor

    def mine(values: Array) -> Any:
        return values if user is None else float(values[user])

    utility, r, s = cell.utility, start.rate_bps, start.allocation.resolution_px
    if not isinstance(utility, RatedUtility) or type(utility) not in FAMILIES.values():
        value = utility.expression(times(r, rate), times(s, resolution), math, user)
        return times(cell.priority, value)
    # The families are functions of 1 + x, which may be 1e9, so that gets its own scale.
    at_start = 1 + utility.per_pixel * s + utility.per_bps * r
    growth = (
        mine(1 / at_start)
        + times(utility.per_pixel * s / at_start, resolution)
        + times(utility.per_bps * r / at_start, rate)
    )
    weight = cell.priority * utility.kappa
    if isinstance(utility, LogUtility):
        return mine(weight * np.log(at_start)) + times(weight, math.log(growth))
    return mine(weight) - times(weight / at_start, growth**-1)


def in_si_units(
    cell: Scenario,
    allocation: Allocation,
    y: float,
    budget_prices: tuple[float, float, float],
    zeta: Array,
) -> Multipliers:
    """Return the paper's multipliers, from the utility that each whole budget is worth."""
    alpha, beta, gamma = np.maximum(budget_prices, 0).tolist()
    zeta = np.maximum(zeta, 0)
    f, work = allocation.device_cpu_hz, cycles(cell, allocation.resolution_px)
    saved = zeta * cell.device_delay_share * work / f**2
    spent = 2 * y * cell.energy_weight * cell.device_capacitance * work * f
    at_limit = f > (1 - 1e-3) * cell.device_cpu_hz
    beyond_weight = float(zeta.sum()) - y * cell.delay_weight
    return Multipliers(
        alpha / cell.bandwidth_hz,
        beta / cell.power_w,
        gamma / cell.server_cpu_hz,
        delta=np.where(at_limit, np.maximum(saved - spent, 0), 0),
        zeta=zeta,
        deadline_price=0.0 if cell.max_delay_s is None else max(beyond_weight, 0.0),
    )
