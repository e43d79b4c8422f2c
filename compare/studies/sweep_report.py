"""The figure and tables of a sweep, the paper's or a user's own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from compare.formatting import counted
from compare.report import style
from compare.report.page import Chart
from compare.report.table import Cell, Table
from compare.report.text import number, span, time_cell
from compare.studies.averages import spread, sweep_summary, with_ratios
from compare.studies.runs import AVERAGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Value = float | str

UCR_LABEL = "System UCR (utility / cost)"


@dataclass(frozen=True)
class Axis:
    """What a sweep varies. Values that are not all numbers are drawn evenly spaced."""

    quantity: str
    unit: str
    values: Sequence[Value]
    log: bool = False

    @property
    def label(self) -> str:
        return f"{self.quantity} ({self.unit})" if self.unit else self.quantity

    @property
    def numeric(self) -> bool:
        return not any(isinstance(value, str) for value in self.values)


def value_text(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def sweep_chart(name: str, axis: Axis, rows: pd.DataFrame) -> Chart:
    """Draw the ratio, and under it the trend, which a wide logarithmic axis would flatten."""
    measures = {"ucr": UCR_LABEL, "change": "UCR ÷ its first value"}
    note = "The trend divides each drop's UCR by the same solver's first UCR on that drop. "
    note += "Curves that coincide are drawn over one another."
    title = f"UCR against {axis.quantity[0].lower()}{axis.quantity[1:]}"
    return measures_chart(name, title, note, axis, with_ratios(rows), measures)


def measures_chart(
    name: str, title: str, note: str, axis: Axis, rows: pd.DataFrame, measures: dict[str, str]
) -> Chart:
    """Draw a panel for each measure (a column and its label) and each scenario."""
    scenarios = rows.groupby("scenario", sort=False)
    grid = [(column, *scenario) for column in measures for scenario in scenarios]
    with style.figure_style():
        figure, panels = style.new_figure(len(grid), panel_height_in=2.2)
        for axes, (column, scenario, own) in zip(panels, grid, strict=True):
            axes.set(xlabel=style.plain(axis.label), ylabel=measures[column])
            axes.set_title(style.plain(scenario, 45))
            _draw_curves(axes, axis, own, column)
        style.add_legend(figure)
    return Chart(name, title, f"{spread_note(rows)} {note}", figure)


def spread_note(rows: pd.DataFrame) -> str:
    """Say what the lines and bands of a figure are over."""
    drops = rows.seed.nunique()
    if drops == 1:
        return "One drop of users, so there is no spread."
    return f"Geometric means over {counted(drops, 'drop')}; the spread is their middle half."


def draw_curve(axes: Axes, x: Sequence[Any], curve: pd.DataFrame, name: object, index: int) -> None:
    """Draw the means of `averages.spread` over a band for the middle half of the drops."""
    look = style.series_style(index)
    axes.plot(x, curve["mean"], label=style.plain(name), **look)
    axes.fill_between(x, curve.q1, curve.q3, color=look["color"], alpha=0.08, linewidth=0)


def _draw_curves(axes: Axes, axis: Axis, rows: pd.DataFrame, column: str) -> None:
    if rows[column].isna().all():
        style.say_empty(axes, "No feasible allocation")
        return
    places = list(axis.values) if axis.numeric else list(range(len(axis.values)))
    for index, (solver, own) in enumerate(rows.groupby("solver", sort=False)):
        curve = spread(own, column, ["value"]).reindex(list(axis.values))
        draw_curve(axes, places, curve, solver, index)
    # The axis shows the values that have no answer too.
    axes.update_datalim([(float(place), 1) for place in places], updatey=False)
    style.log_scale(axes, "y")
    if not axis.numeric:
        axes.set_xticks(places, [style.plain(value_text(value), 12) for value in axis.values])
    elif axis.log:
        style.log_scale(axes, "x", ticks=[float(value) for value in axis.values])


def summary_table(name: str, axis: Axis, rows: pd.DataFrame, folded: bool = True) -> Table:
    """Tabulate the averages behind a sweep's figure."""
    columns: dict[str, Cell] = {
        "Scenario": "scenario",
        axis.label: lambda row: value_text(row.value),
        "Solver": "solver",
        "Answered": lambda row: f"{row.answered}/{row.drops}",
        "UCR": lambda row: number(row.ucr_geometric_mean, 4),
        "Middle half": lambda row: span(row.ucr_q1, row.ucr_q3),
        "× average": lambda row: number(row.over_average),
        "Delay a frame": lambda row: time_cell(row.frame_delay_s),
    }
    if rows.seed.nunique() == 1:
        del columns["Middle half"]
    if not rows.solver.eq(AVERAGE).any():
        del columns["× average"]
    note = "Geometric means over the drops that the solver answered with a feasible allocation."
    return Table(name, f"{axis.quantity}: averages", note, sweep_summary(rows), columns, folded)


def status_table(rows: pd.DataFrame) -> Table:
    """Count the checker's verdicts, so that no failure leaves an average unseen."""
    groups = rows.groupby(["scenario", "solver", "status"], sort=False)
    counts = groups.message.agg(answers="size", example="first").reset_index()
    columns: dict[str, Cell] = {
        "Scenario": "scenario",
        "Solver": "solver",
        "Status": "status",
        "Answers": lambda row: f"{row.answers:,}",
        "First message": "example",
    }
    note = (
        "Every UCR is recomputed by the checker from the allocation. A baseline leaves some "
        "variables fixed, so only its constraints are checked."
    )
    return Table("statuses", "What the checker found", note, counts, columns)
