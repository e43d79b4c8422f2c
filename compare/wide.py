"""Seeded problems over ranges far wider than any real cell, to find where a solver breaks."""

from __future__ import annotations

from typing import Any

import numpy as np

from formulations import (
    LogUtility,
    SaturatingUtility,
    Scenario,
    Solution,
    Status,
    Subproblem,
    measure,
)
from formulations.physics import equal_shares
from formulations.presets import fitted_utilities
from formulations.subproblem import Problem


def wide_problem(seed: int) -> Problem:
    """Return a P1 or (four times in ten) a P5, with 1 to 300 users; one in five has a deadline."""
    rng = np.random.default_rng([seed, 7])
    cell = _wide_cell(rng, int(_spread(rng, 1, 301)))
    is_p5 = rng.random() < 0.4
    lowest = cell.resolution_min
    start = equal_shares(cell, rng.uniform(lowest, cell.resolution_max) if is_p5 else lowest)
    even = measure(cell, start)
    if rng.random() < 0.2:
        cell = cell.replace(max_delay_s=even.system_delay_s * _spread(rng, 0.3, 10))
    if not is_p5:
        return cell
    tight = Subproblem.around(cell, start, even.ucr * _spread(rng, 0.01, 100))
    return tight.replace(z=tight.z * _spread(rng, 0.01, 100, len(cell)))


def fault_of(solution: Solution) -> str:
    """Return what is wrong with an answer, or nothing if it is verified to full accuracy."""
    if solution.status == Status.INFEASIBLE:
        return ""
    wanted = Status.OPTIMAL if solution.kind == "p5" else Status.STATIONARY
    if solution.status != wanted or solution.residuals is None:
        return f"{solution.kind} is {solution.status}. {solution.message}"
    if not solution.residuals.termwise <= 1e-8:
        return f"a condition is off by {solution.residuals.termwise:.1e} of its terms."
    return ""


def _spread(rng: np.random.Generator, low: float, high: float, size: int | None = None) -> Any:
    """Draw evenly in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _wide_cell(rng: np.random.Generator, users: int) -> Scenario:
    def each(low: float, high: float) -> Any:
        """Draw one value for all users, or one each, with equal odds."""
        return _spread(rng, low, high, users if rng.random() < 0.5 else None)

    loss_db = rng.normal(rng.uniform(60, 160), rng.uniform(0, 25), users).clip(20, 200)
    lowest = each(1e4, 1e7)
    return Scenario(
        gain=10 ** (-loss_db / 10),
        utility=_wide_utility(rng, users),
        bandwidth_hz=_spread(rng, 1e4, 1e12),
        power_w=_spread(rng, 1e-3, 1e4),
        server_cpu_hz=_spread(rng, 1e6, 1e13),
        server_capacitance=_spread(rng, 1e-30, 1e-24),
        energy_weight=_spread(rng, 1e-4, 10),
        delay_weight=_spread(rng, 1e-4, 10),
        flops_coefficient=_spread(rng, 1, 1e4),
        flops_exponent=rng.choice([1.0, 1.5, 1.5, rng.uniform(1, 2.5)]),
        flops_base=rng.choice([0.0, 8.3e10, _spread(rng, 1e6, 1e12)]),
        flops_per_cycle=_spread(rng, 1, 1e13),
        server_delay_share=_spread(rng, 1e-3, 1),
        device_delay_share=_spread(rng, 1e-3, 1),
        circuit_power_w=each(1e-4, 10) * (rng.random() > 0.1),
        device_cpu_hz=each(1e6, 1e11),
        device_capacitance=each(1e-30, 1e-24),
        frames=each(1, 1e4),
        bits_per_pixel=each(8, 48),
        compression=each(1, 1e3),
        priority=each(0.01, 100),
        resolution_min=lowest,
        resolution_max=lowest * rng.choice([1.0, 10.0, _spread(rng, 1, 1e3)]),
    )


def _wide_utility(rng: np.random.Generator, users: int) -> LogUtility | SaturatingUtility:
    fits = rng.choice(np.array(list(fitted_utilities().values())), users).T
    if rng.random() < 0.5:
        fits = fits * _spread(rng, 0.01, 100, fits.size).reshape(fits.shape)
    if rng.random() < 0.1:
        fits[1], fits[2] = _spread(rng, 1e-7, 1e-4, users), 0.0
    return (SaturatingUtility if rng.random() < 0.1 else LogUtility)(*fits)
