"""One pass over the users, and the compiled entry point that repeats it."""

from __future__ import annotations

from typing import Any

from kkt_solver.jit import inlined, kernel
from kkt_solver.newton.control import decide
from kkt_solver.newton.linearise import linearise
from kkt_solver.newton.move import move
from kkt_solver.newton.point import (
    Compute,
    Radio,
    Worth,
    add_residuals,
    add_totals,
    balance_at,
    compute_at,
    log_worth,
    pixel_residual,
    radio_at,
    resolution_moves,
)
from kkt_solver.newton.records import (
    BOTH_HALVES,
    CELL_SIZE,
    CHUNK,
    DONE,
    FIRST_HALF,
    HEAD_SIZE,
    JOB_SIZE,
    LINEARISE,
    MAXIMA,
    SECOND_HALF,
    STATE_SIZE,
    SUMS_SIZE,
    SURVEY,
    USER_SIZE,
    Cell,
    Job,
    State,
    Sums,
    Tables,
    User,
)
from kkt_solver.newton.start import begin, read_users, row, survey
from kkt_solver.newton.strategy import COLD, WARM
from kkt_solver.simd.elementary import at_least, where
from kkt_solver.simd.lanes import WIDTH
from kkt_solver.simd.memory import (
    Pointer,
    address,
    aligned,
    any_lane,
    lane_numbers,
    offset,
    store,
    view,
)

# What `run` does, besides the three kinds of pass.
BEGIN, DECIDE, GIVE_UP, SOLVE = range(3, 7)


@kernel
def run(
    command: int,
    first: int,
    last: int,
    jobs: Any,
    cells: Any,
    users: Any,
    utility: Any,
    resolutions: Any,
    start: Any,
    answer: Any,
    exchange: Any,
    work: Any,
) -> int:
    """SOLVE the jobs from `first` up to `last`, or do one part of a single job's search.

    The parts are BEGIN, a pass over the chunks from `first` up to `last`, and DECIDE. With them a
    caller can share a pass among threads, or evaluate a utility in Python. Returns the phase.
    """
    head = aligned(address(work))
    state = view(State, head)
    trusts, sums = offset(head, STATE_SIZE), offset(head, HEAD_SIZE)
    whole = command == SOLVE
    for index in range(first if whole else 0, last if whole else 1):
        job = view(Job, offset(address(jobs), index * JOB_SIZE))
        cell = view(Cell, offset(address(cells), index * CELL_SIZE))
        column = int(job.first_user)
        tables = Tables(
            users.shape[1],
            offset(address(users), column),
            offset(address(utility), column),
            offset(address(resolutions), column),
            offset(address(start), column),
            offset(address(answer), column),
            offset(address(exchange), column),
        )
        chunks = (int(job.users) + CHUNK - 1) // CHUNK
        if whole or command == BEGIN:
            state.passes = 0
            begin(cell, job, state, trusts, WARM if job.warm else COLD)
        while command != BEGIN:
            if whole or command < BEGIN:
                half = BOTH_HALVES if whole else command
                for chunk in range(0 if whole else first, chunks if whole else last):
                    _sweep(cell, job, state, tables, head, chunks, chunk, half)
            if command >= DECIDE:
                _gather(sums, chunks)
                decide(cell, job, state, trusts, view(Sums, sums), command == GIVE_UP)
            if not whole or state.phase == DONE:
                break
    return int(state.phase)


@inlined
def _sweep(
    cell: Cell,
    job: Job,
    state: State,
    tables: Tables,
    head: Pointer,
    chunks: int,
    chunk: int,
    half: int,
) -> None:
    place = offset(head, HEAD_SIZE + chunk * SUMS_SIZE)
    sums, size = view(Sums, place), int(job.users)
    if half != SECOND_HALF:
        for i in range(SUMS_SIZE):
            place[i] = 0.0
    blocks = offset(head, HEAD_SIZE + chunks * SUMS_SIZE)
    for first in range(chunk * CHUNK, min(size, (chunk + 1) * CHUNK), WIDTH):
        user = view(User, offset(blocks, first // WIDTH * USER_SIZE))
        count = size - first
        if half != SECOND_HALF:
            if state.steps == 0:
                read_users(cell, job, state, tables, first, user, sums)
            elif state.moving:
                move(state, user)
        if half == FIRST_HALF:
            store(offset(tables.exchange, first), count, user.rate_bps)
            store(offset(tables.exchange, tables.stride + first), count, user.resolution_px)
            continue
        worth = log_worth(user) if half == BOTH_HALVES else _given_worth(tables, first, count, user)
        live = where(lane_numbers() < count, 1.0, 0.0)
        radio, cpu = radio_at(job, state, user), compute_at(cell, job, state, user)
        add_totals(sums, live, user, worth, radio, cpu)
        if state.phase == SURVEY:
            survey(cell, job, state, user, worth, radio, cpu, sums, live)
            continue
        balance = balance_at(state, user, worth, radio, cpu)
        if state.phase == LINEARISE:
            linearise(cell, job, state, user, worth, radio, cpu, balance, sums, live)
        else:
            moves = resolution_moves(user, balance)
            of_pixels = pixel_residual(moves, balance) if any_lane(moves) else 0 * live
            add_residuals(sums, live, balance, of_pixels)
            _write_answer(state, tables, first, count, user, radio, cpu)


@inlined
def _given_worth(tables: Tables, first: int, count: int, user: User) -> Worth:
    """Read the utility that Python evaluated, in the order of `formulations.Derivatives`."""
    given, r, s = tables.exchange, user.rate_bps, user.resolution_px
    return Worth(
        user.kappa * row(tables, given, 0, first, count),
        user.kappa * row(tables, given, 1, first, count) * r,
        user.kappa * row(tables, given, 2, first, count) * s,
        user.kappa * row(tables, given, 3, first, count) * r * r,
        user.kappa * row(tables, given, 4, first, count) * r * s,
        user.kappa * row(tables, given, 5, first, count) * s * s,
    )


@inlined
def _write_answer(
    state: State, tables: Tables, first: int, count: int, user: User, radio: Radio, cpu: Compute
) -> None:
    price = 1 / state.weight if state.weight > 0 else 1.0
    surplus = at_least(cpu.zeta * cpu.device_s - 2 * cpu.device_j, 0.0)
    delta = where(cpu.device_hz >= user.device_max_hz, surplus / cpu.device_hz, 0.0)
    place, stride = offset(tables.answer, first), tables.stride
    store(place, count, radio.bandwidth_hz)
    store(offset(place, stride), count, radio.power_w)
    store(offset(place, 2 * stride), count, user.resolution_px)
    store(offset(place, 3 * stride), count, cpu.server_hz)
    store(offset(place, 4 * stride), count, cpu.device_hz)
    store(offset(place, 5 * stride), count, price * delta)
    store(offset(place, 6 * stride), count, price * cpu.zeta)


@inlined
def _gather(sums: Pointer, chunks: int) -> None:
    """Add every chunk's sums to the first chunk's."""
    for chunk in range(1, chunks):
        other = offset(sums, chunk * SUMS_SIZE)
        for i in range(SUMS_SIZE):
            sums[i] = max(sums[i], other[i]) if i < MAXIMA * WIDTH else sums[i] + other[i]
