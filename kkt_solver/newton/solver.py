"""From a problem to searches, and from their outcome to a `Solution`."""

from __future__ import annotations

import math
from time import perf_counter

import numpy as np

from formulations import (
    Allocation,
    InputError,
    Multipliers,
    Scenario,
    Solution,
    Status,
    Subproblem,
    measure,
)
from formulations.checker import DEFAULT_TOLERANCE
from formulations.physics import equal_shares
from formulations.subproblem import Problem, scenario_of
from formulations.values import Array
from kkt_solver.newton.buffers import Outcome, Task, made
from kkt_solver.newton.control import TOLERANCE
from kkt_solver.newton.driver import compiled, search
from kkt_solver.newton.records import FASTEST, P1, P5

# At the shortest delay itself the deadline's price is infinite. This much more is allowed, which is
# a tenth of what the checker lets a constraint be broken by.
_LEEWAY = 1e-7


def solve_continuous(
    problem: Problem,
    *,
    start: Solution | None = None,
    bounds: tuple[Array, Array] | None = None,
    pinned_cpu: bool = False,
    threads: int | None = 1,
    time_limit_s: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Solution:
    """Solve P5, or P1 with each resolution free between its bounds, whatever the ladders.

    `pinned_cpu` gives each user an equal share of the server, and their device's top frequency.
    """
    compiled()
    began = perf_counter()
    stop_at = None if time_limit_s is None else began + time_limit_s
    task = task_for(problem, bounds, pinned_cpu, start)
    outcome: Outcome | None
    if task.cell.max_delay_s is None:
        outcome, fastest = search(task, threads, stop_at), None
    else:
        outcome, fastest = _search_by_deadline(task, task.cell.max_delay_s, threads, stop_at)
    if outcome is None:
        elapsed = perf_counter() - began
        return Solution(problem, None, "kkt", solve_s=elapsed, fastest=fastest, tolerance=tolerance)
    if not outcome.error <= TOLERANCE:
        late = stop_at is not None and perf_counter() > stop_at
        return _unfinished(problem, outcome, late, perf_counter() - began, tolerance)
    return solution_of(problem, outcome, perf_counter() - began, tolerance)


def fastest_allocation(
    scenario: Scenario, resolution_px: Array, *, pinned_cpu: bool = False
) -> Allocation:
    """Return the allocation with the shortest delay at these resolutions."""
    task = task_for(scenario, (resolution_px, resolution_px), pinned_cpu, None)
    return _within_budgets(scenario, search(task._replace(kind=FASTEST)))


def task_for(
    problem: Problem, bounds: tuple[Array, Array] | None, pinned_cpu: bool, start: Solution | None
) -> Task:
    if isinstance(problem, Subproblem):
        cell, resolutions, kind, y = problem.scenario, problem._users, P5, problem.y
    else:
        resolutions = problem._users[-2:] if bounds is None else _bounds_table(problem, bounds)
        cell, kind, y = problem, P1, 0.0
    warm = None if start is None else _warm_start(start, len(cell.ids))
    task: Task = made(Task, (cell, resolutions, kind, y, pinned_cpu, math.inf, warm))
    return task


def _bounds_table(cell: Scenario, bounds: tuple[Array, Array]) -> Array:
    table = np.empty((2, len(cell.ids)))
    table[0], table[1] = bounds
    return table


def _warm_start(start: Solution, users: int) -> Outcome | None:
    if not isinstance(start, Solution):
        raise InputError(f"start: a {type(start).__name__} is no Solution. Pass an earlier result.")
    if len(scenario_of(start.problem).ids) != users:
        raise InputError(
            f"start: it has {len(start.problem)} users and the problem has {users}. "
            "Start from a solution for the same users, or leave it out."
        )
    own: Outcome | None = start.__dict__.get("_outcome")
    if own is not None:
        return own
    prices, performance = start.multipliers, start.performance
    if prices is None or performance is None or start.allocation is None:
        return None
    y = start.problem.y if isinstance(start.problem, Subproblem) else performance.ucr
    alpha, beta, gamma, delta, zeta, deadline_price = prices
    answer = np.array([*start.allocation, delta, zeta.clip(min=1e-30 * zeta.max())], dtype=float)
    return Outcome(alpha, beta, gamma, deadline_price, performance.system_delay_s, y, 0, 0, answer)


def _search_by_deadline(
    task: Task, deadline_s: float, threads: int | None, stop_at: float | None
) -> tuple[Outcome | None, Allocation | None]:
    """Return the best outcome within the deadline, or the fastest allocation if there is none."""
    if task.start is None or task.start.deadline_price == 0:
        free = search(task, threads, stop_at)
        if free.error <= TOLERANCE and free.delay_s <= deadline_s:
            return free, None
    fastest = search(task._replace(kind=FASTEST, start=None), threads, stop_at)
    if not fastest.error <= TOLERANCE:
        return fastest, None
    if fastest.delay_s > deadline_s * (1 + _LEEWAY):
        return None, _within_budgets(task.cell, fastest)
    deadline_s = max(deadline_s, fastest.delay_s * (1 + _LEEWAY))
    return search(task._replace(deadline_s=deadline_s), threads, stop_at), None


def solution_of(problem: Problem, outcome: Outcome, solve_s: float, tolerance: float) -> Solution:
    alpha, beta, gamma, deadline_price, _, ratio, passes, _, rows = outcome
    # A frozen dataclass sets its fields one call at a time, which takes as long as a small solve.
    # The fields left out here keep their defaults.
    solution = object.__new__(Solution)
    solution.__dict__.update(
        problem=problem,
        allocation=made(Allocation, (rows[0], rows[1], rows[2], rows[3], rows[4])),
        solver="kkt",
        solver_multipliers=made(
            Multipliers, (alpha, beta, gamma, rows[5], rows[6], deadline_price)
        ),
        solver_status="converged",
        iterations=int(passes),
        solve_s=solve_s,
        build_s=0.0,
        tolerance=tolerance,
        details=None if isinstance(problem, Subproblem) else {"ucr": ratio},
        # A warm start reads this, and so needs neither the checker nor a copy.
        _outcome=outcome,
    )
    return solution


def _unfinished(
    problem: Problem, outcome: Outcome, late: bool, solve_s: float, tolerance: float
) -> Solution:
    """Return the last iterate, scaled into the budgets, for the checker to judge."""
    cell = scenario_of(problem)
    with np.errstate(all="ignore"):
        allocation = _within_budgets(cell, outcome)
        performance = measure(cell, allocation)
    in_time = performance.system_delay_s <= (cell.max_delay_s or math.inf) * (1 + 2 * _LEEWAY)
    usable = in_time and performance.ucr > 0
    stopped = "The time limit passed" if late else "Newton's method did not converge"
    message = f"{stopped}: the KKT residual is {outcome.error:.1e}."
    if isinstance(problem, Scenario) and _negative_at_equal_shares(problem):
        message += (
            " The utilities sum to less than 0 even at equal shares of everything, and the ratio"
            " needs a sum above 0. Add a constant to the utility."
        )
    return Solution(
        problem,
        allocation if usable else None,
        "kkt",
        Multipliers(*outcome[:3], outcome.answer[5], outcome.answer[6], outcome.deadline_price),
        solver_status="time limit" if late else "not converged",
        iterations=int(outcome.passes),
        solve_s=solve_s,
        build_s=0.0,
        solver_message=message,
        failure=Status.TIMEOUT if late else Status.FAILED,
        tolerance=tolerance,
        details={"ucr": performance.ucr} if usable else None,
    )


@np.errstate(all="ignore")
def _negative_at_equal_shares(cell: Scenario) -> bool:
    return measure(cell, equal_shares(cell, cell.resolution_max)).ucr < 0


def _within_budgets(cell: Scenario, outcome: Outcome) -> Allocation:
    b, p, s, f_server, f_device = outcome.answer[:5]
    return Allocation(
        b * min(1.0, cell.bandwidth_hz / b.sum()),
        p * min(1.0, cell.power_w / p.sum()),
        s,
        f_server * min(1.0, cell.server_cpu_hz / f_server.sum()),
        f_device,
    )
