"""Good rungs for any utility, from local solves with each ladder relaxed to a range."""

from __future__ import annotations

import heapq
import itertools
import time
from bisect import bisect_left, bisect_right

import numpy as np

from formulations import Scenario, Solution, measure
from formulations.values import Array
from kkt_solver.certificate.incumbent import Incumbent
from kkt_solver.newton import fastest_allocation, solve_continuous

# A relaxation must beat the best rungs by this share to be worth dividing.
_WORTHWHILE = 1e-7


def branches_allowed(size: int) -> int:
    """Limit a search that proves nothing. It is a count, so that the answer can be repeated."""
    return max(4, 20_000 // (size + 40))


def first_allocation(best: Incumbent, start: Solution | None) -> Solution:
    """Give `best` a feasible allocation if there is one, and return the relaxed solution."""
    cell = best.scenario
    relaxed = solve_continuous(cell, start=start, pinned_cpu=best.pinned_cpu)
    if relaxed.allocation is None and relaxed.fastest is not None:
        return relaxed
    if cell.resolutions is None:
        best.offer(relaxed)
    elif relaxed.allocation is not None:
        _round(best, relaxed)
    if cell.resolutions is not None and start is not None and start.allocation is not None:
        best.try_rungs(cell.nearest_resolution(start.allocation.resolution_px), start)
    if best.solution.allocation is None:
        best.try_rungs(cell.resolution_min, None)
    if best.solution.allocation is None:
        fastest = fastest_allocation(cell, cell.resolution_min, pinned_cpu=best.pinned_cpu)
        best.offer(Solution(cell, fastest))
    return relaxed


def branch_on_rungs(best: Incumbent, relaxed: Solution, stop_at: float) -> None:
    """Branch and bound, trusting each local optimum of a relaxation as if it were a bound."""
    cell, order = best.scenario, itertools.count()
    waiting = [(-_ratio(relaxed), next(order), relaxed, cell.resolution_min, cell.resolution_max)]
    for _ in range(branches_allowed(len(cell))):
        if not waiting or time.perf_counter() > stop_at:
            return
        _, _, relaxed, lowest, highest = heapq.heappop(waiting)
        if _ratio(relaxed) <= best.ucr * (1 + _WORTHWHILE):
            return
        _round(best, relaxed)
        for bounds in _either_side(cell, relaxed, lowest, highest):
            side = solve_continuous(cell, start=relaxed, bounds=bounds, pinned_cpu=best.pinned_cpu)
            heapq.heappush(waiting, (-_ratio(side), next(order), side, *bounds))


def _round(best: Incumbent, relaxed: Solution) -> None:
    """Offer the nearest rungs, or those below: going up can cost far more, or miss a deadline."""
    assert relaxed.allocation is not None
    below, above = _rungs_around(best.scenario, relaxed.allocation.resolution_px)
    nearest = best.scenario.nearest_resolution(relaxed.allocation.resolution_px)
    best.try_rungs(nearest, relaxed)
    if ((nearest == above) & (above > below)).any():
        best.try_rungs(below, relaxed)


def _either_side(
    cell: Scenario, relaxed: Solution, lowest: Array, highest: Array
) -> list[tuple[Array, Array]]:
    """Return the bounds that put the user with most at stake under, then over, their resolution."""
    assert relaxed.allocation is not None
    wanted = relaxed.allocation.resolution_px
    below, above = _rungs_around(cell, wanted)
    utility = np.abs(measure(cell, relaxed.allocation).utility)
    stake = np.log(wanted / below) * np.log(above / wanted) * (utility + 1e-3 * utility.max())
    n = stake.argmax()
    if not stake[n] > 0:
        return []
    capped, raised = highest.copy(), lowest.copy()
    capped[n], raised[n] = below[n], above[n]
    return [(lowest, capped), (raised, highest)]


def _rungs_around(cell: Scenario, wanted_px: Array) -> tuple[Array, Array]:
    """Return the allowed resolutions next under and next over; both are the same on a rung."""
    below, above = wanted_px.copy(), wanted_px.copy()
    for n, (ladder, px) in enumerate(zip(cell.resolutions or (), wanted_px.tolist(), strict=False)):
        if ladder is not None:
            below[n] = ladder[max(bisect_right(ladder, px * (1 + 1e-12)) - 1, 0)]
            above[n] = ladder[min(bisect_left(ladder, px * (1 - 1e-12)), len(ladder) - 1)]
    return below, above


def _ratio(relaxed: Solution) -> float:
    if relaxed.allocation is None or relaxed.details is None:
        return 0.0
    return float(relaxed.details["ucr"])
