"""Averages over drops. Drops differ many-fold, so means are geometric and ratios are paired."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from compare.report.statistics import geometric_mean
from compare.studies.runs import AVERAGE

POINT = ["scenario", "value", "solver"]


def spread(rows: pd.DataFrame, column: str, by: list[str]) -> pd.DataFrame:
    """Return a column's geometric mean, quartiles and extremes over the drops that have it."""
    groups = rows.groupby(by, sort=False)[column]
    return pd.DataFrame(
        {
            "mean": groups.agg(geometric_mean),
            "min": groups.min(),
            "q1": groups.quantile(0.25),
            "q3": groups.quantile(0.75),
            "max": groups.max(),
        }
    )


def with_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each UCR over the same drop's at its first value, and over the average allocation's."""
    first = rows.groupby(["scenario", "seed", "solver"], sort=False).ucr.transform("first")
    average = rows.ucr.where(rows.solver == AVERAGE, np.nan)
    same_cell = [rows.scenario, rows.seed, rows.value]
    return rows.assign(
        change=rows.ucr / first,
        over_average=rows.ucr / average.groupby(same_cell, sort=False).transform("first"),
    )


def sweep_summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario, value and solver."""
    groups = with_ratios(rows).groupby(POINT, sort=False)
    ucr = spread(rows, "ucr", POINT).rename(columns={"mean": "geometric_mean"})
    means = groups[["over_average", "mean_user_ucr", "energy_j", "frame_delay_s"]]
    parts: list[Any] = [
        groups.ucr.agg(drops="size", answered="count"),
        ucr.assign(arithmetic_mean=groups.ucr.mean(), sd=groups.ucr.std()).add_prefix("ucr_"),
        means.agg(geometric_mean),
    ]
    return pd.concat(parts, axis=1).reset_index()
