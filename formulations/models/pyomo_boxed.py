"""The Pyomo model as a global solver needs it: finite bounds, and one variable in each curve."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.environ import exp, log

from formulations.models.box import box_around_optimum
from formulations.models.pyomo_logs import PyomoModel
from formulations.subproblem import Problem, Subproblem
from formulations.values import Array


class BoxedModel(PyomoModel):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        m, start = self.model, self._start
        box = box_around_optimum(problem, start)
        b, p, _, f_server, f_device = start.allocation
        _bound(m.log_b, box.bandwidth_hz / b)
        _bound(m.log_p, box.power_w / p)
        _bound(m.log_f_server, box.server_cpu_hz / f_server)
        _bound(m.log_f_device, box.device_cpu_hz / f_device)
        _bound(m.log_r, box.rate_bps / start.rate_bps)
        _bound(m.log_snr, (box.power_w / p) / (box.bandwidth_hz[::-1] / b))
        _bound(m.log_T, box.delay_s / start.system_delay_s)
        if not isinstance(problem, Subproblem):
            _bound(m.log_y, box.ratio * start.cost / start.utility)

    def _add_rates(self, m: Any) -> None:
        m.log_r = pyo.Var(m.users, initialize=0.0)
        m.log_snr = pyo.Var(m.users, initialize=0.0)
        m.snr = pyo.Constraint(m.users, rule=lambda m, n: m.log_snr[n] == m.log_p[n] - m.log_b[n])

        @m.Constraint(m.users)
        def shannon(m: Any, n: int) -> Any:
            snr = float(self._start.snr[n])
            nats = log(1 + exp(m.log_snr[n] + math.log(snr)))
            return m.log_r[n] - m.log_b[n] - log(nats / math.log1p(snr)) <= 0

    def _term(self, at_start: float, change: Any) -> Any:
        # Global solvers take a factor below 1e-9 for 0, whatever it multiplies.
        return exp(change + math.log(at_start)) if at_start else 0.0


def _bound(variable: Any, ends: Array) -> None:
    lowest, highest = np.log(ends).reshape(2, -1).tolist()
    for each, low, high in zip(variable.values(), lowest, highest, strict=True):
        each.bounds = low, high
        each.value = min(max(0.0, low), high)
