"""P5 and P1 in Pyomo, on ranges and on ladders.

Each variable is the logarithm of a quantity over its value at the start, so every delay and
energy is its value at the start times an exponential, and the constraints are convex.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.environ import exp, log

from formulations.allocation import Allocation, Multipliers
from formulations.models.base import Model
from formulations.models.start import (
    transform_terms,
    utility_expression,
)
from formulations.subproblem import Problem, Subproblem


class PyomoModel(Model):
    """A `ConcreteModel` of P5 or P1, as `.model`, with the way back to SI units."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.model = m = pyo.ConcreteModel()
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.users = pyo.RangeSet(0, len(problem) - 1)
        self._add_variables(m)
        self._add_constraints(m)
        self._add_objective(m)

    def _add_variables(self, m: Any) -> None:
        cell, start = self._cell, self._start
        _, _, s, _, f_device = start.allocation
        for name in ("log_b", "log_p", "log_s", "log_f_server", "log_f_device", "log_r"):
            m.add_component(name, pyo.Var(m.users, initialize=0.0))
        m.log_T = pyo.Var(initialize=0.0)
        if cell.max_delay_s is not None:
            m.log_T.setub(np.log(cell.max_delay_s / start.system_delay_s))
        for n in m.users:
            m.log_f_device[n].setub(np.log(cell.device_cpu_hz[n] / f_device[n]))
            if isinstance(self.problem, Subproblem):
                m.log_s[n].fix()
            else:
                m.log_s[n].bounds = 0.0, np.log(cell.resolution_max[n] / s[n])
        logs = m.log_b, m.log_p, m.log_s, m.log_f_server, m.log_f_device
        for name, unit, x in zip(Allocation._fields, start.allocation, logs, strict=True):
            m.add_component(
                name, pyo.Expression(m.users, initialize={n: unit[n] * exp(x[n]) for n in m.users})
            )

    def _work(self, m: Any, n: int) -> Any:
        share = self._start.pixel_share[n]
        return share * exp(self._cell.flops_exponent * m.log_s[n]) + (1 - share)

    def _add_constraints(self, m: Any) -> None:
        cell, start = self._cell, self._start
        b, p, _, f_server, _ = start.allocation

        def budget(shares: Any, x: Any) -> Any:
            return pyo.Constraint(expr=sum(shares[n] * exp(x[n]) for n in m.users) <= 1)

        m.bandwidth_budget = budget(b / cell.bandwidth_hz, m.log_b)
        m.power_budget = budget(p / cell.power_w, m.log_p)
        m.server_cpu_budget = budget(f_server / cell.server_cpu_hz, m.log_f_server)

        @m.Constraint(m.users)
        def shannon(m: Any, n: int) -> Any:
            nats = log(1 + start.snr[n] * exp(m.log_p[n] - m.log_b[n]))
            return m.log_r[n] - m.log_b[n] - log(nats / np.log1p(start.snr[n])) <= 0

        server, radio, device = (t / start.system_delay_s for t in start.delay_s)

        @m.Constraint(m.users)
        def delay(m: Any, n: int) -> Any:
            compute = server[n] * exp(-m.log_f_server[n]) + device[n] * exp(-m.log_f_device[n])
            return (
                log(self._work(m, n) * compute + radio[n] * exp(m.log_s[n] - m.log_r[n])) - m.log_T
                <= 0
            )

    def _add_objective(self, m: Any) -> None:
        cell, start, problem = self._cell, self._start, self.problem
        U = sum(
            utility_expression(cell, start, exp(m.log_r[n]), exp(m.log_s[n]), pyo, n)
            for n in m.users
        )
        p = start.allocation.power_w
        drawn = [
            (p[n] * exp(m.log_p[n]) + cell.circuit_power_w[n]) / (p[n] + cell.circuit_power_w[n])
            for n in m.users
        ]
        e = start.energy_j
        E = sum(
            self._work(m, n)
            * (e.server[n] * exp(2 * m.log_f_server[n]) + e.device[n] * exp(2 * m.log_f_device[n]))
            for n in m.users
        )
        if isinstance(problem, Subproblem):
            A, B = transform_terms(problem, start)
            E += sum(A[n] * drawn[n] ** 2 + B[n] * exp(-2 * m.log_r[n]) for n in m.users)
        else:
            E += sum(e.radio[n] * drawn[n] * exp(m.log_s[n] - m.log_r[n]) for n in m.users)
        C = cell.energy_weight * E + cell.delay_weight * start.system_delay_s * exp(m.log_T)
        if isinstance(problem, Subproblem):
            m.objective = pyo.Objective(expr=len(cell) / start.utility * (problem.y * C - U))
            return
        m.log_U, m.log_C = pyo.Var(initialize=0.0), pyo.Var(initialize=0.0)
        m.total_utility = pyo.Constraint(expr=exp(m.log_U) - U / start.utility <= 0)
        m.total_cost = pyo.Constraint(expr=C / start.cost - exp(m.log_C) <= 0)
        m.objective = pyo.Objective(expr=len(cell) * (m.log_C - m.log_U))

    def allocation(self) -> Allocation:
        """Return the allocation that the variables hold."""
        m = self.model
        return Allocation(
            *(
                np.array([pyo.value(e) for e in m.component(name).values()])
                for name in Allocation._fields
            )
        )

    def multipliers(self) -> Multipliers | None:
        return None
