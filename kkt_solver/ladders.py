"""P1 on resolution ladders: what `kkt_solver.solve` does when a user has a list of resolutions.

Rounding the relaxed optimum gives the start. The certificate's search then improves on it, for a
limited number of branches; for a utility that it doesn't cover, a search over relaxations does.
"""

from __future__ import annotations

import math
import time

from formulations import Scenario, Solution
from kkt_solver.certificate.incumbent import Incumbent
from kkt_solver.certificate.rounding import branch_on_rungs, branches_allowed, first_allocation
from kkt_solver.certificate.search import Search
from kkt_solver.certificate.user import COVERED_UTILITIES

__all__ = ["solve"]

_GAP = 5e-7


def solve(
    scenario: Scenario, *, start: Solution | None = None, time_limit_s: float | None = None
) -> Solution:
    """Choose everyone's rung, with the best allocation for it. `certify` adds a proof."""
    began = time.perf_counter()
    best = best_resolutions(scenario, start=start, time_limit_s=time_limit_s)
    return best.replace(solver="kkt", solve_s=time.perf_counter() - began)


def best_resolutions(
    scenario: Scenario,
    *,
    pinned_cpu: bool = False,
    start: Solution | None = None,
    time_limit_s: float | None = None,
) -> Solution:
    """Search ranges and ladders alike for the highest peak, with the CPUs free or held fixed."""
    stop_at = math.inf if time_limit_s is None else time.perf_counter() + time_limit_s
    best = Incumbent(scenario, pinned_cpu)
    relaxed = first_allocation(best, start)
    if best.solution.allocation is None:
        return relaxed.replace(allocation=None)
    if type(scenario.utility) in COVERED_UTILITIES:
        Search(best, _GAP, stop_at).run(branches_allowed(len(scenario)))
    else:
        branch_on_rungs(best, relaxed, stop_at)
    return best.solution
