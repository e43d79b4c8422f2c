"""Run any solver by name, in this process."""

from __future__ import annotations

import contextlib
import os
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from compare.solvers.backend import Backend
from compare.solvers.base import OptionError, Request, Solver, SolverInfo, UnavailableError
from compare.solvers.registry import find_solver
from formulations import InputError, Scenario, Solution, Status, Subproblem, preset
from formulations.checker import DEFAULT_TOLERANCE
from formulations.models.base import Model
from formulations.subproblem import Problem, scenario_of
from formulations.values import POSITIVE, Rule, checked_number

_TOLERANCE = Rule("Give a share above 0 and at most 1, such as 1e-6.", highest=1.0)
_loaded: set[Solver] = set()


def solve(
    problem: Problem,
    solver: str = "kkt",
    *,
    options: Mapping[str, Any] | None = None,
    time_limit_s: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Solution:
    """Solve P1 or P5 with the named solver, and return its answer for the checker to judge.

    An outside solver's failure is a Solution. An unknown name or option is an InputError.
    """
    if not isinstance(problem, Scenario | Subproblem):
        raise InputError(
            f"problem: a {type(problem).__name__} is not a Scenario or a Subproblem. "
            "Read a file with formulations.load_scenario or load_subproblem."
        )
    found = find_solver(os.fspath(solver) if isinstance(solver, Path) else solver)
    settings = _checked_settings(options, time_limit_s, tolerance)
    return _solved(found, problem, settings, lambda request: found.solve(problem, request))


def solve_model(
    model: Model,
    solver: str,
    *,
    options: Mapping[str, Any] | None = None,
    time_limit_s: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Solution:
    """Solve a model from `formulations.models`, with whatever you have added to it.

    The checker knows only the original problem, so a constraint of yours that binds gives the
    status `feasible`. Whether yours were met is the backend's word, in `solver_status`.
    """
    found = find_solver(solver)
    library = "cvxpy" if type(model.model).__module__.startswith("cvxpy") else "pyomo"
    if not (isinstance(found, Backend) and solver.startswith(library)):
        raise InputError(f"{solver} can't solve this model. Give a {library}:BACKEND.")
    settings = _checked_settings(options, time_limit_s, tolerance)
    return _solved(found, model.problem, settings, lambda asked: found.solve_model(model, asked))


def describe(name: str) -> SolverInfo:
    """Say what a solver takes and whether it can run. No code of a user's solver is run."""
    solver = find_solver(name)
    try:
        return SolverInfo(name, solver.problems, True, "", solver.install, solver.version())
    except UnavailableError as error:
        return SolverInfo(name, solver.problems, False, str(error), solver.install, "")


def warm_up(name: str, problem: Problem | None = None) -> None:
    """Import and compile what a solver needs, for this problem too if one is given.

    A solver that can't be loaded says so when it is asked to solve.
    """
    solver = find_solver(name)
    if _load_failure(solver, problem or preset(users=1)) or problem is None:
        return
    cell = scenario_of(problem)
    if cell.max_delay_s is not None:
        _fastest(preset(users=1))
    if not solver.outside and isinstance(problem, Scenario) and cell.resolutions is not None:
        with contextlib.suppress(UnavailableError):
            small = preset(users=2).replace(resolutions=(1e6, 2e6))
            solver.solve(small, Request({}, None, DEFAULT_TOLERANCE))


def attempt(solver: Solver, problem: Problem, request: Request) -> Solution:
    """Run a solver that is loaded, and turn each way it can fail into a Solution."""
    return _attempt(solver, problem, request, lambda asked: solver.solve(problem, asked))


_Settings = tuple[dict[str, Any], float | None, float]
_Call = Callable[[Request], Solution]


def _checked_settings(options: Any, time_limit_s: float | None, tolerance: float) -> _Settings:
    if not isinstance(options, Mapping | None):
        raise OptionError(f"options: {options!r:.60} is not a mapping. Give {{name: value}}.")
    if time_limit_s is not None:
        time_limit_s = checked_number("time_limit_s", time_limit_s, POSITIVE)
    return dict(options or {}), time_limit_s, checked_number("tolerance", tolerance, _TOLERANCE)


def _solved(solver: Solver, problem: Problem, settings: _Settings, call: _Call) -> Solution:
    kind = "p5" if isinstance(problem, Subproblem) else "p1"
    if kind not in solver.problems:
        return _unavailable(solver, problem, solver.refusal(kind))
    solution = _load_failure(solver, problem) or _attempt(solver, problem, Request(*settings), call)
    return _with_deadline_evidence(solution)


def _load_failure(solver: Solver, problem: Problem) -> Solution | None:
    if solver in _loaded:
        return None
    try:
        solver.version()
        solver.load()
    except UnavailableError as error:
        cure = f" Install it: {solver.install}" if solver.install else ""
        return _unavailable(solver, problem, f"{error}{cure}")
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        return _crashed(solver, problem, error)
    _loaded.add(solver)
    return None


def _attempt(solver: Solver, problem: Problem, request: Request, call: _Call) -> Solution:
    try:
        solution = call(request)
    except UnavailableError as error:
        return _unavailable(solver, problem, str(error))
    except OptionError:
        raise
    except (Exception, SystemExit) as error:
        solution = _crashed(solver, problem, error)
    solution = solution.replace(solver=solver.name, tolerance=request.tolerance)
    if request.out_of_time() and solution.status is Status.FAILED:
        # A solver that is stopped hands back its last iterate, which need not be feasible.
        said = f"The time limit of {request.time_limit_s:g} s passed. {solution.solver_message}"
        return solution.replace(
            allocation=None, failure=Status.TIMEOUT, solver_message=said.strip()
        )
    return solution


def _unavailable(solver: Solver, problem: Problem, reason: str) -> Solution:
    return Solution(problem, None, solver.name, failure=Status.UNAVAILABLE, solver_message=reason)


def _crashed(solver: Solver, problem: Problem, error: BaseException) -> Solution:
    if not solver.outside:
        raise error
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = (
        ""
        if isinstance(error, SyntaxError)
        else f" ({Path(frame.filename).name}, line {frame.lineno})"
    )
    message = f"{type(error).__name__}: {error}{place}"
    return Solution(problem, None, solver.name, solver_message=message)


def _with_deadline_evidence(solution: Solution) -> Solution:
    """Where a deadline was missed, give the checker what it needs to say if it can be met."""
    if scenario_of(solution.problem).max_delay_s is None or solution.fastest is not None:
        return solution
    if solution.status not in (Status.FAILED, Status.TIMEOUT):
        return solution
    return solution.replace(fastest=_fastest(solution.problem))


def _fastest(problem: Problem) -> Any:
    from kkt_solver.newton import fastest_allocation

    if isinstance(problem, Subproblem):
        return fastest_allocation(problem.scenario, problem.resolution_px)
    return fastest_allocation(problem, problem.resolution_min)
