"""Pyomo's backends."""

from __future__ import annotations

from compare.solvers.backend import Backend, Report
from compare.solvers.base import Request, installed_version
from formulations.models import pyomo_model
from formulations.models.base import Model
from formulations.subproblem import Problem


class CasadiIpopt(Backend):
    def version(self) -> str:
        return installed_version("casadi")

    def load(self) -> None:
        import casadi  # noqa: F401

        import formulations.models.pyomo_logs  # noqa: F401

    def build(self, problem: Problem) -> Model:
        return pyomo_model(problem)

    def call(self, model: Model, request: Request) -> Report:
        from compare.solvers.casadi_ipopt import call_ipopt

        return call_ipopt(model.model, request)


def pyomo_backend(name: str) -> Backend:
    return CasadiIpopt(f"pyomo:{name}")
