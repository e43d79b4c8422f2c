"""Each user's fields, from their own values and the scenario's defaults."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formulations.errors import InputError
from formulations.files.cells import shown
from formulations.files.records import Records, first
from formulations.files.units import from_db
from formulations.presets import path_loss_db
from formulations.scenario import USER_RULES, Ladder, Scenario
from formulations.utility import FAMILIES, LogUtility, RatedUtility, Utility
from formulations.values import Array

CHANNEL_FIELDS = ("path_loss_db", "gain", "distance_m")
COEFFICIENTS = ("utility_kappa", "utility_per_pixel", "utility_per_bps")
_ENDS = ("resolution_min", "resolution_max")


@dataclass(frozen=True)
class Users:
    """The users' own values over the defaults, which are a single row."""

    own: Records
    defaults: Records

    def fields(self, utility: Utility | None) -> dict[str, Any]:
        """Return the per-user arguments of `Scenario`."""
        plain = [name for name in USER_RULES if name not in ("gain", *_ENDS) and self._has(name)]
        return {
            "ids": self.ids(),
            "gain": self._gain(),
            "utility": self.utility() if utility is None else utility,
            **{name: self._values(name, getattr(Scenario, name)) for name in plain},
            **self._resolutions(),
        }

    def error(self, name: str, user: int, complaint: str) -> InputError:
        """Return an error at the place that this user's value came from."""
        if self.defaults.given(name)[0] and not self.own.given(name)[user]:
            return self.defaults.error(name, 0, complaint)
        return self.own.error(name, user, complaint)

    def _has(self, name: str) -> bool:
        return self.own.has(name) or self.defaults.has(name)

    def _values(self, name: str, fallback: Any = np.nan) -> NDArray[Any]:
        default = np.where(self.defaults.given(name), self.defaults.values(name), fallback)
        return np.where(self.own.given(name), self.own.values(name), default)

    def ids(self) -> list[str]:
        if not self._has("id"):
            return []
        return [name or f"u{n}" for n, name in enumerate(self._values("id", None), 1)]

    def _gain(self) -> Array:
        own = _gives_channel(self.own)
        _gives_channel(self.defaults)
        loss, gain, distance = (
            np.where(own, self.own.values(name), self.defaults.values(name))
            for name in CHANNEL_FIELDS
        )
        if (n := first(np.isnan(loss) & np.isnan(gain) & np.isnan(distance))) is not None:
            cure = "Give path_loss_db, gain or distance_m, for this user or in [defaults]."
            raise self.own.error("path_loss_db", n, f"it is missing. {cure}")
        self._check_shadowing(by_distance=~np.isnan(distance))
        by_law = path_loss_db(distance) + self._values("shadowing_db", 0.0)
        if (n := first((by_law < 0) | (by_law > 1000))) is not None:
            complaint = f"{distance[n]:g} m gives a loss of {by_law[n]:.0f} dB, which can't be."
            raise self.error("distance_m", n, f"{complaint} Check the unit, and shadowing_db.")
        return np.where(np.isnan(gain), from_db(-np.fmax(loss, by_law)), gain)

    def _check_shadowing(self, by_distance: NDArray[np.bool_]) -> None:
        complaint = "it goes with distance_m. Add it to path_loss_db or gain, and delete it."
        if (n := first((np.abs(self.own.values("shadowing_db")) > 0) & ~by_distance)) is not None:
            raise self.own.error("shadowing_db", n, complaint)
        if abs(self.defaults.values("shadowing_db")[0]) > 0 and not by_distance.any():
            raise self.defaults.error("shadowing_db", 0, complaint)

    def utility(self) -> RatedUtility:
        coefficients = [self._values(name) for name in COEFFICIENTS]
        for name, values in zip(COEFFICIENTS, coefficients, strict=True):
            if (n := first(np.isnan(values))) is not None:
                cure = "Give it for this user or in [defaults]; `ucr fit` finds it from ratings."
                raise self.own.error(name, n, f"it is missing. {cure}")
        return self._family()(*coefficients)

    def _family(self) -> type[RatedUtility]:
        names = self._values("utility_family", LogUtility.family).tolist()
        chosen = names[0].strip().lower()
        for name in dict.fromkeys(names):
            if name.strip().lower() not in FAMILIES:
                complaint = f"{shown(name)} is no family. Choose from {', '.join(FAMILIES)}."
            elif name.strip().lower() != chosen:
                complaint = f"{shown(name)} differs from {chosen!r}. Give all users one family."
            else:
                continue
            raise self.error("utility_family", names.index(name), complaint)
        return FAMILIES[chosen]

    def _resolutions(self) -> dict[str, Any]:
        ends = {name: self._values(name, getattr(Scenario, name)) for name in _ENDS}
        if not self._has("resolutions"):
            return ends
        _check_ladders_within_ranges(self.own)
        _check_ladders_within_ranges(self.defaults)
        ladders = self._values("resolutions", None)
        inherited = ~self.own.given("resolutions")
        has_min, has_max = map(self.own.given, _ENDS)
        ladders[inherited & has_min & has_max] = None
        for n in np.flatnonzero(inherited & (has_min != has_max)).tolist():
            if ladders[n] is not None:
                ladders[n] = self._cut_ladder(ladders[n], n, _ENDS[0] if has_min[n] else _ENDS[1])
        # Scenario checks each distinct object once.
        distinct: dict[Ladder | None, Ladder | None] = {}
        return {**ends, "resolutions": [distinct.setdefault(rungs, rungs) for rungs in ladders]}

    def _cut_ladder(self, ladder: Ladder, user: int, end: str) -> Ladder:
        rungs = cut_ladder(ladder, end, self.own.values(end)[user])
        if not rungs:
            cure = "Give this user both ends of a range, or a ladder of their own."
            raise self.own.error(end, user, f"it leaves no rung of the default ladder. {cure}")
        return rungs


def cut_ladder(ladder: Ladder, end: str, pixels: float) -> Ladder:
    """Return the rungs that a `resolution_min` or a `resolution_max` allows."""
    return tuple(s for s in ladder if (s >= pixels if end == "resolution_min" else s <= pixels))


def _gives_channel(records: Records) -> NDArray[np.bool_]:
    """Return which rows give a channel; none may give it in two ways."""
    given = np.array([records.given(name) for name in CHANNEL_FIELDS])
    if (n := first(given.sum(axis=0) > 1)) is not None:
        one, other, *_ = (CHANNEL_FIELDS[k] for k in np.flatnonzero(given[:, n]))
        complaint = f"{records.spelling(one, n)} gives the channel already. Keep one of the two."
        raise records.error(other, n, complaint)
    return np.asarray(given.any(axis=0))


def _check_ladders_within_ranges(records: Records) -> None:
    ladders = records.values("resolutions")
    for end in _ENDS:
        pixels = records.values(end)
        for n in np.flatnonzero(records.given(end) & records.given("resolutions")).tolist():
            if cut_ladder(ladders[n], end, pixels[n]) != ladders[n]:
                complaint = f"it has a rung beyond {records.spelling(end, n)}."
                raise records.error("resolutions", n, f"{complaint} Give a ladder or a range.")
