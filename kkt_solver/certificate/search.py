"""Branch and bound: rule out every ratio above a target that sits just over the best one known."""

from __future__ import annotations

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from formulations.physics import cycles, rate_bps, sent_bits
from formulations.values import Array
from kkt_solver.certificate.boxes import MARGIN
from kkt_solver.certificate.branching import (
    Chooser,
    Opening,
    openings,
    parts,
    pivot,
    reading_points,
)
from kkt_solver.certificate.incumbent import Incumbent
from kkt_solver.certificate.lines import Span, proven_lines
from kkt_solver.certificate.market import Market, OutOfTimeError
from kkt_solver.certificate.pieces import Pieces, all_pieces, top_rate_bps
from kkt_solver.certificate.prices import Dual, as_guess, best_prices, cleared

# The target uses this share of the gap, so that rounding can't push the result over it.
_GAP_SHARE = 0.9
# A span of T this narrow gains nothing by being cut.
_NARROWEST = 1e-12
_WIDE = 1.05


class Branch(NamedTuple):
    """Some of the allocations, a proven bound on their ratios, and prices to start from."""

    bound: float
    span: Span
    pieces: Pieces
    prices: Array


class Search:
    """At every moment, `upper_bound` holds for all allocations. The incumbent must be feasible."""

    def __init__(self, best: Incumbent, gap: float, stop_at: float) -> None:
        self.best, self.gap = best, gap
        self.market = Market(best.scenario, best.pinned_cpu, stop_at)
        self.chooser = Chooser(self.market)
        self.branches_bounded = 0
        self.timed_out = False
        self._aim()
        self._order = itertools.count()
        self._open: list[tuple[float, int, Branch]] = []
        self._stuck_bound = 0.0
        self._add(self._root())

    @property
    def upper_bound(self) -> float:
        highest_open = self._open[0][2].bound if self._open else 0.0
        return max(self.market.y, highest_open, self._stuck_bound)

    def run(self, most_branches: float = math.inf) -> None:
        """Work on the branch with the highest bound, until none is above the target."""
        while self._open and self.branches_bounded < most_branches:
            branch = self._open[0][2]
            if branch.bound <= self.market.y:
                return
            try:
                with np.errstate(all="ignore"):
                    children = self._children(branch)
            except OutOfTimeError:
                self.timed_out = True
                return
            heapq.heappop(self._open)
            self.branches_bounded += 1
            for child in children:
                self._add(child)

    def _aim(self) -> None:
        self.market.y = self.best.ucr * (1 + _GAP_SHARE * self.gap)
        self.market.utility = self.best.utility
        self.market.slack = self.gap * self.best.utility

    def _add(self, branch: Branch) -> None:
        """Queue a branch, unless it leaves some user nothing to choose."""
        pieces = branch.pieces.within(self.market.bits_per_px, branch.span.longest_s)
        if self._serves_all(pieces):
            entry = -branch.bound, next(self._order), branch._replace(pieces=pieces)
            heapq.heappush(self._open, entry)

    def _serves_all(self, pieces: Pieces) -> bool:
        return len(pieces) > 0 and pieces.starts.size == len(self.best.scenario)

    def _root(self) -> Branch:
        """Cover every allocation whose T leaves room for a ratio above the target."""
        cell, known = self.best.scenario, self.best.solution
        top_bps, lowest = top_rate_bps(cell), cell.resolution_min
        cycle_s = (
            cell.server_delay_share / cell.server_cpu_hz
            + cell.device_delay_share / cell.device_cpu_hz
        )
        alone_s = sent_bits(cell, lowest) / top_bps + cycles(cell, lowest) * cycle_s
        most = self._utility(top_bps, cell.resolution_max) * (1 + MARGIN)
        shortest_s = float(alone_s.max()) * (1 - MARGIN)
        deadline_s = max(cell.max_delay_s or math.inf, self.best.delay_s)
        longest_s = min(most / self.market.delay_price, deadline_s)

        assert known.allocation is not None
        b, p, s = known.allocation[:3]
        prices, zeta = self._known_prices()
        pieces = all_pieces(cell, np.column_stack([s, rate_bps(cell, b, p), zeta]))
        span = Span(shortest_s, max(longest_s, shortest_s))
        return Branch(most / (cell.delay_weight * shortest_s), span, pieces, prices)

    def _known_prices(self) -> tuple[Array, Array]:
        """Return the incumbent's (α, β, γ) and ζ, or guesses of the right size."""
        market, known = self.market, self.best.solution.solver_multipliers
        if known is not None and np.isfinite([*known[:3], known.zeta.sum()]).all():
            return np.array(known[:3], dtype=float), known.zeta
        users = len(market.scenario)
        return market.utility / market.budgets / 10, np.full(users, market.delay_price / users)

    def _children(self, branch: Branch) -> list[Branch]:
        """Bound a branch, and return smaller ones that cover what the bound leaves open."""
        dual = self._priced(branch)
        pivot_s = dual.delay_s
        lines = proven_lines(self.market, branch.pieces, dual, branch.span)
        delays_s = reading_points(branch.span, pivot_s)
        bounds, by_piece = lines.at(self.market, dual.prices, delays_s)
        prices = self._prices_to_keep(branch, dual)
        children = []
        for opening in openings(delays_s, bounds):
            bound = self._ratio_bound(delays_s, bounds, opening)
            promising = np.flatnonzero(~(by_piece[opening.readings] <= 0).all(axis=0))
            pieces = lines.pieces.take(promising)
            child = Branch(min(branch.bound, bound), opening.span, pieces, prices)
            if not self._serves_all(child.pieces):
                continue
            if not child.span.shortest_s <= pivot_s <= child.span.longest_s:
                children.append(child)
            elif len(lines.pieces) == len(branch.pieces):
                children += self._divided(child, branch.pieces, dual, bounds.max())
            else:
                children += self._priced_again(child, dual, bounds.max())
        return children

    def _priced(self, branch: Branch) -> Dual:
        """Choose a T in the branch and its best prices, taking any better allocation they show."""
        prices = branch.prices
        while True:
            pivot_s = pivot(branch.span, self.best.delay_s)
            dual = best_prices(self.market, branch.pieces, prices, pivot_s)
            ratio = self.best.ucr
            if dual.total > 0:
                self._look_for_better(branch.pieces, dual)
                self._aim()
            if self.best.ucr <= ratio * (1 + self.gap / 10):
                return dual
            prices = dual.prices

    def _look_for_better(self, pieces: Pieces, dual: Dual) -> None:
        """Look for a better allocation among the pieces that the dual favours."""
        ratio, rounded = self.best.ucr, self.chooser.rounded(pieces, dual)
        chosen = pieces.take(rounded)
        self.best.try_near(*as_guess(chosen, dual._replace(replies=dual.replies[rounded])))
        if self.best.ucr < ratio * (1 + self.gap / 10) and dual.weights[rounded].min() > 0.99:
            # Nobody is torn, so the dual's own replies are an allocation, if a less exact one.
            exact = cleared(self.market, chosen, dual, max(self.gap / 30, 2e-8))
            self.best.try_exactly(*as_guess(chosen, exact))

    def _priced_again(self, branch: Branch, before: Dual, excess: float) -> list[Branch]:
        """Deal with a branch whose pieces were just cut: new prices alone may close it."""
        dual = self._priced(branch)
        if dual.total <= 0 and abs(dual.total - before.total) > abs(dual.total) / 2:
            return [branch._replace(prices=self._prices_to_keep(branch, dual))]
        return self._divided(branch, branch.pieces, dual, excess)

    def _prices_to_keep(self, branch: Branch, dual: Dual) -> Array:
        """Where the pivot is too short to be met, the prices run away and are no use elsewhere."""
        return dual.prices if abs(dual.total) < self.market.utility else branch.prices

    def _divided(self, branch: Branch, pieces: Pieces, dual: Dual, excess: float) -> list[Branch]:
        """Divide a branch that is open at its pivot, given the dual and the pieces that it is for.

        The dual's total is what is left with T fixed, so only dividing a user can remove it.
        """
        narrow = branch.span.longest_s < branch.span.shortest_s * (1 + _NARROWEST)
        wide = branch.span.longest_s > branch.span.shortest_s * _WIDE
        by_user = narrow or dual.total > (0.3 * excess if wide else 0.0)
        cut = self.chooser.cut(pieces, dual) if by_user else None
        if cut is not None:
            return [branch._replace(pieces=side) for side in cut.sides(branch.pieces)]
        if not narrow:
            return [branch._replace(span=part) for part in parts(branch.span, dual.delay_s)]
        self._stuck_bound = max(self._stuck_bound, branch.bound)
        return []

    def _ratio_bound(self, delays_s: Array, bounds: Array, opening: Opening) -> float:
        """Turn U − y·C ≤ L into U/C ≤ y + L/C and U/C ≤ y/(1 − L/U), and take the lower."""
        cell, y = self.best.scenario, self.market.y
        delays_s, bounds = delays_s[opening.readings], bounds[opening.readings]
        excess = np.maximum(bounds, np.append(bounds[1:], bounds[-1]))
        slowest_bps = sent_bits(cell, cell.resolution_min) / opening.span.longest_s
        least = self._utility(slowest_bps, cell.resolution_min) * (1 - MARGIN)
        by_cost = y + excess / (cell.delay_weight * delays_s)
        by_utility = np.where(excess < 0.99 * least, y / (1 - excess / least), math.inf)
        bound = float(np.minimum(by_cost, by_utility).max()) * (1 + MARGIN)
        return math.inf if math.isnan(bound) else bound

    def _utility(self, rate: Array, resolution_px: Array) -> float:
        cell = self.best.scenario
        return float(cell.priority @ cell.utility.value(rate, resolution_px))
