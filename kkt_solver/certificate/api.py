"""`certify`: the best allocation, with a proven bound on every other."""

from __future__ import annotations

import math
import time
from functools import cache

from formulations import InputError, Scenario, Solution, preset
from formulations.values import Rule, checked_number
from kkt_solver.certificate.incumbent import Incumbent
from kkt_solver.certificate.rounding import branch_on_rungs, first_allocation
from kkt_solver.certificate.search import Search
from kkt_solver.certificate.user import is_covered

_GAP = Rule(
    "Give the share of the ratio that may be left, from 1e-10 (where rounding sets in) to 1.",
    lowest=1e-10,
    lowest_allowed=True,
    highest=1.0,
)
_LIMIT = Rule("Give seconds, 0 or above, or math.inf for no limit.", lowest_allowed=True)
_DEFAULT_LIMIT_S = 10.0
_DEFAULT_LIMIT_S_A_USER = 1e-3


def certify(
    scenario: Scenario, *, gap: float = 1e-6, time_limit_s: float | None = None
) -> Solution:
    """Return P1's best allocation, with a proven `upper_bound` on the ratio of every allocation.

    The search ends when the bound is within `gap` of the ratio, which becomes the solution's
    tolerance, and the status is then `optimal`. At the time limit it returns the best allocation
    so far and a looser bound that still holds. The default limit is 10 s, or 1 ms a user if that
    is more; compiling does not count.

    The proof covers the logarithmic and saturating utilities. For any other, this returns a local
    optimum with no bound, and `message` says why.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"certify proves P1's optimum, and this is a {type(scenario).__name__}. Give a "
            "Scenario. P5 is convex, so `solve` alone proves its optimum."
        )
    gap = checked_number("gap", gap, _GAP)
    if time_limit_s is None:
        time_limit_s = max(_DEFAULT_LIMIT_S, _DEFAULT_LIMIT_S_A_USER * len(scenario))
    elif time_limit_s != math.inf:
        time_limit_s = checked_number("time_limit_s", time_limit_s, _LIMIT)
    if is_covered(scenario):
        warm_up()
    began = time.perf_counter()
    solution = _certified(scenario, gap, began + time_limit_s)
    return solution.replace(solver="kkt", solve_s=time.perf_counter() - began, tolerance=gap)


@cache
def warm_up() -> None:
    """Compile the certificate's kernels, or load them from the cache."""
    _certified(preset(users=2), 1e-3, math.inf)


def _certified(scenario: Scenario, gap: float, stop_at: float) -> Solution:
    best = Incumbent(scenario, pinned_cpu=False)
    relaxed = first_allocation(best, None)
    if best.solution.allocation is None:
        return relaxed.replace(allocation=None)
    if not is_covered(scenario):
        branch_on_rungs(best, relaxed, stop_at)
        return best.solution.replace(
            solver_status="not covered",
            solver_message=(
                f"The certificate does not apply to a {type(scenario.utility).__name__}, so this "
                "is a local optimum with no bound. The proof needs a utility that is concave "
                "everywhere, and that is known only of the log and saturating families."
            ),
        )
    search = Search(best, gap, stop_at)
    search.run()
    solver_status, message = _outcome(search, search.upper_bound / best.ucr - 1)
    return best.solution.replace(
        upper_bound=search.upper_bound,
        solver_status=solver_status,
        solver_message=message,
        details={"ucr": best.ucr, "branches": search.branches_bounded},
    )


def _outcome(search: Search, left: float) -> tuple[str, str]:
    if left <= search.gap:
        return "proven", ""
    if search.timed_out:
        return "time limit", f"The time limit passed with a gap of {left:.2g} left."
    return "stalled", f"The bound stopped at a gap of {left:.2g}, and more time won't lower it."
