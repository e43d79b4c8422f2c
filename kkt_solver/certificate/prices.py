"""The prices that make the bound lowest for one value of T. Any prices give a valid bound.

The dual function has a kink wherever a user is torn between two pieces. Newton's method runs on a
soft maximum over each user's pieces instead, and cools it until the two agree.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from formulations import Allocation, Multipliers
from formulations.values import Array
from kkt_solver.certificate.market import Market
from kkt_solver.certificate.pieces import Pieces
from kkt_solver.certificate.response import BEND, DEVICE_HZ, USE, VALUE

#: The share of the slack that is kept back for what the boxes add to the bound.
RESERVE = 0.2

_MOST_STEPS = 60
# Steps keep failing where a piece hides two peaks. The proof finds such a piece and cuts it.
_MOST_SETBACKS = 8
_MOST_CLEARING_STEPS = 8
_STEP_SHARES = (1, 0.3, 0.1, 0.02, 3e-3, 3e-4, 2e-5, 1e-6, 1e-8)
# The dual's value is needed only to this share of itself: what matters is its sign.
_ACCURACY = 0.1
_MOST_OVERSPENT = 1e-5
# α must stay above 0, or bandwidth would be endless. This is the least share of the utility.
_LEAST_BAND_RENT = 1e-13
_HELD = np.array(list(itertools.product((False, True), repeat=3)))


class Dual(NamedTuple):
    """The Lagrangian's maximum at some prices, with T fixed, as far as local search finds it."""

    prices: Array
    delay_s: float
    replies: Array
    #: Each piece's best value, with ζ·T added.
    values: Array
    #: The maximum, with the reserve added. Under 0, the proof will close this T.
    total: float
    #: How each user is split between their pieces, so that the budgets are met on average.
    weights: Array


class _Softened(NamedTuple):
    heat: float
    total: float
    #: How far the true total lies above the mean under `weights`.
    blur: float
    weights: Array
    gradient: Array
    hessian: Array


def best_prices(market: Market, pieces: Pieces, prices: Array, delay_s: float) -> Dual:
    """Lower the dual from these prices, until its sign is clear."""
    dual = _dual_at(market, pieces, _allowed(market, prices), delay_s)
    hottest = market.utility / len(market.scenario)
    heat, setbacks = min(max(abs(dual.total), market.slack) / 4, hottest), 0
    soft = _softened(market, pieces, dual, heat)
    for _ in range(_MOST_STEPS):
        step, gain = _newton_step(market, dual.prices, soft)
        if min(gain, hottest) > 20 * heat and len(pieces) > pieces.starts.size:
            # Far from the minimum, a sharp kink is a curved valley that allows only tiny steps.
            heat = min(gain / 4, hottest)
            soft = _softened(market, pieces, dual, heat)
            step, gain = _newton_step(market, dual.prices, soft)
        needed = _ACCURACY * max(abs(dual.total), market.slack)
        settled = dual.total < 0 and gain + soft.blur < needed
        if settled or dual.total < -market.utility or setbacks > _MOST_SETBACKS:
            break
        if gain >= min(heat / 50, needed) or (gain > 0 and _unbalanced(market, dual, soft)):
            dual, soft, tries = _line_search(market, pieces, dual, soft, step, gain)
            setbacks += max(tries - 2, 0)
            if tries < len(_STEP_SHARES):
                continue
        if soft.blur < needed:
            break
        heat = min(heat, max(soft.blur, abs(dual.total))) / 5
        soft = _softened(market, pieces, dual, heat)
    return dual._replace(weights=soft.weights)


def cleared(market: Market, chosen: Pieces, dual: Dual, spare: float) -> Dual:
    """Return the replies of one piece a user that leave this share of T and each budget spare."""
    prices, delay_s = dual.prices, dual.delay_s * (1 - spare)
    for _ in range(_MOST_CLEARING_STEPS):
        dual = _dual_at(market, chosen, prices, delay_s)
        soft = _softened(market, chosen, dual, market.utility)
        gradient = soft.gradient - spare * market.budgets
        if (soft.gradient >= 0).all() and gradient @ dual.prices < spare * market.utility:
            break
        prices = (
            dual.prices + _newton_step(market, dual.prices, soft._replace(gradient=gradient))[0]
        )
    return dual


