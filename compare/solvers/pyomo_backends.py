"""Pyomo's backends by name: Ipopt, the global solvers, any other plug-in, or an executable."""

from __future__ import annotations

import time

from compare.solvers.ampl import Executable, find_executable
from compare.solvers.backend import Backend, Report
from compare.solvers.base import Request, UnavailableError, installed_version, suggestion
from compare.solvers.pyomo_global import INTERFACES, GlobalSolver
from formulations.models import pyomo_model
from formulations.models.base import Model
from formulations.subproblem import Problem

_USUAL = ("ipopt", "pounce", *INTERFACES)
_NO_EXPONENTIALS = ("cbc", "cplex", "cuopt", "glpk", "gurobi", "highs", "mosek")


def pyomo_backend(backend: str) -> Backend:
    name = f"pyomo:{backend}"
    for short, interface in INTERFACES.items():
        if backend.lower() in (short, interface.pyomo_name):
            return GlobalSolver(name, interface)
    if backend.lower() == "ipopt":
        return Executable(name, "ipopt") if find_executable("ipopt") else CasadiIpopt(name)
    if backend != "pounce" and _is_plugin(backend):
        return Plugin(name, backend)
    return Executable(name, backend, "" if backend in _USUAL else suggestion(backend, _USUAL))


def _is_plugin(backend: str) -> bool:
    from pyomo.environ import SolverFactory

    return backend in SolverFactory


class CasadiIpopt(Backend):
    install = "pip install casadi"
    tries_twice = True

    def version(self) -> str:
        return f"Ipopt of {installed_version('casadi')}"

    def load(self) -> None:
        import casadi

        import formulations.models.pyomo_logs  # noqa: F401

        if not casadi.has_nlpsol("ipopt"):
            raise UnavailableError("This build of CasADi has no Ipopt.")

    def build(self, problem: Problem) -> Model:
        return pyomo_model(problem)

    def call(self, model: Model, request: Request) -> Report:
        from compare.solvers.casadi_ipopt import call_ipopt

        return call_ipopt(model, request)


class Plugin(Backend):
    """Any other solver that Pyomo knows, such as BARON or GAMS, through `SolverFactory`."""

    takes_ladders = True

    def __init__(self, name: str, backend: str) -> None:
        super().__init__(name)
        self._backend = backend

    def version(self) -> str:
        from pyomo.common.log import LoggingIntercept
        from pyomo.environ import SolverFactory

        if self._backend.removeprefix("appsi_").startswith(_NO_EXPONENTIALS):
            raise UnavailableError(f"Pyomo's {self._backend} takes no exponentials or logarithms.")
        with LoggingIntercept():
            solver = SolverFactory(self._backend)
            if not solver.available(exception_flag=False):
                raise UnavailableError(f"Pyomo finds no {self._backend}, or no licence for it.")
        return f"{self._backend} {'.'.join(map(str, solver.version() or ()))}".strip()

    def load(self) -> None:
        import formulations.models.pyomo_boxed  # noqa: F401

    def build(self, problem: Problem) -> Model:
        model = pyomo_model(problem, boxed=True)
        # Asking for duals is an error with a solver that has none, and the checker recovers them.
        model.model.dual.direction = model.model.dual.LOCAL
        return model

    def call(self, model: Model, request: Request) -> Report:
        from pyomo.common.log import LoggingIntercept
        from pyomo.environ import SolverFactory

        solver = SolverFactory(self._backend)
        limit = {} if request.time_limit_s is None else {"timelimit": request.remaining_s()}
        started = time.perf_counter()
        results = solver.solve(
            model.model, options=dict(request.options), load_solutions=False, **limit
        )
        solve_s = time.perf_counter() - started
        answered, status = len(results.solution) > 0, str(results.solver.termination_condition)
        if answered:
            with LoggingIntercept():
                model.model.solutions.load_from(results)
        return Report(answered, solve_s, status, "" if answered else f"No allocation: {status}.")
