"""The best allocation found so far."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from formulations import Allocation, Multipliers, Scenario, Solution, measure
from formulations.checker.feasibility import UnusableError, usable, worst_excess
from formulations.physics import rate_bps
from formulations.values import Array
from kkt_solver.newton import solve_continuous

# Far under the checker's allowance, so that no ratio is gained by overspending.
_ALLOWED_EXCESS = 1e-8
# Under a deadline equal to the shortest delay, the local solver takes up to this much longer.
_ALLOWED_LATENESS = 3e-7


class Incumbent:
    """Keeps an allocation only after measuring it and checking its constraints."""

    def __init__(self, scenario: Scenario, pinned_cpu: bool) -> None:
        self.scenario, self.pinned_cpu = scenario, pinned_cpu
        self.solution = Solution(scenario, None)
        self.ucr, self.utility, self.delay_s = 0.0, np.nan, np.nan
        self.on_ladder = np.array([rungs is not None for rungs in scenario.resolutions or (None,)])
        self._tried: set[int] = set()

    def offer(self, solution: Solution, allowed_lateness: float = _ALLOWED_LATENESS) -> bool:
        """Keep the solution if it is feasible and better; say whether it was."""
        if solution.allocation is None:
            return False
        try:
            allocation = usable(self.scenario, solution.allocation)
        except UnusableError:
            return False
        performance = measure(self.scenario, allocation)
        if not self.ucr * (1 + 1e-12) < performance.ucr < np.inf:
            return False
        lateness = performance.system_delay_s / (self.scenario.max_delay_s or np.inf) - 1
        excess = worst_excess(self.scenario, allocation, None).share
        if not (excess <= _ALLOWED_EXCESS and lateness <= allowed_lateness):
            return False
        self.solution, self.ucr = solution, performance.ucr
        self.utility, self.delay_s = float(performance.utility.sum()), performance.system_delay_s
        return True

    def try_rungs(self, resolution_px: Array, start: Solution | None) -> bool:
        """Offer the local optimum with the users on ladders held at these resolutions."""
        cell = self.scenario
        bounds = (
            np.where(self.on_ladder, resolution_px, cell.resolution_min),
            np.where(self.on_ladder, resolution_px, cell.resolution_max),
        )
        return self.offer(
            solve_continuous(cell, start=start, bounds=bounds, pinned_cpu=self.pinned_cpu)
        )

    def try_near(self, guess: Allocation, prices: Multipliers) -> None:
        """Offer the local optimum next to a guess, unless much the same guess has been tried."""
        b, p, s = guess[:3]
        place = np.where(self.on_ladder, s, np.round(20 * np.log(s)))
        rates = np.round(4 * np.log(rate_bps(self.scenario, b, p)))
        signature = hash(place.tobytes() + rates.tobytes())
        if signature not in self._tried:
            self._tried.add(signature)
            # A start that is a little late must still count as feasible, or it would be ignored.
            self.try_rungs(s, _fitted(self._without_deadline, guess, prices))

    def try_exactly(self, guess: Allocation, prices: Multipliers) -> None:
        """Offer the guess itself, cut down to the budgets, and polish it if it is the best."""
        fitted = _fitted(self.scenario, guess, prices)
        if self.offer(fitted, _ALLOWED_EXCESS):
            self.try_rungs(guess.resolution_px, fitted)

    @cached_property
    def _without_deadline(self) -> Scenario:
        cell = self.scenario
        return cell if cell.max_delay_s is None else cell.replace(max_delay_s=None)


def _fitted(cell: Scenario, guess: Allocation, prices: Multipliers) -> Solution:
    allocation = guess._replace(
        bandwidth_hz=_within(guess.bandwidth_hz, cell.bandwidth_hz),
        power_w=_within(guess.power_w, cell.power_w),
        server_cpu_hz=_within(guess.server_cpu_hz, cell.server_cpu_hz),
    )
    return Solution(cell, allocation, solver_multipliers=prices)


def _within(shares: Array, budget: float) -> Array:
    return shares * min(1.0, budget / float(shares.sum()))
