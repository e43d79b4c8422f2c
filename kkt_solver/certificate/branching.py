"""How to divide what a bound leaves open: by T, or by one user's resolution or rate."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from formulations.values import Array
from kkt_solver.certificate.lines import Span
from kkt_solver.certificate.market import Market
from kkt_solver.certificate.pieces import RATE, RESOLUTION, Index, Pieces
from kkt_solver.certificate.prices import Dual
from kkt_solver.certificate.response import USE

# Where the bound is read on each side of the pivot, as shares of the way to the end in ln T.
_SHARES = np.array([1 / 1024, 1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
_LEAST_INWARD = 0.05
_NEARBY = 1.1


class Opening(NamedTuple):
    """A span of T on which the bound is above 0, and the readings that enclose it."""

    span: Span
    readings: slice


def pivot(span: Span, best_s: float) -> float:
    """Return the T at which to price a span: the best allocation's, or one on the side nearest it.

    The bound falls away from the best T, so prices for the near side tend to close the far side.
    """
    low, high = span
    nearest_s = min(max(best_s, low), high)
    distance = math.log(nearest_s / best_s)
    if abs(distance) < 1e-8:
        return nearest_s
    inward = min(math.log(high / low) / 2, max(abs(distance), _LEAST_INWARD))
    return min(max(nearest_s * math.exp(math.copysign(inward, distance)), low), high)


def reading_points(span: Span, pivot_s: float) -> Array:
    """Return values of T from end to end, closer together near the pivot."""
    below = pivot_s * (span.shortest_s / pivot_s) ** _SHARES[:-1]
    above = pivot_s * (span.longest_s / pivot_s) ** _SHARES[:-1]
    return np.unique(np.concatenate([span, [pivot_s], below, above]).clip(*span))


def openings(delays_s: Array, bounds: Array) -> Iterator[Opening]:
    """Yield what is left of a span. The bound is convex, so it lies under each chord."""
    closed = np.flatnonzero(bounds <= 0)
    if closed.size == 0:
        yield Opening(Span(delays_s[0], delays_s[-1]), slice(None))
        return
    first, last = closed[0], closed[-1]
    if first > 0:
        end_s = _crossing(delays_s, bounds, first, first - 1)
        yield Opening(Span(delays_s[0], end_s), slice(first + 1))
    if last < delays_s.size - 1:
        end_s = _crossing(delays_s, bounds, last, last + 1)
        yield Opening(Span(end_s, delays_s[-1]), slice(last, None))


def _crossing(delays_s: Array, bounds: Array, closed: int, still_open: int) -> float:
    """Return a T a little short of where the chord between two readings passes 0."""
    share = 0.99 * bounds[closed] / (bounds[closed] - bounds[still_open])
    share = share if share > 0 else 0.0
    return float(delays_s[closed] + share * (delays_s[still_open] - delays_s[closed]))


def parts(span: Span, pivot_s: float) -> list[Span]:
    """Cut the pivot's surroundings out of a wide span, and cut a narrow one in two."""
    low, high = span
    if high > low * _NEARBY**4:
        cuts = [cut for cut in (pivot_s / _NEARBY, pivot_s * _NEARBY) if low < cut < high]
    elif 0.05 < math.log(pivot_s / low) / math.log(high / low) < 0.95:
        cuts = [pivot_s]
    else:
        cuts = [math.sqrt(low * high)]
    return [Span(*ends) for ends in itertools.pairwise([low, *cuts, high])]


class Cut(NamedTuple):
    """One branch holds the users `lower` at or under `at`; the other holds `upper` above it."""

    axis: int
    at: float
    lower: Index
    upper: Index

    def sides(self, pieces: Pieces) -> list[Pieces]:
        return [
            pieces.at_most(self.lower, self.axis, self.at),
            pieces.above(self.upper, self.axis, self.at),
        ]


class Chooser:
    """Turns the dual's split of users between pieces into a cut, or into one piece a user.

    Users with the same data can swap places, so their resolutions may be taken to rise in order.
    Without that, k such users would have 2^k equal branches.
    """

    def __init__(self, market: Market) -> None:
        self.market = market

    def cut(self, pieces: Pieces, dual: Dual) -> Cut | None:
        """Separate the two pieces that a user is most torn between, if any user is torn."""
        favourite = pieces.first(dual.weights >= pieces.highest(dual.weights)[pieces.owners])
        use = dual.replies[:, USE : USE + 3]
        torn = dual.weights * (np.abs(use - use[favourite[pieces.owners]]) @ dual.prices)
        second = int(torn.argmax())
        if not torn[second] > 1e-9 * self.market.utility:
            return None
        user = pieces.owners[second]
        pair = np.array([favourite[user], second])
        for axis in (RESOLUTION, RATE):
            lows, highs = pieces.boxes[pair, 2 * axis], pieces.boxes[pair, 2 * axis + 1]
            if highs.min() <= lows.max() and highs.min() < highs.max():
                if axis == RESOLUTION:
                    return self._cut_in_order(pieces, dual, user, highs.min())
                return Cut(RATE, highs.min(), np.array([user]), np.array([user]))
        return None

    def rounded(self, pieces: Pieces, dual: Dual) -> Index:
        """Return a piece for each user, dealing equal users out in the dual's proportions."""
        running = np.cumsum(dual.weights) - pieces.owners
        return pieces.first(running >= self._quantiles[pieces.owners])

    def _cut_in_order(self, pieces: Pieces, dual: Dual, user: int, at: float) -> Cut:
        under = pieces.boxes[:, 1] <= at
        may_go_under = np.logical_or.reduceat(under, pieces.starts)
        may_go_over = np.logical_or.reduceat(~under, pieces.starts)
        twins = np.flatnonzero(self._kinds == self._kinds[user])
        undecided = twins[(may_go_under & may_go_over)[twins]]
        expected_under = np.add.reduceat(dual.weights * under, pieces.starts)[undecided].sum()
        chosen = undecided[min(int(expected_under), undecided.size - 1)]
        return Cut(RESOLUTION, at, twins[twins <= chosen], twins[twins >= chosen])

    @cached_property
    def _kinds(self) -> Index:
        """A number for each user, equal for those with the same data."""
        cell = self.market.scenario
        rows = np.column_stack([self.market.table, cell.resolution_min, cell.resolution_max])
        keys = zip(map(bytes, rows), cell.resolutions or (None,) * len(cell), strict=True)
        numbers: dict[object, int] = {}
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    @cached_property
    def _quantiles(self) -> Array:
        counts = np.bincount(self._kinds)
        places = np.argsort(np.argsort(self._kinds, kind="stable"))
        ranks = places - (np.cumsum(counts) - counts)[self._kinds]
        return (ranks + 0.5) / counts[self._kinds]
