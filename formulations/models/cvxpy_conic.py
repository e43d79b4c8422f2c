"""P5 in CVXPY, as a conic program. Each variable is a quantity over its value at the start."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import multiply

from formulations.allocation import Multipliers
from formulations.models.cvxpy_base import CvxpyModel
from formulations.models.start import Start
from formulations.subproblem import Subproblem

# Below this SNR the exponential cone holds the rate only in its last digits.
_FAINT = 3e-4


class ConicModel(CvxpyModel):
    problem: Subproblem

    def __init__(self, problem: Subproblem, start: Start | None = None) -> None:
        super().__init__(problem, start)
        cell, start, size = self._cell, self._start, len(problem)
        names = "b", "p", "f_server", "f_device", "r", "slowness"
        b, p, f_server, f_device, r, slowness = (cp.Variable(size, name=name) for name in names)
        T = cp.Variable(name="T")
        self.bandwidth_hz = multiply(start.allocation.bandwidth_hz, b)
        self.power_w = multiply(start.allocation.power_w, p)
        self.resolution_px = cp.Constant(problem.resolution_px)
        self.server_cpu_hz = multiply(start.allocation.server_cpu_hz, f_server)
        self.device_cpu_hz = multiply(start.allocation.device_cpu_hz, f_device)
        self.rate_bps = multiply(start.rate_bps, r)
        self.system_delay_s = start.system_delay_s * T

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
            "slowness": _product_above_square(slowness, r, np.ones(size)),
            **self._shannon(b, p, r),
        }
        if cell.max_delay_s is not None:
            self.constraints["deadline"] = self.system_delay_s / cell.max_delay_s <= 1

        # The two terms of the transform: [(p + p_cir)·s·μ·Λ]²·z and 1/(4·(r·ν)²·z).
        by_power, by_rate = self._transform_terms()
        sent = start.allocation.power_w / (start.allocation.power_w + cell.circuit_power_w)
        drawn = multiply(sent**2, p**2) + multiply(2 * sent * (1 - sent), p) + (1 - sent) ** 2
        energy = (
            start.energy_j.server @ f_server**2
            + start.energy_j.device @ f_device**2
            + by_power @ drawn
            + by_rate @ slowness**2
        )
        cost = cell.energy_weight * energy + cell.delay_weight * self.system_delay_s
        utility = cp.sum(self._utility(r, np.ones(size), cp))
        self._unit = start.utility / np.sqrt(size)
        objective = cp.Maximize((utility - problem.y * cost) / self._unit)
        self.model = cp.Problem(objective, list(self.constraints.values()))

    def _shannon(self, b: Any, p: Any, r: Any) -> dict[str, Any]:
        """r ≤ b·log2(1 + g·p/(σ²·b)), written as cones: `rel_entr` would add a variable a user."""
        constraints = {}
        if (n := np.flatnonzero(self._start.snr >= _FAINT)).size:
            snr = self._start.snr[n]
            received = multiply(1 / (1 + snr), b[n]) + multiply(snr / (1 + snr), p[n])
            constraints["shannon"] = cp.ExpCone(multiply(np.log1p(snr), (r - b)[n]), b[n], received)
        if (n := np.flatnonzero(self._start.snr < _FAINT)).size:
            # ln(1 + x) ≥ x − x²/(2 + x), which falls short by the share x²/12: here below 1e-8.
            snr, loss = self._start.snr[n], cp.Variable(n.size, name="loss")
            constraints["loss"] = _product_above_square(loss, 2 * b[n] + multiply(snr, p[n]), p[n])
            nats = multiply(np.log1p(snr) / snr, r[n])
            constraints["shannon_faint"] = nats <= p[n] - multiply(snr, loss)
        return constraints

    def multipliers(self) -> Multipliers | None:
        names = "bandwidth_budget", "power_budget", "server_cpu_budget", "delay"
        duals = [self.constraints[name].dual_value for name in names]
        if any(dual is None for dual in duals):
            return None
        *budgets, zeta = (self._unit * dual for dual in duals)
        zeta = zeta / self._start.system_delay_s
        return self._in_si_units(self.problem.y, np.array(budgets), zeta)


def _product_above_square(x: Any, y: Any, z: Any) -> Any:
    """x·y ≥ z² with x, y ≥ 0, element by element."""
    return cp.SOC(x + y, cp.vstack([x - y, 2 * z]))
