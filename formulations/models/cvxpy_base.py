"""What the conic and the smooth CVXPY model both hand to their users."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from formulations.allocation import Allocation
from formulations.errors import InputError
from formulations.models.base import Model


class CvxpyModel(Model):
    """A `cvxpy.Problem`, as `.model`. The other attributes are expressions in SI units."""

    library = "cvxpy"

    bandwidth_hz: Any
    power_w: Any
    resolution_px: Any
    server_cpu_hz: Any
    device_cpu_hz: Any
    #: At most Shannon's rate, and equal to it at an optimum.
    rate_bps: Any
    #: The paper's T.
    system_delay_s: Any
    constraints: dict[str, Any]

    def add(self, **constraints: Any) -> None:
        """Add or replace named constraints. `.model` becomes a new `cvxpy.Problem`."""
        self.constraints.update(constraints)
        self.model = cp.Problem(self.model.objective, list(self.constraints.values()))

    def allocation(self) -> Allocation:
        values = [getattr(self, name).value for name in Allocation._fields]
        if any(value is None for value in values):
            raise InputError("The model holds no answer. Solve it first, and check its status.")
        return Allocation(*(np.array(value, dtype=float) for value in values))