def as_guess(chosen: Pieces, dual: Dual) -> tuple[Allocation, Multipliers]:
    """Read the replies of one piece a user as an allocation, which may overspend."""
    s, _, zeta = chosen.states.T.copy()
    b, p, server_hz = dual.replies[:, USE : USE + 3].T.copy()
    alpha, beta, gamma = dual.prices
    return (
        Allocation(b, p, s, server_hz, dual.replies[:, DEVICE_HZ].copy()),
        Multipliers(alpha, beta, gamma, np.zeros(s.size), zeta),
    )


def _line_search(
    market: Market, pieces: Pieces, dual: Dual, soft: _Softened, step: Array, gain: float
) -> tuple[Dual, _Softened, int]:
    """Return a lower point along the step, or the old one, and how many tries failed."""
    states = pieces.states.copy()
    for tries, share in enumerate(_STEP_SHARES):
        trial = _dual_at(market, pieces, dual.prices + share * step, dual.delay_s)
        soft_trial = _softened(market, pieces, trial, soft.heat)
        if soft_trial.total < soft.total - share * gain / 20:
            return trial, soft_trial, tries
        pieces.states[:] = states
    return dual, soft, len(_STEP_SHARES)


def _unbalanced(market: Market, dual: Dual, soft: _Softened) -> bool:
    """Just short of a user's kink the model's gain is too low, so budgets must balance too."""
    overspent = (soft.gradient < -_MOST_OVERSPENT * market.budgets).any()
    return bool(dual.total > 0 and (overspent or np.abs(soft.gradient) @ dual.prices > dual.total))


def _allowed(market: Market, prices: Array) -> Array:
    least = [_LEAST_BAND_RENT * market.utility / market.budgets[0], 0.0, 0.0]
    return np.fmax(prices * [1, 1, not market.pinned_cpu], least)


def _dual_at(market: Market, pieces: Pieces, prices: Array, delay_s: float) -> Dual:
    prices = _allowed(market, prices)
    replies = market.replies(pieces, prices, delay_s, delay_s)
    values = replies[:, VALUE] + pieces.states[:, 2] * delay_s
    total = pieces.highest(values).sum() + prices @ market.budgets - market.delay_price * delay_s
    total += RESERVE * market.slack
    return Dual(prices, delay_s, replies, values, float(total), np.empty(0))


def _softened(market: Market, pieces: Pieces, dual: Dual, heat: float) -> _Softened:
    behind = dual.values - pieces.highest(dual.values)[pieces.owners]
    odds = np.exp(behind / heat)
    sums = np.add.reduceat(odds, pieces.starts)
    weights = odds / sums[pieces.owners]
    use = dual.replies[:, USE : USE + 3]
    mean_use = np.add.reduceat(weights[:, None] * use, pieces.starts)
    spread = use - mean_use[pieces.owners]
    hessian = (weights @ dual.replies[:, BEND:]).reshape(3, 3) + spread.T * weights @ spread / heat
    total = dual.total + heat * np.log(sums).sum()
    gradient = market.budgets - mean_use.sum(axis=0)
    return _Softened(heat, total, float(-weights @ behind), weights, gradient, hessian)


def _newton_step(market: Market, prices: Array, soft: _Softened) -> tuple[Array, float]:
    """Return the best step of the quadratic model that keeps prices positive, and its gain.

    With three prices, trying every set of them against its floor is the simplest exact way.
    """
    units = prices + market.utility / market.budgets
    gradient = soft.gradient * units * [1, 1, not market.pinned_cpu]
    hessian = soft.hessian * units * units[:, None]
    # Where the dual is flat, this keeps a price from growing more than tenfold or so.
    hessian += np.diag(np.abs(gradient) / 10 + 1e-12 * (market.utility + hessian.diagonal()))
    # Demand soars as a price nears 0, so only a β or γ that is already small may go there.
    vanishing = (prices < units / 100) & [False, True, True]
    floor = -prices / units * np.where(vanishing, 1.0, 0.9)
    systems = np.where(_HELD[:, :, None], np.eye(3), hessian)
    try:
        steps = np.linalg.solve(systems, np.where(_HELD, floor, -gradient)[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:
        return np.zeros(3), 0.0
    steps = np.maximum(steps, floor)
    gains = np.fmax(-((gradient + steps @ hessian / 2) * steps).sum(axis=1), 0)
    best = gains.argmax()
    return steps[best] * units, float(gains[best])
