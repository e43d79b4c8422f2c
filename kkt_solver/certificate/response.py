"""Each piece's best reply to the prices, by local search. It steers, and proves nothing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from formulations.values import Array
from kkt_solver.certificate.curvature import (
    ROWS,
    ZETA,
    X,
    Z,
    eliminate,
    fill_hessian,
    slopes_and_bends,
)
from kkt_solver.certificate.user import Point, User, delay_s, point_at, user_at
from kkt_solver.jit import inlined, jitable, kernel

# The columns of a reply. USE holds b, p and f^MS, and BEND the value's Hessian in their prices.
# Where the delay jumps past its target as ζ moves, OTHER is the (s, r) beyond the jump and DOUBT
# estimates what the jump adds to the bound.
VALUE, USE, DEVICE_HZ, DOUBT, OTHER, BEND, REPLY_COLUMNS = 0, 1, 4, 5, 6, 8, 17

_STEP_TOLERANCE = 1e-9
_DELAY_TOLERANCE = 1e-8
_LONGEST_STEP = 3.0
_LONGEST_PRICE_STEP = 6.0


class Box(NamedTuple):
    s_low: float
    s_high: float
    r_low: float
    r_high: float


@kernel
def respond(
    common: Array,
    table: Array,
    owners: NDArray[np.intp],
    boxes: Array,
    states: Array,
    limits: Array,
    replies: Array,
) -> None:
    """Move each piece's state (s, r, ζ) to a local best, and fill in its reply.

    `limits` holds the shortest and longest delay and the least and greatest ζ. A piece keeps its
    ζ if the delay then lies between the two, and else takes the ζ that puts it on the nearer.
    """
    hessian = np.empty((ROWS, ROWS))
    shortest_s, longest_s, least, greatest = limits[0], limits[1], limits[2], limits[3]
    for j in range(owners.size):
        user, box = user_at(common, table, owners[j]), box_at(boxes, j)
        point = climb(user, box, states[j, 0], states[j, 1], _clip(states[j, 2], least, greatest))
        target_s = _clip(delay_s(point), shortest_s, longest_s)
        point, other = _on_time(user, box, point, target_s, least, greatest, hessian)
        states[j, 0], states[j, 1], states[j, 2] = point.s, point.r, point.zeta

        if least < point.zeta < greatest and hessian[ZETA, ZETA] > 0:
            eliminate(hessian, int(ZETA))
        for row in range(3):
            for column in range(row + 1):
                replies[j, BEND + 3 * row + column] = hessian[row, column]
                replies[j, BEND + 3 * column + row] = hessian[row, column]
        replies[j, VALUE], replies[j, DEVICE_HZ] = point.value, point.device_hz
        replies[j, USE], replies[j, USE + 1] = point.bandwidth_hz, point.power_w
        replies[j, USE + 2] = point.server_hz
        misses = math.log(delay_s(point) / target_s) * math.log(delay_s(other) / target_s)
        replies[j, DOUBT] = -point.zeta * target_s * misses
        replies[j, OTHER], replies[j, OTHER + 1] = other.s, other.r


@inlined
def box_at(boxes: Array, j: int) -> Box:
    return Box(boxes[j, 0], boxes[j, 1], boxes[j, 2], boxes[j, 3])


@jitable
def climb(user: User, box: Box, s: float, r: float, zeta: float) -> Point:
    """Return a local maximum in the box for a fixed ζ, by Newton's method in x and z."""
    s, r = _clip(s, box.s_low, box.s_high), _clip(r, box.r_low, box.r_high)
    point = point_at(user, s, r, zeta)
    for _ in range(60):
        step_x, step_z = _uphill(user, box, point)
        noise = 1e-14 * (2 * point.utility - point.value)
        while True:
            if not abs(step_x) + abs(step_z) > _STEP_TOLERANCE:
                return point
            s, r = _moved(box, point, step_x, step_z)
            trial = point_at(user, s, r, zeta)
            if trial.value >= point.value - noise:
                break
            step_x, step_z = step_x / 3, step_z / 3
        point = trial
    return point


