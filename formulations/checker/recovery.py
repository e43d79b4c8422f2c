"""Multipliers for an allocation that came without good ones.

The KKT conditions are linear in the multipliers. The best ones minimise

    Σ imbalance²/(2·size) + Σ multiplier·slack,   with Σζ = y·c_t + deadline_price,

a least-squares problem over non-negative numbers. Its matrix is a diagonal (ζ) with a border of
four (α, β, γ and τ, the multiplier of the sum), so a step of an active-set method costs O(N).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from formulations.allocation import Multipliers
from formulations.checker.conditions import DEVICE, RESOLUTION, Conditions
from formulations.values import Array

_STEPS = 40
_UNDAMPED_STEPS = 12
# The first step takes a variable this near a bound to be on it.
_NEAR = 1e-4


class _Model(NamedTuple):
    """The least-squares problem around the current multipliers."""

    #: The change in each variable's logarithm that would balance its condition, within bounds.
    move: Array
    #: The derivative of `move` in the imbalance: 0 on a bound.
    give: Array
    delta: Array


def estimates(conditions: Conditions) -> Iterator[Multipliers]:
    """Yield estimates of the multipliers until they settle. The caller keeps the best."""
    border, zeta = np.zeros(4), _even_zeta(conditions)
    model = _model(conditions, border, zeta, first=True)
    for step in range(_STEPS):
        new_border, new_zeta = _minimum(conditions, model, border, zeta)
        if not (np.isfinite(new_border).all() and np.isfinite(new_zeta).all()):
            return
        settled = np.allclose(new_zeta, zeta, 1e-9, 0) and np.allclose(
            new_border[:3], border[:3], 1e-9, 0
        )
        if step >= _UNDAMPED_STEPS:
            new_border, new_zeta = (border + new_border) / 2, (zeta + new_zeta) / 2
        border, zeta = new_border, new_zeta
        model = _model(conditions, border, zeta, first=False)
        yield balanced(conditions, _prices(border, model.delta, zeta))
        if settled:
            return


def balanced(conditions: Conditions, prices: Multipliers) -> Multipliers:
    """Make Σζ = y·c_t + deadline_price hold exactly, in whichever way costs less."""
    total = float(prices.zeta.sum())
    if total == 0:
        return prices._replace(zeta=_even_zeta(conditions), deadline_price=0.0)
    surplus = total - conditions.delay_price
    if surplus > 0 and conditions.deadline_slack < conditions.delay_s * surplus / total:
        return prices._replace(deadline_price=surplus)
    return prices._replace(zeta=prices.zeta * (conditions.delay_price / total), deadline_price=0.0)


def _even_zeta(conditions: Conditions) -> Array:
    size = conditions.delay_slack.size
    return np.full(size, conditions.delay_price / size)


def _prices(border: Array, delta: Array, zeta: Array) -> Multipliers:
    alpha, beta, gamma, _ = border.tolist()
    return Multipliers(alpha, beta, gamma, delta, zeta)


def _model(conditions: Conditions, border: Array, zeta: Array, first: bool) -> _Model:
    up, down = conditions.forces(_prices(border, np.zeros_like(zeta), zeta))
    size = np.maximum(np.maximum(up, down), 1e-60 * conditions.utility)
    wanted = (up - down) / size
    move = wanted.copy()
    move[DEVICE] = np.minimum(wanted[DEVICE], conditions.device_room)
    move[RESOLUTION] = np.clip(wanted[RESOLUTION], -conditions.room_below, conditions.room_above)
    free = move == wanted
    if first:
        free[DEVICE] = conditions.device_room > _NEAR
        free[RESOLUTION] = np.minimum(conditions.room_above, conditions.room_below) > _NEAR
        move = free * wanted
    delta = size[DEVICE] * (wanted[DEVICE] - move[DEVICE]) / conditions.used[DEVICE]
    return _Model(move, free / size, delta)


def _minimum(
    conditions: Conditions, model: _Model, border: Array, zeta: Array
) -> tuple[Array, Array]:
    """Minimise the model, holding at 0 each ζ that wants to be negative."""
    used, speedup = conditions.used[:DEVICE], conditions.speedup
    slope = (speedup * model.move).sum(axis=0) + conditions.delay_slack + border[3]
    bend = (model.give * speedup**2).sum(axis=0)
    coupling = np.vstack([-model.give[:DEVICE] * speedup[:DEVICE] * used, np.ones_like(zeta)])
    border_bend = np.diag([*(model.give[:DEVICE] * used**2).sum(axis=1), 0.0])
    spare = conditions.budget_slack - (used * model.move[:DEVICE]).sum(axis=1)
    border_slope = np.array([*spare, zeta.sum() - conditions.delay_price])
    free = np.ones(zeta.size, dtype=bool)
    for _ in range(8):
        alone = np.where(free, -slope / bend, -zeta)
        matrix = border_bend - (coupling * (free / bend)) @ coupling.T
        step = _border_step(conditions, matrix, -border_slope - coupling @ alone, border)
        wanted = zeta - (slope + step @ coupling) / bend
        if np.array_equal(wanted > 0, free) or wanted.max() <= 0:
            break
        free = wanted > 0
    return border + step, wanted.clip(min=0)


def _border_step(conditions: Conditions, matrix: Array, target: Array, border: Array) -> Array:
    """Solve for α, β, γ and τ. A deadline that binds fixes τ, and lets Σζ rise instead."""
    if conditions.deadline_slack < 1e-2 * conditions.delay_s:
        step = _non_negative_step(matrix, target, border, conditions.deadline_slack)
        if matrix[3] @ step >= target[3]:
            return step
    return _non_negative_step(matrix, target, border, None)


def _non_negative_step(matrix: Array, target: Array, border: Array, tau: float | None) -> Array:
    free = np.array([True, True, True, tau is None])
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()) + 1e-300)
    scaled = matrix * scale * scale[:, None]
    if not np.isfinite(scaled).all():
        return np.full(4, np.nan)
    while True:
        step: Array = np.where(free, 0.0, np.array([0, 0, 0, tau or 0.0]) - border)
        left = (scale * (target - matrix @ step))[free]
        step[free] = scale[free] * np.linalg.lstsq(scaled[np.ix_(free, free)], left, 1e-14)[0]
        reached = ((border + step) / scale)[:3]
        if not reached.min() < 0:
            return step
        free[reached.argmin()] = False
