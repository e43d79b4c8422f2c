"""Checked, read-only numbers: what every field of a problem is made of."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from formulations.errors import FieldError

Array = NDArray[np.float64]


class Rule(NamedTuple):
    """The finite values that a field may take, and what to tell someone who gave another."""

    cure: str
    lowest: float = 0.0
    lowest_allowed: bool = False
    highest: float = np.inf

    def broken_by(self, values: Array) -> NDArray[np.bool_]:
        above = values >= self.lowest if self.lowest_allowed else values > self.lowest
        return ~(above & (values <= self.highest) & np.isfinite(values))


POSITIVE = Rule("Give a finite number above 0.")
NON_NEGATIVE = Rule("Give a finite number, 0 or above.", lowest_allowed=True)


def checked(field: str, given: Any, rule: Rule) -> Array:
    """Return a number, or one number a user, as floats that obey the rule."""
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise FieldError(field, f"{given!r:.60} is not a number. {rule.cure}") from None
    if values.ndim > 1:
        raise FieldError(field, f"the shape {values.shape} is a table. Give one value a user.")
    broken = np.flatnonzero(rule.broken_by(values))
    if broken.size:
        user = int(broken[0]) if values.ndim else None
        raise FieldError(field, f"{values.flat[broken[0]]:g} is not allowed. {rule.cure}", user)
    return values


def checked_number(field: str, given: Any, rule: Rule) -> float:
    """Return a single number that obeys the rule."""
    value = checked(field, given, rule)
    if value.ndim:
        raise FieldError(field, "this holds for the whole cell. Give one number, not a list.")
    return float(value)


def stacked(columns: dict[str, Array], size: int) -> Array:
    """Copy the columns into one read-only array, a row each; a single value serves all users."""
    table = np.empty((len(columns), size))
    for row, (field, values) in zip(table, columns.items(), strict=True):
        if values.ndim and values.size != size:
            raise FieldError(
                field, f"{values.size} values for {size} users. Give one value, or one a user."
            )
        row[:] = values
    table.flags.writeable = False
    return table
