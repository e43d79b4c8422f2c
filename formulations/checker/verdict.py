"""From a solver's numbers to a status."""

from __future__ import annotations

import math
from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from formulations.allocation import Allocation, Multipliers
from formulations.checker.bounds import delay_floor, dual_gap, tangent_gap
from formulations.checker.conditions import Conditions, Residuals, conditions_at
from formulations.checker.feasibility import (
    FEASIBILITY_TOLERANCE,
    UnusableError,
    usable,
    worst_excess,
)
from formulations.checker.recovery import balanced, estimates
from formulations.physics import Performance, measure
from formulations.subproblem import Subproblem, scenario_of

if TYPE_CHECKING:
    from formulations.solution import Solution

DEFAULT_TOLERANCE = 1e-6
# A ratio this far above a bound refutes the bound, and so proves nothing.
_REFUTING = 10 * FEASIBILITY_TOLERANCE


class Status(StrEnum):
    """The checker's verdict on the returned numbers, never the solver's word."""

    OPTIMAL = "optimal"
    STATIONARY = "stationary"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
    TIMEOUT = "timeout"
    UNAVAILABLE = "unavailable"


class Verdict(NamedTuple):
    status: Status
    reason: str = ""
    multipliers: Multipliers | None = None
    residuals: Residuals | None = None
    gap: float | None = None
    shortest_delay_s: float | None = None


class Admitted(NamedTuple):
    """An allocation that keeps every constraint, and what it gives."""

    allocation: Allocation
    performance: Performance
    objective: float
    feasibility: float


# Any overflow or NaN fails the comparisons that a good status needs.
@np.errstate(all="ignore")
def admit(solution: Solution) -> Admitted | Verdict:
    """Check the constraints and recompute the objective, or say why there is none."""
    problem = solution.problem
    if solution.allocation is None:
        excused = solution.failure in (Status.TIMEOUT, Status.UNAVAILABLE)
        return Verdict(Status(solution.failure) if excused else Status.FAILED)
    try:
        allocation = usable(problem, solution.allocation)
    except UnusableError as error:
        return Verdict(Status.FAILED, str(error))
    performance = measure(scenario_of(problem), allocation)
    excess = worst_excess(problem, allocation, performance.system_delay_s)
    if excess.share > FEASIBILITY_TOLERANCE:
        reason = f"The allocation breaks {excess.constraint} by {excess.share:.3g} of its size."
        return Verdict(Status.FAILED, reason, residuals=Residuals(excess.share, *[np.nan] * 3))
    if not (math.isfinite(performance.ucr) and math.isfinite(performance.cost)):
        return Verdict(Status.FAILED, "The allocation has no finite cost.")
    objective = performance.ucr
    if isinstance(problem, Subproblem):
        utility = float(performance.utility.sum())
        objective = utility - problem.y * problem._cost(allocation, performance)
    return Admitted(allocation, performance, objective, excess.share)


@np.errstate(all="ignore")
def judge(solution: Solution, admission: Admitted | Verdict) -> Verdict:
    """Say what the numbers show, given what `admit` made of them."""
    if isinstance(admission, Admitted):
        return _of_answer(solution, admission)
    return _of_deadline(solution) or admission


def _of_deadline(solution: Solution) -> Verdict | None:
    """Return INFEASIBLE if the solution's fastest allocation proves it."""
    problem, cell = solution.problem, scenario_of(solution.problem)
    if solution.fastest is None or cell.max_delay_s is None:
        return None
    lowest = problem.resolution_px if isinstance(problem, Subproblem) else cell.resolution_min
    try:
        fastest = usable(problem, solution.fastest)._replace(resolution_px=lowest)
    except UnusableError:
        return None
    performance = measure(cell, fastest)
    shortest = performance.system_delay_s
    floor = delay_floor(cell, fastest, performance)
    attained = worst_excess(problem, fastest, None).share <= FEASIBILITY_TOLERANCE
    if not (attained and floor > cell.max_delay_s and floor > shortest * (1 - DEFAULT_TOLERANCE)):
        return None
    reason = (
        f"No allocation meets max_delay_s = {cell.max_delay_s:g}. "
        f"The shortest delay that can be met is {shortest:.7g} s."
    )
    return Verdict(Status.INFEASIBLE, reason, shortest_delay_s=shortest)


def _of_answer(solution: Solution, answer: Admitted) -> Verdict:
    problem, bound = solution.problem, solution.upper_bound
    conditions = conditions_at(problem, answer.allocation, answer.performance)
    prices, residuals = _best_prices(solution, conditions, answer.feasibility)
    if isinstance(problem, Subproblem):
        gap = _p5_gap(problem, answer.allocation, conditions, prices, solution.tolerance)
        proven = gap is not None and gap <= solution.tolerance
        status = Status.OPTIMAL if proven else Status.FEASIBLE
    else:
        gap = None if bound is None or answer.objective <= 0 else bound / answer.objective - 1
        status = _p1_status(gap, residuals, solution.tolerance)
    return Verdict(status, "", prices, residuals, gap)


def _shortfall(residuals: Residuals) -> float:
    """Turn the residuals into a cautious estimate of the share left on the table."""
    return float(np.maximum(10 * residuals.stationarity**2, residuals.complementarity))


def _p1_status(gap: float | None, residuals: Residuals, tolerance: float) -> Status:
    if gap is not None and -_REFUTING <= gap <= tolerance:
        return Status.OPTIMAL
    return Status.STATIONARY if _shortfall(residuals) <= tolerance else Status.FEASIBLE


def _p5_gap(
    problem: Subproblem,
    allocation: Allocation,
    conditions: Conditions,
    prices: Multipliers | None,
    tolerance: float,
) -> float | None:
    if prices is None:
        return None
    prices = balanced(conditions, prices)
    gap = tangent_gap(conditions, prices)
    if not gap <= tolerance * conditions.utility:
        gap = np.fmin(gap, dual_gap(problem, allocation, conditions, prices))
    return max(float(gap), 0.0) / conditions.utility if np.isfinite(gap) else None


def _best_prices(
    solution: Solution, conditions: Conditions, feasibility: float
) -> tuple[Multipliers | None, Residuals]:
    """Return the solver's multipliers if they pass with room to spare, else the best found."""
    best: tuple[Multipliers | None, Residuals] = None, Residuals(feasibility, *[np.inf] * 3)
    for prices in _candidates(solution.solver_multipliers, conditions):
        residuals = conditions.residuals(prices, feasibility)
        if _shortfall(residuals) < _shortfall(best[1]):
            best = prices, residuals
        if _shortfall(residuals) <= min(solution.tolerance, DEFAULT_TOLERANCE) / 100:
            break
    return best


def _candidates(claimed: Multipliers | None, conditions: Conditions) -> Iterator[Multipliers]:
    if claimed is not None and (prices := _dual_feasible(claimed, conditions)) is not None:
        yield prices
    yield from estimates(conditions)


def _dual_feasible(claimed: Multipliers, conditions: Conditions) -> Multipliers | None:
    """Return the solver's multipliers raised to 0, or None if they are not even numbers."""
    try:
        alpha, beta, gamma, deadline_price = (
            max(float(price), 0.0) for price in (*claimed[:3], claimed.deadline_price)
        )
        delta, zeta = (np.asarray(price, dtype=float).clip(min=0) for price in claimed[3:5])
    except (TypeError, ValueError, AttributeError):
        return None
    if not delta.shape == zeta.shape == conditions.delay_slack.shape or not zeta.sum() > 0:
        return None
    return Multipliers(alpha, beta, gamma, delta, zeta, deadline_price)
