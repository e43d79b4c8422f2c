"""The proof for one user: an upper bound on their part of the Lagrangian over a whole box.

docs/certificate.md derives it. Nothing here relies on a search having converged.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from formulations.values import Array
from kkt_solver.certificate.response import Box, box_at, climb
from kkt_solver.certificate.user import Point, User, point_at, radio_costs, user_at
from kkt_solver.jit import inlined, jitable, kernel

#: The share of its terms' sizes that is added to every bound. It is 9,000 times the rounding error
#: of one operation, and a bound takes about a hundred.
MARGIN = 1e-12

# The columns of a proof: the bound, the highest value met, and the (s, r) where it was met.
BOUND, PEAK, PEAK_AT, PROOF_COLUMNS = 0, 1, 2, 4

# Past either limit a box's bound stands as it is, so the result is looser but still holds.
_MOST_BOXES = 50_000
_DEEPEST = 120


@kernel
def prove(
    common: Array,
    table: Array,
    owners: NDArray[np.intp],
    boxes: Array,
    states: Array,
    tolerances: Array,
    proofs: Array,
) -> None:
    """Bound each piece at its own ζ, halving boxes until within its tolerance of a value met."""
    stack = np.empty((_DEEPEST + 1, 4))
    for j in range(owners.size):
        user, piece, zeta = user_at(common, table, owners[j]), box_at(boxes, j), states[j, 2]
        peak = point_at(user, states[j, 0], states[j, 1], zeta)
        bound, waiting, visited = -math.inf, 0, 0
        box = piece
        while True:
            visited += 1
            s, r = _middle(box.s_low, box.s_high), _middle(box.r_low, box.r_high)
            centre = point_at(user, s, r, zeta)
            if centre.value > peak.value + tolerances[j] / 2:
                peak = climb(user, piece, s, r, zeta)
            ceiling, margin, across_s = box_bound(user, box, centre)
            too_high = ceiling - margin > peak.value + tolerances[j]
            if too_high and visited < _MOST_BOXES and waiting < _DEEPEST:
                box = _halve(box, centre, across_s, stack, waiting)
                waiting += 1
                continue
            if not ceiling + margin <= bound:
                bound = ceiling + margin if ceiling + margin > bound else math.inf
            if waiting == 0:
                break
            waiting -= 1
            box = box_at(stack, waiting)
        proofs[j, BOUND], proofs[j, PEAK] = bound, peak.value
        proofs[j, PEAK_AT], proofs[j, PEAK_AT + 1] = peak.s, peak.r


class Plane(NamedTuple):
    """A plane in (x, z) that lies under the cost of every allocation."""

    height: float
    slope_x: float
    slope_z: float
    #: The sum of the weights, and the sum of the sizes of the terms in `slope_z`.
    weight: float
    size_z: float


@jitable
def box_bound(user: User, box: Box, centre: Point) -> tuple[float, float, bool]:
    """Return a bound over the box, its rounding margin, and whether s loosens it more than r."""
    plane = cost_plane(user, centre)
    ratio_x, ratio_z = box.s_high / centre.s, box.r_high / centre.r
    half_x, half_z = math.log(ratio_x), math.log(ratio_z)
    fall_x, fall_z = plane.slope_x * half_x, plane.slope_z * half_z

    # U lies under its tangent in (s, r). Less a plane in (x, z), that is a convex function of x
    # plus one of z, so each is highest at an end.
    rises = _rise(centre.utility_x, ratio_x, fall_x) + _rise(centre.utility_z, ratio_z, fall_z)
    ceiling = centre.utility + rises - plane.height

    # Across a wide box that plane dips under 0. Scaling all weights down gives a flatter one.
    tilt = (fall_x + abs(fall_z)) / plane.weight
    if tilt > 0.3:
        scale = math.exp(-tilt)
        rises = _rise(centre.utility_x, ratio_x, scale * fall_x)
        rises += _rise(centre.utility_z, ratio_z, scale * fall_z)
        flatter = centre.utility + rises - scale * (plane.height + tilt * plane.weight)
        ceiling = flatter if flatter < ceiling else ceiling

    grown_x, grown_z = centre.utility_x * ratio_x, centre.utility_z * ratio_z
    size = centre.utility + grown_x + grown_z + plane.weight + abs(plane.height)
    size += plane.slope_x * (1 + half_x) + plane.size_z * (1 + half_z)
    slack_x = grown_x - centre.utility_x * (1 + half_x) + plane.slope_x * half_x * half_x / 2
    slack_z = grown_z - centre.utility_z * (1 + half_z) + plane.size_z * half_z * half_z / 2
    return ceiling, MARGIN * size, slack_x > slack_z


@inlined
def cost_plane(user: User, point: Point) -> Plane:
    """Give each term of the cost a weight, such that b, p and the frequencies cancel."""
    band, power, radiated, airtime = radio_costs(user, point)
    rate_weight = (power + radiated) / point.power_elasticity
    band_weight = rate_weight * point.band_elasticity

    rent = user.gamma * point.server_hz
    server_delay, device_delay = point.zeta * point.server_s, point.zeta * point.device_s
    server_weight, device_weight = 2 * point.server_cost + rent, 2 * point.device_cost
    if user.pinned_hz > 0:
        server_weight, device_weight = server_delay, device_delay
    elif point.device_hz >= user.device_max_hz and device_delay > device_weight:
        device_weight = device_delay

    sending, energy = radiated + airtime, point.server_cost + point.device_cost
    own_weights = power + sending + rent + energy
    floors = _floor(server_delay, server_weight) + _floor(device_delay, device_weight)
    return Plane(
        own_weights + floors + _floor(band, band_weight),
        sending + point.work_elasticity * (energy + server_weight + device_weight),
        rate_weight - sending,
        own_weights + server_weight + device_weight + band_weight,
        rate_weight + sending,
    )


@inlined
def _floor(term: float, weight: float) -> float:
    """Return a k with term·e^u ≥ k + weight·u for every u. It is `term` if the two are equal."""
    return weight * (2 - weight / term)


@jitable
def _rise(gain: float, ratio: float, fall: float) -> float:
    """Return the higher of gain·(e^u − 1) − slope·u at e^u = ratio and at 1/ratio."""
    up, down = gain * (ratio - 1) - fall, gain * (1 / ratio - 1) + fall
    return up if up > down else down


@inlined
def _middle(low: float, high: float) -> float:
    return low * math.sqrt(high / low)


@inlined
def _halve(box: Box, centre: Point, across_s: bool, stack: Array, row: int) -> Box:
    """Put the upper half on the stack, and return the lower."""
    stack[row, 0], stack[row, 1] = centre.s if across_s else box.s_low, box.s_high
    stack[row, 2], stack[row, 3] = box.r_low if across_s else centre.r, box.r_high
    if across_s:
        return Box(box.s_low, centre.s, box.r_low, box.r_high)
    return Box(box.s_low, box.s_high, box.r_low, centre.r)
