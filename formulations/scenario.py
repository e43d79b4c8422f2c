"""Problem P1: a server, its users and the cost weights."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from formulations.assumption import Reach
from formulations.errors import FieldError
from formulations.utility import Utility
from formulations.values import (
    NON_NEGATIVE,
    POSITIVE,
    Array,
    Rule,
    checked,
    checked_number,
    stacked,
)

Ladder = tuple[float, ...]

_SHARE = Rule("Give a share above 0 and at most 1.", highest=1.0)

# The order of these two tables is the order of `Scenario._cell` and `Scenario._users`, which the
# compiled solver reads without a copy.
CELL_RULES = {
    "bandwidth_hz": POSITIVE,
    "power_w": POSITIVE,
    "server_cpu_hz": POSITIVE,
    "server_capacitance": POSITIVE,
    "energy_weight": Rule(
        "The closed forms divide by the price of energy. Give a weight above 0, such as 0.001."
    ),
    "delay_weight": Rule(
        "With delay free, slower is always better and there is no optimum. "
        "Give a weight above 0, such as 0.001."
    ),
    "flops_coefficient": NON_NEGATIVE,
    "flops_exponent": Rule(
        "The workload must be convex in the resolution. Give an exponent from 1 to 10.",
        lowest=1.0,
        lowest_allowed=True,
        highest=10.0,
    ),
    "flops_base": NON_NEGATIVE,
    "flops_per_cycle": POSITIVE,
    "server_delay_share": _SHARE,
    "device_delay_share": _SHARE,
}
USER_RULES = {
    "gain": Rule("Give the power gain as a plain ratio, above 0 and at most 1.", highest=1.0),
    "noise_w_per_hz": POSITIVE,
    "circuit_power_w": NON_NEGATIVE,
    "device_cpu_hz": POSITIVE,
    "device_capacitance": POSITIVE,
    "frames": POSITIVE,
    "bits_per_pixel": POSITIVE,
    "compression": POSITIVE,
    "priority": NON_NEGATIVE,
    "resolution_min": POSITIVE,
    "resolution_max": POSITIVE,
}


def _per_user(default: float) -> Any:
    """Declare a field that takes one value for all users and holds one a user."""
    return dataclasses.field(default=default)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario:
    """One instance of P1, in SI units. The defaults are those of the scenario file.

    A user field takes one value or one a user, and holds a read-only array. `resolutions` takes
    one ladder for everyone, or a ladder or None for each user; a user's ladder sets their
    `resolution_min` and `resolution_max`.
    """

    gain: Array
    utility: Utility
    ids: Sequence[str] = ()

    bandwidth_hz: float = 20e9
    power_w: float = 30.0
    server_cpu_hz: float = 300e9
    server_capacitance: float = 1e-27
    energy_weight: float = 0.5
    delay_weight: float = 0.5
    max_delay_s: float | None = None
    flops_coefficient: float = 700.0
    flops_exponent: float = 1.5
    flops_base: float = 8.3e10
    flops_per_cycle: float = 1.0
    server_delay_share: float = 1 / 30
    device_delay_share: float = 1 / 30

    noise_w_per_hz: Array = _per_user(10 ** (-174 / 10) / 1000)
    circuit_power_w: Array = _per_user(0.1)
    device_cpu_hz: Array = _per_user(50e9)
    device_capacitance: Array = _per_user(1e-27)
    frames: Array = _per_user(300)
    bits_per_pixel: Array = _per_user(16)
    compression: Array = _per_user(100)
    priority: Array = _per_user(1)
    resolution_min: Array = _per_user(921_600)
    resolution_max: Array = _per_user(8_847_360)
    resolutions: Sequence[Ladder | None] | None = None

    if TYPE_CHECKING:
        _cell: Array = dataclasses.field(init=False)
        _users: Array = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        own = self.__dict__
        own.update({k: checked_number(k, own[k], rule) for k, rule in CELL_RULES.items()})
        if self.max_delay_s is not None:
            own["max_delay_s"] = checked_number("max_delay_s", self.max_delay_s, POSITIVE)
        own["_cell"] = np.array([own[name] for name in CELL_RULES])
        self._cell.flags.writeable = False

        columns = {name: checked(name, own[name], rule) for name, rule in USER_RULES.items()}
        size = len(self.ids) or columns["gain"].size
        if size == 0:
            raise FieldError("users", "there are none. Add at least one user.")
        own["ids"] = _checked_ids(self.ids, size)
        own["resolutions"] = _checked_ladders(self.resolutions, size)
        if self.resolutions is not None:
            _span_ladders(columns, self.resolutions)
        own["_users"] = stacked(columns, size)
        own.update(zip(USER_RULES, self._users, strict=True))
        if not isinstance(self.utility, Utility):
            raise FieldError("utility", "this is not a Utility. Give, say, a LogUtility.")
        own["utility"] = self.utility.sized(size)
        self._check_fields_together()

    def _check_fields_together(self) -> None:
        if self.flops_coefficient == 0 and self.flops_base == 0:
            raise FieldError("flops_base", "with flops_coefficient 0 too, there is no work to do. "
                             "Give one of them a value above 0.")  # fmt: skip
        crossed = np.flatnonzero(self.resolution_min > self.resolution_max)
        if crossed.size:
            n = int(crossed[0])
            low, high = self.resolution_min[n], self.resolution_max[n]
            raise FieldError(
                "resolution_min", f"{low:.0f} is above resolution_max, {high:.0f}. Swap them.", n
            )
        snr = self.gain * self.power_w / (self.noise_w_per_hz * self.bandwidth_hz)
        top_rate = self.bandwidth_hz * np.log1p(snr) / np.log(2)
        self.utility.check(Reach(top_rate, self.resolution_min, self.resolution_max))
        most = self.priority * self.utility.value(top_rate, self.resolution_max)
        if most.sum() <= 0 and most.any():
            raise FieldError(
                "utility",
                "its sum over the users is never above 0, so the ratio has no optimum. "
                "Add a constant to it.",
            )
        if not np.any(most > 0):
            raise FieldError(
                "utility",
                "it is 0 for every user, so all allocations tie. "
                "Give someone a priority and utility coefficients above 0.",
            )

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Scenario: {len(self)} users, {self.bandwidth_hz:g} Hz, {self.power_w:g} W>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, ({f.name: getattr(self, f.name) for f in dataclasses.fields(self)},)

    def replace(self, **changes: Any) -> Scenario:
        """Return a copy with these fields changed."""
        return dataclasses.replace(self, **changes)

    def take(self, users: ArrayLike) -> Scenario:
        """Return the cell with the users at these positions; repeated users are renumbered."""
        index = np.asarray(users, dtype=int)
        ids = [self.ids[n] for n in index]
        return self.replace(
            ids=ids if len(set(ids)) == len(ids) else (),
            utility=self.utility.take(index),
            resolutions=self.resolutions and [self.resolutions[n] for n in index],
            **dict(zip(USER_RULES, self._users[:, index], strict=True)),
        )

    def nearest_resolution(self, wanted_px: ArrayLike) -> Array:
        """Return each user's allowed resolution nearest to the one wanted."""
        nearest: Array = np.clip(wanted_px, self.resolution_min, self.resolution_max)
        for n, ladder in enumerate(self.resolutions or ()):
            if ladder is not None:
                nearest[n] = ladder[np.abs(np.subtract(ladder, nearest[n])).argmin()]
        return nearest


