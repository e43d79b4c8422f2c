"""Ratings, and the table that holds them."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from formulations.errors import FieldError, InputError, InputWarning
from formulations.files import units
from formulations.files.cells import shown
from formulations.files.records import Records, first
from formulations.files.resolutions import RESOLUTION_FORMS, widescreen_pixels
from formulations.files.schema import USUAL_PIXELS
from formulations.files.tables import Table, TableOptions, read_table
from formulations.files.vocabulary import Field, Kind, Vocabulary, as_key
from formulations.values import Array, Rule, checked, stacked

_SCORE = Rule("Give the score as a number, on any scale up to a million.", -1e6, highest=1e6)
_BIT_RATE = Rule("Give a bitrate from 1 bit/s to 1e15.", 1.0, True, 1e15)
_LINES = Rule("Give a number of pixels from 1 to a million.", 1.0, True, 1e6)
# A bare 1080 would be fitted as 1,080 pixels, and give coefficients that look right and are not.
_PIXELS = Rule(f"{RESOLUTION_FORMS} A bare height goes in the column height.", 5e3, highest=1e12)

_MEASURES = (
    Field("score", ("score",), rule=_SCORE, stand_ins=("rating", "mos", "dmos", "opinion_score")),
    Field("bitrate_bps", ("bitrate", "bit_rate", "rate"), units.BIT_RATE, _BIT_RATE,
          usual=(1e4, 2e9)),
    Field("pixels", ("pixels", "resolution", "pixel_count"), units.PIXELS, _PIXELS, Kind.RESOLUTION,
          USUAL_PIXELS),
    Field("width", ("width",), units.LINES, _LINES),
    Field("height", ("height",), units.LINES, _LINES),
)  # fmt: skip
_GROUP = Field("group", ("group",), kind=Kind.TEXT, stand_ins=("video",))
#: The name of the one group, when ratings are not grouped.
UNGROUPED = "all"


@dataclass(frozen=True, eq=False)
class Ratings:
    """The scores that one group gave, each to a video of some bitrate and resolution."""

    group: str
    bitrate_bps: Array
    resolution_px: Array
    score: Array

    def __post_init__(self) -> None:
        rules = {"bitrate_bps": _BIT_RATE, "resolution_px": _PIXELS, "score": _SCORE}
        columns = {name: checked(name, getattr(self, name), rule) for name, rule in rules.items()}
        if columns["score"].size == 0:
            raise FieldError("score", "there are none. Give at least one rating.")
        self.__dict__.update(zip(columns, stacked(columns, columns["score"].size), strict=True))


def table_ratings(
    path: Path, by: Sequence[str], options: TableOptions, header: Sequence[str] | None = None
) -> list[Ratings]:
    """Return a table's ratings, grouped by these columns, or else by `group` if it has one."""
    labels = [Field(f"by {name}", (as_key(name),), kind=Kind.TEXT) for name in by] or [_GROUP]
    for name in by:
        if Vocabulary(*_MEASURES).column(name):
            raise InputError(
                f"{name} is fitted, so it can't name a group. Group by another column."
            )
    table = read_table(path, Vocabulary(*_MEASURES, *labels), options, header)
    records = table.records
    _check_columns(table, dict(zip(by, labels, strict=False)))
    rated = _rated_rows(records)
    for name in ("bitrate_bps", *(label.name for label in labels if records.has(label.name))):
        if (row := first(rated & ~records.given(name))) is not None:
            raise records.error(name, row, "it is empty. Fill it in, or delete the row.")
    pixels = _pixels(records, rated)
    records.warn_of_unusual_values()
    if table.extra and not (by or header):
        names = ", ".join(map(shown, table.extra))
        message = f"{table.header_place}: these columns were ignored: {names}. --by groups by one."
        warnings.warn(message, InputWarning, stacklevel=2)
    columns = [records.values(label.name) for label in labels if records.has(label.name)]
    rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(rated).tolist():
        rows.setdefault("/".join(c[row] for c in columns) or UNGROUPED, []).append(row)
    bitrate, score = records.values("bitrate_bps"), records.values("score")
    return [Ratings(name, bitrate[own], pixels[own], score[own]) for name, own in rows.items()]


def _check_columns(table: Table, labels: dict[str, Field]) -> None:
    needed = {
        "score": ["score"],
        "bitrate_kbps": ["bitrate_bps"],
        "height or pixels": ["height", "pixels"],
        **{shown(name): [field.name] for name, field in labels.items()},
    }
    for wanted, names in needed.items():
        if not any(map(table.records.has, names)):
            others = f" Its other columns are {', '.join(map(shown, table.extra))}."
            raise InputError(
                f"{table.header_place}: there is no column {wanted}. Add or rename one."
                + (others if table.extra else "")
            )
    for name in table.extra:
        # Without its width, a frame would pass for 16:9.
        if table.records.vocabulary.misspelt(name) == "width" and not table.records.has("width"):
            raise InputError(f"{table.header_place}: {shown(name)} is unknown. Did you mean width?")


def _rated_rows(records: Records) -> np.ndarray:
    rated = records.given("score")
    if not rated.any():
        raise records.error("score", 0, "it is empty, in every row. Fill in the scores.")
    if (row := first(~rated)) is not None:
        doubt = records.error("score", row, f"it is empty. Rows left out so: {np.sum(~rated)}.")
        warnings.warn(str(doubt), InputWarning, stacklevel=2)
    return rated


def _pixels(records: Records, rated: np.ndarray) -> Array:
    count, width, height = map(records.values, ("pixels", "width", "height"))
    if (row := first(np.abs(count - width * height) > 0.01 * count)) is not None:
        complaint = (
            f"{count[row]:.0f} is not {width[row]:g} x {height[row]:g}. Keep one of the two."
        )
        raise records.error("pixels", row, complaint)
    frame = np.where(np.isnan(width), widescreen_pixels(height), width * height)
    pixels = np.where(np.isnan(count), frame, count)
    name = "height" if records.has("height") else "pixels"
    if (row := first(rated & np.isnan(pixels))) is not None:
        raise records.error(name, row, "it is empty. Fill it in, or delete the row.")
    if (row := first(rated & _PIXELS.broken_by(pixels))) is not None:
        raise records.error(
            name, row, f"a frame of {pixels[row]:.0f} pixels is too small. Check it."
        )
    return pixels
