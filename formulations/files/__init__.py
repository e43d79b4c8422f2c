"""Scenario files, tables and saved results."""

from formulations.files.building import build_scenario
from formulations.files.digest import content_digest
from formulations.files.editing import with_value
from formulations.files.loading import load_scenario, load_subproblem
from formulations.files.results import load_result
from formulations.files.saving import save_scenario

__all__ = [
    "build_scenario",
    "content_digest",
    "load_result",
    "load_scenario",
    "load_subproblem",
    "save_scenario",
    "with_value",
]
