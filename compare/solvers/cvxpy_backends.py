"""CVXPY's backends: conic solvers for P5, and smooth ones for P5 and P1."""

from __future__ import annotations

import time
import warnings

from compare.solvers.backend import Backend, Report
from compare.solvers.base import Request, installed_version
from formulations.models import cvxpy_model
from formulations.models.base import Model
from formulations.subproblem import Problem


class Conic(Backend):
    problems = ("p5",)

    def version(self) -> str:
        return installed_version(self.name[6:])

    def load(self) -> None:
        import formulations.models.cvxpy_conic  # noqa: F401

    def build(self, problem: Problem) -> Model:
        return cvxpy_model(problem)

    def call(self, model: Model, request: Request) -> Report:
        program = model.model
        options = dict(request.options)
        data, chain, inverse = program.get_problem_data(self.name[6:].upper(), solver_opts=options)
        started = time.perf_counter()
        raw = chain.solve_via_data(program, data, solver_opts=options)
        solve_s = time.perf_counter() - started
        with warnings.catch_warnings(action="ignore"):
            program.unpack_results(raw, chain, inverse)
        return Report(True, solve_s, program.status, iterations=program.solver_stats.num_iters)


def cvxpy_backend(name: str) -> Backend:
    return Conic(f"cvxpy:{name}")
