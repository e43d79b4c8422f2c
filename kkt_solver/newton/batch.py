"""Many problems at once: small ones go to the kernel in groups, and threads share the groups."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter

from formulations import LogUtility, Solution
from formulations.subproblem import Problem, scenario_of
from kkt_solver.newton.control import TOLERANCE
from kkt_solver.newton.driver import compiled, cores, search_many
from kkt_solver.newton.solver import solution_of, task_for

# A group this large outlasts a switch of threads by far, and its arrays still fit in the cache.
_GROUP_USERS, _GROUP_PROBLEMS = 4000, 200


def solve_batch(
    problems: Sequence[Problem],
    alone: Callable[[Problem], Solution],
    threads: int | None,
    tolerance: float,
) -> list[Solution]:
    """Solve the problems in order. Those that need more than one plain search go to `alone`."""

    def solve_group(group: list[Problem]) -> list[Solution]:
        if len(group) == 1:
            return [alone(group[0])]
        began = perf_counter()
        outcomes = search_many([task_for(problem, None, False, None) for problem in group])
        each_s = (perf_counter() - began) / len(group)
        return [
            solution_of(problem, outcome, each_s, tolerance)
            if outcome.error <= TOLERANCE
            else alone(problem)
            for problem, outcome in zip(group, outcomes, strict=True)
        ]

    compiled()
    plain = [_is_plain(problem) for problem in problems]
    groups = list(_groups([p for p, is_plain in zip(problems, plain, strict=True) if is_plain]))
    threads = min(len(groups), threads or cores())
    if threads > 1:
        with ThreadPoolExecutor(threads) as pool:
            solved = list(pool.map(solve_group, groups))
    else:
        solved = list(map(solve_group, groups))
    together = (solution for group in solved for solution in group)
    # The others spend their time in Python, where threads gain nothing.
    return [
        next(together) if is_plain else alone(p)
        for p, is_plain in zip(problems, plain, strict=True)
    ]


def _is_plain(problem: Problem) -> bool:
    cell = scenario_of(problem)
    on_ladders = cell is problem and cell.resolutions is not None
    return type(cell.utility) is LogUtility and cell.max_delay_s is None and not on_ladders


def _groups(problems: Sequence[Problem]) -> Iterator[list[Problem]]:
    group: list[Problem] = []
    users = 0
    for problem in problems:
        size = len(problem)
        if group and (users + size > _GROUP_USERS or len(group) == _GROUP_PROBLEMS):
            yield group
            group, users = [], 0
        group.append(problem)
        users += size
    if group:
        yield group
