"""A utility for each group of ratings, and how well it fits."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.errors import InputError, InputWarning
from formulations.files.schema import FIT_COLUMNS
from formulations.files.users import COEFFICIENTS
from formulations.fitting.doubts import Doubt, doubt_about
from formulations.fitting.ratings import Ratings
from formulations.utility import FAMILIES, RatedUtility, SaturatingUtility
from formulations.values import POSITIVE, Rule, checked_number

FIT_FORMAT = 1

_SHARE = Rule("Give a share above 0 and at most 1.", highest=1.0)
_USUAL_TOPS = (1.0, 5.0, 10.0, 100.0)
# A score measured against a reference video can pass the top: Netflix's reach 109 of 100.
_OVERSHOOT = 1.15
_NAMED_GROUPS = 3


@dataclass(frozen=True, eq=False)
class Fit:
    """One group's least-squares utility, as a function of the wireless rate."""

    ratings: Ratings
    utility: RatedUtility
    bitrate_share: float
    #: The most that κ was allowed to be: None for the logarithm, which has no ceiling.
    scale_top: float | None
    sse: float
    #: None when all scores are equal.
    r2: float | None
    #: The keys of the coefficients that the ratings do not determine.
    undetermined: tuple[str, ...]

    @property
    def group(self) -> str:
        return self.ratings.group

    def to_dict(self) -> dict[str, Any]:
        """Return this fit's entry in the fit document, format 1."""
        return {
            "group": self.group,
            "utility_family": self.utility.family,
            "utility_kappa": self.utility.kappa.item(),
            "utility_per_pixel": self.utility.per_pixel.item(),
            "utility_per_bps": self.utility.per_bps.item(),
            "ratings": self.ratings.score.size,
            "sse": self.sse,
            "r2": self.r2,
            "undetermined": list(self.undetermined),
            "bitrate_share": self.bitrate_share,
            "scale_top": self.scale_top,
        }


def fit_utilities(
    groups: Sequence[Ratings],
    family: str = "log",
    *,
    bitrate_share: float = 1.0,
    scale_top: float | None = None,
    on_fit: Callable[[], object] | None = None,
) -> list[Fit]:
    """Fit each group, and warn of coefficients that its ratings can't determine.

    The video's bitrate is `bitrate_share` of the wireless rate. The saturating family never passes
    `scale_top`, which is by default the first of 1, 5, 10 and 100 that suits the scores.
    """
    from formulations.fitting.search import best_coefficients

    if family not in FAMILIES:
        raise InputError(f"{family!r} is no family. Choose from {', '.join(FAMILIES)}.")
    share = checked_number("bitrate_share", bitrate_share, _SHARE)
    top = _scale_top(groups, family, scale_top)
    fits: list[Fit] = []
    doubted: dict[Doubt, list[str]] = {}
    for ratings in groups:
        kappa, per_pixel, per_bps = best_coefficients(ratings, FAMILIES[family], top or math.inf)
        of_bitrate = FAMILIES[family](kappa, per_pixel, per_bps)
        if doubt := doubt_about(ratings, of_bitrate, top or math.inf):
            doubted.setdefault(doubt, []).append(ratings.group)
        utility = FAMILIES[family](kappa, per_pixel, per_bps * share)
        undetermined = doubt.coefficients if doubt else ()
        fits.append(Fit(ratings, utility, share, top, *_quality(ratings, of_bitrate), undetermined))
        if on_fit:
            on_fit()
    for doubt, names in doubted.items():
        warnings.warn(_warning(doubt, names), InputWarning, stacklevel=2)
    return fits


def fit_document(fits: Sequence[Fit]) -> dict[str, Any]:
    """Return the fit document, format 1, which is strict JSON."""
    return {"format": FIT_FORMAT, "fits": [fit.to_dict() for fit in fits]}


def fit_columns(fits: Sequence[Fit]) -> dict[str, list[Any]]:
    """Return the fits as a user table, with a user for each group."""
    entries = [fit.to_dict() for fit in fits]
    keys = ("utility_family", *COEFFICIENTS, *FIT_COLUMNS)
    return {"id": [fit.group for fit in fits], **{k: [entry[k] for entry in entries] for k in keys}}


def _scale_top(groups: Sequence[Ratings], family: str, given: float | None) -> float | None:
    if family != SaturatingUtility.family:
        if given is not None:
            raise InputError("scale_top: the logarithm has no ceiling. Fit the saturating family.")
        return None
    if given is not None:
        return checked_number("scale_top", given, POSITIVE)
    highest = max((float(ratings.score.max()) for ratings in groups), default=0.0)
    return next((top for top in _USUAL_TOPS if highest <= _OVERSHOOT * top), highest)


def _quality(ratings: Ratings, utility: RatedUtility) -> tuple[float, float | None]:
    """Return the sum of squared errors, and R²."""
    score = ratings.score
    sse = float(np.sum((utility.value(ratings.bitrate_bps, ratings.resolution_px) - score) ** 2))
    return sse, 1 - sse / float(score.size * score.var()) if np.ptp(score) > 1e-100 else None


def _warning(doubt: Doubt, groups: list[str]) -> str:
    more = len(groups) - _NAMED_GROUPS
    named = ", ".join(groups[:_NAMED_GROUPS]) + (f" and {more} more" if more > 0 else "")
    return f"{named}: the ratings can't determine {' or '.join(doubt.coefficients)}: {doubt.reason}"
