"""What a solver decides, and the prices that go with it."""

from __future__ import annotations

from typing import NamedTuple

from formulations.values import Array


class Allocation(NamedTuple):
    """The paper's b, p, s, f^MS and f^VU, with one value a user."""

    bandwidth_hz: Array
    power_w: Array
    resolution_px: Array
    server_cpu_hz: Array
    device_cpu_hz: Array


class Multipliers(NamedTuple):
    """The paper's Lagrange multipliers, all 0 or above, in utility a unit of each constraint.

    They price bandwidth (α), power (β), the server's CPU (γ), each device's CPU (δ) and each
    user's delay (ζ). For P1 they are those of U − y·C with y the allocation's own ratio.
    Under a deadline, Σζ = y·c_t + deadline_price.
    """

    alpha: float
    beta: float
    gamma: float
    delta: Array
    zeta: Array
    deadline_price: float = 0.0
