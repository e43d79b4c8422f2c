"""Scenario files, tables and saved results."""

from formulations.files.loading import load_scenario, load_subproblem
from formulations.files.saving import content_digest, save_scenario

__all__ = ["content_digest", "load_scenario", "load_subproblem", "save_scenario"]
