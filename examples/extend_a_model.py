"""Add a constraint of your own to each model: every user must get at least 15 Gbit/s."""

from __future__ import annotations

from typing import Any

import formulations
from compare.solvers import solve, solve_model
from formulations.models import cvxpy_model, pyomo_model

LEAST_RATE_BPS = 15e9


def with_pyomo(problem: formulations.Subproblem) -> formulations.Solution:
    built = pyomo_model(problem)
    m = built.model

    @m.Constraint(m.users)
    def least_rate(m: Any, n: int) -> Any:
        return m.rate_bps[n] / LEAST_RATE_BPS >= 1

    return solve_model(built, "pyomo:ipopt")


def with_cvxpy(problem: formulations.Subproblem) -> formulations.Solution:
    built = cvxpy_model(problem)
    built.add(least_rate=built.rate_bps / LEAST_RATE_BPS >= 1)
    return solve_model(built, "cvxpy:clarabel")


def main() -> None:
    problem = formulations.Subproblem.first(formulations.preset("paper-radio"))
    for solution in (solve(problem, "pyomo:ipopt"), with_pyomo(problem), with_cvxpy(problem)):
        assert solution.performance is not None
        least = solution.performance.rate_bps.min() / 1e9
        print(f"{solution.solver}: objective {solution.objective:.4f}, least {least:.2f} Gbit/s")


if __name__ == "__main__":
    main()
