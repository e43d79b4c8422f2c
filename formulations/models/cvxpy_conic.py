"""P5 in CVXPY, as a conic program. Each variable is a quantity over its value at the start."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from cvxpy import multiply

from formulations.allocation import Multipliers
from formulations.models.cvxpy_base import CvxpyModel
from formulations.models.start import Start
from formulations.subproblem import Subproblem


class ConicModel(CvxpyModel):
    problem: Subproblem

    def __init__(self, problem: Subproblem, start: Start | None = None) -> None:
        super().__init__(problem, start)
        cell, start, size = self._cell, self._start, len(problem)
        b, p, f_server, f_device, r = (
            cp.Variable(size, name=name) for name in ("b", "p", "f_server", "f_device", "r")
        )
        T = cp.Variable(name="T")
        slowness = cp.Variable(size, name="slowness")
        self.bandwidth_hz = multiply(start.allocation.bandwidth_hz, b)
        self.power_w = multiply(start.allocation.power_w, p)
        self.resolution_px = cp.Constant(problem.resolution_px)
        self.server_cpu_hz = multiply(start.allocation.server_cpu_hz, f_server)
        self.device_cpu_hz = multiply(start.allocation.device_cpu_hz, f_device)
        self.rate_bps = multiply(start.rate_bps, r)
        self.system_delay_s = start.system_delay_s * T

        snr, nats = start.snr, np.log1p(start.snr)
        signal_and_noise = multiply(1 / (1 + snr), b) + multiply(snr / (1 + snr), p)
        server, radio, device = (t / start.system_delay_s for t in start.delay_s)
        delay = (
            multiply(server, cp.inv_pos(f_server))
            + multiply(radio, slowness)
            + multiply(device, cp.inv_pos(f_device))
        )
        self.constraints = {
            "bandwidth_budget": cp.sum(self.bandwidth_hz) / cell.bandwidth_hz <= 1,
            "power_budget": cp.sum(self.power_w) / cell.power_w <= 1,
            "server_cpu_budget": cp.sum(self.server_cpu_hz) / cell.server_cpu_hz <= 1,
            "device_cpu_limit": self.device_cpu_hz / cell.device_cpu_hz <= 1,
            "delay": delay <= T,
            # As cones, these two spare the variables that rel_entr and inv_pos would add.
            "shannon": cp.ExpCone(multiply(nats, r - b), b, signal_and_noise),
            "slowness": cp.SOC(slowness + r, cp.vstack([slowness - r, np.full(size, 2.0)])),
        }
        if cell.max_delay_s is not None:
            self.constraints["deadline"] = self.system_delay_s / cell.max_delay_s <= 1

        sent = start.allocation.power_w / (start.allocation.power_w + cell.circuit_power_w)
        drawn_squared = (
            multiply(sent**2, p**2) + multiply(2 * sent * (1 - sent), p) + (1 - sent) ** 2
        )
        power_term, rate_term = self._transform_terms()
        energy = (
            start.energy_j.server @ f_server**2
            + start.energy_j.device @ f_device**2
            + power_term @ drawn_squared
            + rate_term @ slowness**2
        )
        cost = cell.energy_weight * energy + cell.delay_weight * self.system_delay_s
        utility = cp.sum(self._utility(r, np.ones(size), cp))
        self._unit = start.utility / np.sqrt(size)
        objective = cp.Maximize((utility - problem.y * cost) / self._unit)
        self.model = cp.Problem(objective, list(self.constraints.values()))

    def multipliers(self) -> Multipliers | None:
        names = "bandwidth_budget", "power_budget", "server_cpu_budget", "delay"
        duals = [self.constraints[name].dual_value for name in names]
        if any(dual is None for dual in duals):
            return None
        *budgets, zeta = (self._unit * dual for dual in duals)
        return self._in_si_units(
            self.problem.y, np.array(budgets), zeta / self._start.system_delay_s
        )
