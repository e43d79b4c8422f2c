"""Try to refute the certificate, with allocations found in ways that don't use it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

import kkt_solver
from compare import solvers
from compare.validation.suite import Case, Check, NotTestableError, Suite, attempt, reference_cases
from formulations import Allocation, Scenario, Solution, Status, measure
from formulations.checker.feasibility import worst_excess
from formulations.values import Array

_SMALL_CELL = 20
_SMALL_GAP, _LARGE_GAP = 1e-6, 1e-4
_MOST_COMBINATIONS = 729
_LARGEST_FOR_IPOPT = 200
# A rival may overspend by this share, which gains far less than the bound's distance.
_ROUNDING = 1e-8


def checks(case: Case) -> Iterator[Check]:
    trial = _Trial(case.scenario)
    for claim, tolerance, error in (
        ("the gap closes", trial.gap, trial.gap_left),
        ("no other start or rung does better", trial.gap, trial.search_over_answer),
        ("no start or rung beats the bound", 0.0, trial.search_over_bound),
        ("no random point beats the bound", 0.0, trial.random_over_bound),
        ("Ipopt does not beat the bound", _SMALL_GAP, trial.ipopt_over_bound),
    ):
        yield attempt("certify", claim, tolerance, error)


class _Trial:
    """Each error is the share by which a rival's ratio is higher."""

    def __init__(self, cell: Scenario) -> None:
        self.cell = cell
        self.gap = _SMALL_GAP if len(cell) <= _SMALL_CELL else _LARGE_GAP

    def gap_left(self) -> float:
        return self._bound() / self._answer() - 1

    def search_over_answer(self) -> float:
        return _excess(self._answer(), self._searched)

    def search_over_bound(self) -> float:
        return _excess(self._bound(), self._searched)

    def random_over_bound(self) -> float:
        return _excess(self._bound(), best_of_random(self._solution))

    def ipopt_over_bound(self) -> float:
        """Ipopt uses some of the checker's allowance on the constraints, hence the tolerance."""
        bound = self._bound()
        if len(self.cell) > _LARGEST_FOR_IPOPT:
            raise NotTestableError(f"Ipopt is run on at most {_LARGEST_FOR_IPOPT} users.")
        rival = solvers.solve(self._on_chosen_rungs(), "pyomo:ipopt", time_limit_s=10)
        if rival.ucr is None:
            raise NotTestableError(f"Ipopt gave no allocation. {rival.message}")
        return _excess(bound, rival.ucr)

    @cached_property
    def _solution(self) -> Solution:
        return kkt_solver.certify(self.cell, gap=self.gap)

    @cached_property
    def _searched(self) -> float:
        return best_of_local_solves(self.cell)

    def _bound(self) -> float:
        found = self._solution
        if found.status is Status.INFEASIBLE or found.solver_status == "not covered":
            raise NotTestableError(found.message)
        if found.upper_bound is None:
            raise ArithmeticError(f"there is no bound. {found.message}")
        return found.upper_bound

    def _answer(self) -> float:
        self._bound()
        if self._solution.solver_status == "time limit":
            raise NotTestableError(self._solution.message)
        return self._solution.ucr or math.nan

    def _on_chosen_rungs(self) -> Scenario:
        cell, allocation = self.cell, self._solution.allocation
        assert allocation is not None
        lowest, highest = _holding_rungs(cell, allocation.resolution_px)
        return cell.replace(resolutions=None, resolution_min=lowest, resolution_max=highest)


def _excess(limit: float, ratio: float) -> float:
    return float(np.maximum(ratio / limit - 1, 0.0))


def best_of_local_solves(cell: Scenario) -> float:
    """Return the best ratio over many starts, and over every choice of rungs if they are few."""
    from kkt_solver.newton import solve_continuous

    best = 0.0
    for pixels in _resolutions_to_try(cell):
        held = solve_continuous(cell, bounds=(pixels, pixels))
        best = max(best, _feasible_ratio(cell, held.allocation))
        lowest, highest = _holding_rungs(cell, pixels)
        if held.allocation is not None and (lowest < highest).any():
            freed = solve_continuous(cell, start=held, bounds=(lowest, highest))
            best = max(best, _feasible_ratio(cell, freed.allocation))
    return best


def best_of_random(near: Solution, draws: int = 120) -> float:
    """Return the best ratio of random allocations, from very near this one to very far."""
    cell, centre = near.problem, near.allocation
    assert isinstance(cell, Scenario) and centre is not None
    rng, best = np.random.default_rng(0), 0.0
    budgets = cell.bandwidth_hz, cell.power_w, cell.server_cpu_hz
    for spread in np.geomspace(1e-5, 3, draws):
        b, p, s, f_server, f_device = centre * rng.lognormal(0, spread, (5, len(cell)))
        b, p, f_server = (
            shares * min(1, budget / shares.sum())
            for shares, budget in zip((b, p, f_server), budgets, strict=True)
        )
        f_device = np.minimum(f_device, cell.device_cpu_hz)
        drawn = Allocation(b, p, cell.nearest_resolution(s), f_server, f_device)
        best = max(best, _feasible_ratio(cell, drawn))
    return best


def _resolutions_to_try(cell: Scenario) -> Iterator[Array]:
    """Yield every choice of rungs and of range ends if there are few, and some random choices."""
    lowest, highest = cell.resolution_min, cell.resolution_max
    yield lowest
    if len(cell) <= _SMALL_CELL:
        ladders = zip(cell.resolutions or (None,) * len(cell), lowest, highest, strict=True)
        choices = [ladder or (low, high) for ladder, low, high in ladders]
        if math.prod(map(len, choices)) <= _MOST_COMBINATIONS:
            yield from map(np.array, itertools.product(*choices))
    rng = np.random.default_rng(0)
    for _ in range(20 if len(cell) <= _SMALL_CELL else 4):
        yield cell.nearest_resolution(lowest * (highest / lowest) ** rng.random(len(cell)) ** 2)


def _holding_rungs(cell: Scenario, pixels: Array) -> tuple[Array, Array]:
    """Return bounds that hold the users on ladders at these resolutions, and free the rest."""
    held = [ladder is not None for ladder in cell.resolutions or (None,)]
    return np.where(held, pixels, cell.resolution_min), np.where(held, pixels, cell.resolution_max)


def _feasible_ratio(cell: Scenario, allocation: Allocation | None) -> float:
    if allocation is None:
        return 0.0
    performance = measure(cell, allocation)
    excess = worst_excess(cell, allocation, performance.system_delay_s)
    return performance.ucr if excess.share <= _ROUNDING else 0.0


def _built_in_cases() -> list[Case]:
    ranges = ("paper-radio-5", "paper-literal-5", "rising-16", "edge-one-user", "mixed-30-users")
    ladders = ("4x5-0", "4x5-3", "4x5-9", "6x3-1")
    return reference_cases(
        "two-peaks",
        "deadline",
        *(f"continuous/{name}" for name in ranges),
        *(f"ladder/ladder-{name}" for name in ladders),
    )


SUITE = Suite(
    "The proven bound against enumeration, many starts, random allocations and Ipopt.",
    checks,
    _built_in_cases,
)
