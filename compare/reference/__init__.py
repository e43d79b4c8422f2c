"""Scenarios with known answers, from a separate model solved by Ipopt in logarithmic variables.

`subproblem` holds P5's `objective` and the `utility` to measure its error against. The other
folders hold P1's `ucr`, which belongs to a feasible allocation: a solver must reach it, and may
beat it. It is the best of 25 starts, or for `ladder` the best over every combination of rungs.
"""

from __future__ import annotations

import csv
from pathlib import Path
from typing import NamedTuple

import formulations
from formulations.subproblem import Problem

FOLDERS = ("subproblem", "continuous", "ladder", "deadline", "two-peaks")


class KnownCase(NamedTuple):
    name: str
    path: Path
    expected: dict[str, float]

    def load(self) -> Problem:
        if "objective" in self.expected:
            return formulations.load_subproblem(self.path)
        return formulations.load_scenario(self.path)


def known_cases(*folders: str) -> list[KnownCase]:
    """Return the cases in these folders, or in all of them."""
    return [case for folder in folders or FOLDERS for case in _read(Path(__file__).parent / folder)]


def _read(folder: Path) -> list[KnownCase]:
    rows = csv.DictReader((folder / "expected.csv").read_text("utf-8").splitlines())
    return [
        KnownCase(
            f"{folder.name}/{row['case']}",
            folder / f"{row['case']}.json",
            {key: float(cell) for key, cell in row.items() if cell and key != "case"},
        )
        for row in rows
    ]
