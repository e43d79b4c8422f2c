"""Writing a problem as a scenario file."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from formulations.files.atomic import write_atomically
from formulations.scenario import CELL_RULES, USER_RULES
from formulations.subproblem import Problem, Subproblem, scenario_of


def _document(problem: Problem) -> dict[str, Any]:
    cell: Any = scenario_of(problem)
    names = list(CELL_RULES)
    cost = names[4:6] + ["max_delay_s"] * (cell.max_delay_s is not None)
    columns = {k.removeprefix("device_"): getattr(cell, k).tolist() for k in USER_RULES}
    for k in ("kappa", "per_pixel", "per_bps"):
        columns[f"utility_{k}"] = getattr(cell.utility, k).tolist()
    columns |= {"id": cell.ids, "resolutions": cell.resolutions or [None] * len(cell)}
    users = [{k: v[n] for k, v in columns.items() if v[n] is not None} for n in range(len(cell))]
    document = {
        "format": 1,
        "server": {k.removeprefix("server_"): getattr(cell, k) for k in names[:4]},
        "cost": {k: getattr(cell, k) for k in cost},
        "workload": {k: getattr(cell, k) for k in names[6:]},
        "defaults": {"utility_family": cell.utility.family},
        "users": users,
    }
    if isinstance(problem, Subproblem):
        s, z = problem.resolution_px.tolist(), problem.z.tolist()
        document["subproblem"] = {"y": problem.y, "resolution_px": s, "z": z}
    return document


def save_scenario(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write a problem as TOML or JSON."""
    import tomli_w

    dumps: Any = json.dumps if Path(path).suffix == ".json" else tomli_w.dumps
    write_atomically(path, dumps(_document(problem)))


def content_digest(problem: Problem) -> str:
    """Return a digest of everything that defines the problem."""
    return hashlib.sha256(json.dumps(_document(problem)).encode()).hexdigest()
