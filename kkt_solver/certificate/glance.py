"""A quick test for a second peak, which proves nothing."""

from __future__ import annotations

import math

import numpy as np

from formulations import Allocation, Multipliers, Scenario
from formulations.physics import Performance
from kkt_solver.certificate.market import Market
from kkt_solver.certificate.pieces import Pieces, top_rate_bps
from kkt_solver.certificate.response import VALUE

_WORTHWHILE = 1e-7


def someone_would_move(
    cell: Scenario, allocation: Allocation, prices: Multipliers, got: Performance
) -> bool:
    """Say whether, at a stationary point's own prices, a user gains by starting from either end.

    If no user gains anywhere, the point is the global optimum.
    """
    market = Market(cell, pinned_cpu=False, stop_at=math.inf)
    market.y, market.utility = got.ucr, float(got.utility.sum())
    b, p, s, server_hz, _ = allocation
    rent = prices.alpha * b + prices.beta * p + prices.gamma * server_hz
    own_cost = got.ucr * cell.energy_weight * got.energy_j.total + prices.zeta * got.delay_s.total

    boxes, states = np.empty((len(cell), 2, 4)), np.empty((len(cell), 2, 3))
    boxes[..., 0], boxes[..., 1] = cell.resolution_min[:, None], cell.resolution_max[:, None]
    boxes[..., 2], boxes[..., 3] = got.rate_bps[:, None] * 1e-6, top_rate_bps(cell)[:, None]
    states[..., 0], states[..., 2] = boxes[:, 0, :2], prices.zeta[:, None]
    states[..., 1] = (got.rate_bps / s)[:, None] * states[..., 0]
    ends = Pieces(np.arange(len(cell)).repeat(2), boxes.reshape(-1, 4), states.reshape(-1, 3))
    replies = market.replies(ends, np.array(prices[:3]), got.system_delay_s * 1e-12, math.inf)
    gains = replies[:, VALUE].reshape(-1, 2).max(axis=1) - (got.utility - rent - own_cost)
    return bool(gains.max() > _WORTHWHILE * market.utility)
