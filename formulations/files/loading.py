"""Opening a scenario file or a preset."""

from __future__ import annotations

import json
import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.presets import PRESETS, preset
from formulations.scenario import Scenario
from formulations.subproblem import Subproblem
from formulations.utility import FAMILIES


def _load(source: str | os.PathLike[str]) -> tuple[Scenario, dict[str, Any] | None]:
    if str(source) in PRESETS:
        return preset(str(source)), None
    path = Path(source)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file or preset.")
    text = path.read_text("utf-8")
    document = json.loads(text) if path.suffix == ".json" else tomllib.loads(text)
    shared = ("cpu_hz", "capacitance")
    fields = {f"server_{k}" if k in shared else k: v for k, v in document.get("server", {}).items()}
    fields |= document.get("cost", {}) | document.get("workload", {})
    users = [document.get("defaults", {}) | user for user in document["users"]]
    for key in {key for user in users for key in user}:
        fields[f"device_{key}" if key in shared else key] = [user.get(key) for user in users]
    if "path_loss_db" in fields:
        fields["gain"] = 10 ** (-np.array(fields.pop("path_loss_db")) / 10)
    if "noise_dbm_per_hz" in fields:
        fields["noise_w_per_hz"] = 10 ** (np.array(fields.pop("noise_dbm_per_hz")) / 10) / 1000
    family = FAMILIES[fields.pop("utility_family", ["log"])[0]]
    utility = family(*(fields.pop(f"utility_{k}") for k in ("kappa", "per_pixel", "per_bps")))
    return Scenario(utility=utility, ids=fields.pop("id", ()), **fields), document.get("subproblem")


def load_scenario(source: str | os.PathLike[str]) -> Scenario:
    """Return the P1 of a scenario file or a preset."""
    return _load(source)[0]


def load_subproblem(source: str | os.PathLike[str]) -> Subproblem:
    """Return the P5 of a scenario file or a preset."""
    scenario, fixed = _load(source)
    return Subproblem(scenario, **fixed) if fixed else Subproblem.first(scenario)