def _rebuilt(fields: dict[str, Any]) -> Scenario:
    return Scenario(**fields)


def _checked_ids(given: Sequence[str], size: int) -> tuple[str, ...]:
    ids = tuple(map(str, given)) or tuple(f"u{n}" for n in range(1, size + 1))
    if len(set(ids)) < size:
        seen: set[str] = set()
        for n, name in enumerate(ids):
            if name in seen:
                raise FieldError("id", f"{name!r} is used twice. Give each user their own id.", n)
            seen.add(name)
    return ids


def _checked_ladders(given: Any, size: int) -> tuple[Ladder | None, ...] | None:
    if given is None:
        return None
    if all(isinstance(rung, Real) for rung in given):
        return (_checked_ladder(given, None),) * size
    if len(given) != size:
        raise FieldError(
            "resolutions", f"{len(given)} ladders for {size} users. Give one, or one a user."
        )
    known: dict[int, Ladder | None] = {id(None): None}
    given = list(given)  # Holding every ladder keeps its id unique.
    for n, rungs in enumerate(given):
        if id(rungs) not in known:
            known[id(rungs)] = _checked_ladder(rungs, n)
    return tuple(known[id(rungs)] for rungs in given) if len(known) > 1 else None


def _checked_ladder(given: Any, user: int | None) -> Ladder:
    try:
        rungs = np.unique(checked("resolutions", given, POSITIVE))
    except FieldError as error:
        raise FieldError("resolutions", error.complaint, user) from None
    if rungs.size == 0:
        raise FieldError("resolutions", "the ladder is empty. List at least one resolution.", user)
    return tuple(rungs.tolist())


def _span_ladders(columns: dict[str, Array], ladders: Sequence[Ladder | None]) -> None:
    for name, end in (("resolution_min", 0), ("resolution_max", -1)):
        (given,) = stacked({name: columns[name]}, len(ladders))
        ends = np.array([np.nan if ladder is None else ladder[end] for ladder in ladders])
        columns[name] = np.where(np.isnan(ends), given, ends)
