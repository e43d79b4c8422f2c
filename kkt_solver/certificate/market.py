"""The Lagrangian of U − y·C for one scenario: what the kernels need, and the clock."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from formulations import Scenario
from formulations.physics import sent_bits
from formulations.values import Array
from kkt_solver.certificate.boxes import PROOF_COLUMNS, prove
from kkt_solver.certificate.pieces import Index, Pieces
from kkt_solver.certificate.response import REPLY_COLUMNS, respond
from kkt_solver.certificate.user import cell_constants, user_constants

# The clock is read between batches of this many pieces.
_BATCH = 1000
# ζ stays above 0, so that no frequency is 0, and finite for a piece that can't be on time.
_LEAST_DELAY_PRICE, _GREATEST_DELAY_PRICE = 1e-14, 1e7


class OutOfTimeError(Exception):
    """The time limit has passed."""


class Market:
    """Prices are (α, β, γ). With `pinned_cpu` the server's CPU is not for sale, and γ stays 0."""

    def __init__(self, scenario: Scenario, pinned_cpu: bool, stop_at: float) -> None:
        self.scenario, self.pinned_cpu, self.stop_at = scenario, pinned_cpu, stop_at
        self.budgets = np.array([scenario.bandwidth_hz, scenario.power_w, scenario.server_cpu_hz])
        self.bits_per_px = sent_bits(scenario, np.ones(len(scenario)))
        self.table = user_constants(scenario)
        self._cell = cell_constants(scenario, pinned_cpu)
        #: The ratio that is to be ruled out, the utility by which values are judged, and what
        #: the gap is worth in utility.
        self.y = self.utility = self.slack = np.nan

    @property
    def delay_price(self) -> float:
        """y·c_t."""
        return self.y * self.scenario.delay_weight

    def replies(self, pieces: Pieces, prices: Array, shortest_s: float, longest_s: float) -> Array:
        """Move the pieces' states to their best replies, and return those."""
        least = _LEAST_DELAY_PRICE * self.delay_price / len(self.scenario)
        greatest = _GREATEST_DELAY_PRICE * self.utility / shortest_s
        limits = np.array([shortest_s, longest_s, least, greatest])
        common, replies = self._common(prices), np.empty((len(pieces), REPLY_COLUMNS))
        for batch in self._batches(pieces):
            respond(common, self.table, *_rows(pieces, batch), limits, replies[batch])
        return replies

    def proofs(self, pieces: Pieces, prices: Array, tolerances: Array) -> Array:
        """Return a proven bound on each piece, at the ζ in its state."""
        common, proofs = self._common(prices), np.empty((len(pieces), PROOF_COLUMNS))
        for batch in self._batches(pieces):
            prove(common, self.table, *_rows(pieces, batch), tolerances[batch], proofs[batch])
        return proofs

    def _common(self, prices: Array) -> Array:
        return np.concatenate([prices, [self.y * self.scenario.energy_weight], self._cell])

    def _batches(self, pieces: Pieces) -> Iterator[slice]:
        for first in range(0, len(pieces), _BATCH):
            if time.perf_counter() > self.stop_at:
                raise OutOfTimeError
            yield slice(first, first + _BATCH)


def _rows(pieces: Pieces, batch: slice) -> tuple[Index, Array, Array]:
    return pieces.owners[batch], pieces.boxes[batch], pieces.states[batch]