@jitable
def _on_time(
    user: User,
    box: Box,
    point: Point,
    target_s: float,
    least: float,
    greatest: float,
    hessian: Array,
) -> tuple[Point, Point]:
    """Move ζ until the delay meets its target; return the last point and one on the other side."""
    low, high, other, last_step = 0.0, math.inf, point, math.inf
    for _ in range(80):
        fill_hessian(user, point, hessian)
        if box.r_low < point.r < box.r_high and hessian[Z, Z] < 0:
            eliminate(hessian, int(Z))
        if box.s_low < point.s < box.s_high and hessian[X, X] < 0:
            eliminate(hessian, int(X))
        late = math.log(delay_s(point) / target_s)
        if not abs(late) > _DELAY_TOLERANCE or point.zeta == (greatest if late > 0 else least):
            return point, point
        low, high = (point.zeta, high) if late > 0 else (low, point.zeta)
        if high < low * (1 + _STEP_TOLERANCE):
            break
        slope = point.zeta * hessian[ZETA, ZETA] / delay_s(point)
        step = late / (abs(slope) + abs(late) / _LONGEST_PRICE_STEP)
        zeta = _clip(point.zeta * math.exp(step), least, greatest)
        if low > 0 and high < math.inf and not (low < zeta < high and abs(step) < last_step):
            zeta = math.sqrt(low * high)
        last_step = abs(math.log(zeta / point.zeta))
        following = climb(user, box, point.s, point.r, zeta)
        if (delay_s(following) > target_s) != (late > 0):
            other = point
        point = following
    return point, other


@inlined
def _uphill(user: User, box: Box, point: Point) -> tuple[float, float]:
    """Return Newton's step, bent until it climbs, in the directions that the box leaves open."""
    g_x, g_z, h_xx, h_xz, h_zz = slopes_and_bends(user, point)
    a, c = abs(h_xx) + abs(g_x) / _LONGEST_STEP, abs(h_zz) + abs(g_z) / _LONGEST_STEP
    open_x = _is_open(point.s, box.s_low, box.s_high, g_x)
    open_z = _is_open(point.r, box.r_low, box.r_high, g_z)
    if open_x and open_z:
        determinant = abs(a * c - h_xz * h_xz) + 1e-12 * a * c
        b = math.copysign(math.sqrt(a * c - determinant), h_xz) if determinant < a * c else 0.0
        step_x, step_z = (c * g_x + b * g_z) / determinant, (a * g_z + b * g_x) / determinant
        open_x = _is_open(point.s, box.s_low, box.s_high, step_x)
        open_z = _is_open(point.r, box.r_low, box.r_high, step_z)
        if open_x and open_z:
            shrink = 1 + (abs(step_x) + abs(step_z)) / (2 * _LONGEST_STEP)
            return step_x / shrink, step_z / shrink
    return g_x / a if open_x else 0.0, g_z / c if open_z else 0.0


@inlined
def _moved(box: Box, point: Point, step_x: float, step_z: float) -> tuple[float, float]:
    """Return the (s, r) at the end of the step, or where it first meets a side of the box."""
    free_s, free_r = point.s * math.exp(step_x), point.r * math.exp(step_z)
    s, r = _clip(free_s, box.s_low, box.s_high), _clip(free_r, box.r_low, box.r_high)
    share_x = 1.0 if s == free_s else math.log(s / point.s) / step_x
    share_z = 1.0 if r == free_r else math.log(r / point.r) / step_z
    if share_x < share_z:
        r = _clip(point.r * math.exp(share_x * step_z), box.r_low, box.r_high)
    elif share_z < share_x:
        s = _clip(point.s * math.exp(share_z * step_x), box.s_low, box.s_high)
    return s, r


@jitable
def _is_open(at: float, low: float, high: float, direction: float) -> bool:
    return (direction > 0 and at < high) or (direction < 0 and at > low)


@jitable
def _clip(value: float, low: float, high: float) -> float:
    return high if value > high else value if value > low else low
