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
    b, p, _, server_hz, _ = allocation
    rent = prices.alpha * b + prices.beta * p + prices.gamma * server_hz
    own_cost = got.ucr * cell.energy_weight * got.energy_j.total + prices.zeta * got.delay_s.total

    owners = np.arange(len(cell)).repeat(2)
    ranges = np.column_stack([cell.resolution_min, cell.resolution_max])
    ends, rates = ranges.ravel(), got.rate_bps[owners]
    boxes = np.column_stack([ends, ends, rates * 1e-6, top_rate_bps(cell)[owners]])
    starts = Pieces(owners, boxes, np.column_stack([ends, rates, prices.zeta[owners]]))
    shared, any_delay = np.array(prices[:3]), (got.system_delay_s * 1e-12, math.inf)
    # The rate settles first: with the wrong one, the climb would slide back to the old peak.
    market.replies(starts, shared, *any_delay)
    boxes[:, :2] = ranges[owners]
    replies = market.replies(starts, shared, *any_delay)
    gains = replies[:, VALUE].reshape(-1, 2).max(axis=1) - (got.utility - rent - own_cost)
    return bool(gains.max() > _WORTHWHILE * market.utility)
