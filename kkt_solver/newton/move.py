"""Each user's part of a Newton step, once the shared unknowns have moved."""

from __future__ import annotations

from kkt_solver.jit import inlined
from kkt_solver.newton.records import (
    ALPHA,
    DELAY,
    PIXELS,
    POWER,
    RATE,
    SERVER,
    WEIGHT,
    ZETA,
    State,
    User,
)
from kkt_solver.simd.elementary import (
    absolute,
    at_least,
    at_most,
    rough_cbrt,
    rough_exp,
    rough_log_ratio,
    sqrt,
    where,
)
from kkt_solver.simd.forms import ONE, Form, evaluate
from kkt_solver.simd.lanes import Real
from kkt_solver.simd.memory import any_lane

# Up to this change in ln ζ the linear step is as good as the curved one.
_LINEAR = 0.03


@inlined
def move(state: State, user: User) -> None:
    step = (
        ONE
        + state.alpha_step * ALPHA
        + _price_step(user.power_price, state.beta_change) * POWER
        + _price_step(user.server_price, state.gamma_change) * SERVER
        + state.delay_step * DELAY
        + state.weight_step * WEIGHT
    )
    known = step + _move_resolution(state, user, step) * PIXELS
    d_zeta = evaluate(user.zeta_step, known)
    d_rate = evaluate(user.rate_step, known + d_zeta * ZETA)
    far = absolute(d_zeta) > _LINEAR
    if any_lane(far):
        curved_zeta, curved_rate = _meet_delay(state, user, known)
        d_zeta, d_rate = where(far, curved_zeta, d_zeta), where(far, curved_rate, d_rate)
    d_rate = _within(d_rate, 6.0)
    d_snr = _within(evaluate(user.snr_step, known + d_rate * RATE), 6.0)
    user.root = at_most(user.root * rough_exp(d_zeta * (1 / 3)), state.most_root)
    user.rate_bps *= rough_exp(d_rate)
    user.snr *= rough_exp(d_snr)


@inlined
def _within(value: Real, limit: Real) -> Real:
    return at_most(at_least(value, -limit), limit)


@inlined
def _price_step(price: Real, change: float) -> Real:
    if change == 0:
        return 0 * price
    near = change / price
    far = rough_log_ratio(at_least(price + change, 1e-12 * price), price)
    return where(absolute(near) < 1e-6, near, far)


@inlined
def _move_resolution(state: State, user: User, step: Form) -> Real:
    """Move the resolution within its bounds, and return the change in its logarithm."""
    wanted = evaluate(user.pixels_step, step)
    if not any_lane(absolute(wanted) > 0):
        return wanted
    turned = wanted * user.last_pixels < 0
    shorter = at_least(0.5 * absolute(user.last_pixels), 0.3 * user.pixels_reach)
    user.pixels_reach = where(turned, shorter, at_most(1.5 * user.pixels_reach, 1.0))
    lag = 1 - user.rate_step[PIXELS]
    to_corner = rough_log_ratio(state.delay_s, user.sending_s) + evaluate(user.rate_step, step)
    slack = user.sending_s < 0.98 * state.delay_s
    wanted = where(
        slack & (lag > 0), at_most(wanted, at_least(to_corner / lag, 0.0) + 0.05), wanted
    )
    user.last_pixels = wanted = _within(wanted, user.pixels_reach)
    old = user.resolution_px
    free = old * rough_exp(wanted)
    new = at_most(at_least(free, user.lowest_px), user.highest_px)
    user.resolution_px = new
    return where(absolute(new - free) > 0, rough_log_ratio(new, old), wanted)


@inlined
def _meet_delay(state: State, user: User, known: Form) -> tuple[Real, Real]:
    """Return the changes in ln ζ and ln r that bring the user's delay to T.

    A user whose radio is fast enough has a tiny ζ, and slow CPUs fill the time; one whose radio
    is not has a ζ larger by many orders. A linear step overshoots that corner. So with ζ changed
    by the factor q³, this takes the rate to change by 1 + k·(q³ − 1) and the CPUs' speed by q.
    """
    per_delay = 1 / state.delay_s
    d_pixels, response = known[PIXELS], user.server_response
    d_rate, d_work = evaluate(user.rate_step, known), user.work_elasticity * d_pixels
    d_server = (3 * response - 1) * d_work - response * known[SERVER]
    sending = user.sending_s * per_delay * rough_exp(_within(d_pixels - d_rate, 30.0))
    server = user.server_s * per_delay * rough_exp(d_work - d_server)
    per_device = per_delay * rough_exp(d_work)
    free_device, least_device = user.free_device_s * per_device, user.least_device_s * per_device
    limited = free_device < least_device
    cpus = server + where(limited, 0.0, free_device)
    room = at_least(1 - where(limited, least_device, 0.0), 1e-3 * (sending + cpus))

    k = user.rate_step[ZETA]
    q = at_least(_speedup(k, sending / room, cpus / room), free_device)
    faster = at_least(1 + k * (q * q * q - 1), 1e-3)
    # Where the server's budget binds, its frequency follows ζ faster than the cube root does.
    assumed = 3 * k * q * q * q * q * sending + faster * faster * cpus
    excess = faster * faster * server * (3 * response - 1)
    share = assumed / (assumed + excess)
    return 3 * share * rough_log_ratio(q, 1.0), d_rate + share * rough_log_ratio(faster, 1.0)


@inlined
def _speedup(k: Real, sending: Real, cpus: Real) -> Real:
    """Solve sending/(1 + k·(q³ − 1)) + cpus/q = 1 for q, by Newton's method from above."""
    rest = 1 - k
    per_k = 1 / k
    linear, constant = (sending - rest) * per_k, rest * cpus * per_k
    # In these terms q⁴ − cpus·q³ − linear·q − constant = 0.
    q = cpus + rough_cbrt(at_least(linear, 1e-200)) + sqrt(sqrt(at_least(constant, 0.0)))
    q = where(linear < 0, at_most(q, at_least(-constant / linear, cpus)), q)
    slope = 4 - 3 * cpus - linear
    tangent = 1 - (1 - cpus - linear - constant) / slope
    q = where((slope > 0) & (cpus < 1) & (tangent > cpus), at_most(q, tangent), q)
    for _ in range(3):
        value = q * (q * q * (q - cpus) - linear) - constant
        q = q - value / (q * q * (4 * q - 3 * cpus) - linear)
    return q
