"""A solver in one file. Run it with `ucr compare --solver kkt --solver examples/my_solver.py`."""

from __future__ import annotations

import numpy as np

from formulations import Scenario, Subproblem


def solve(problem: Scenario | Subproblem, power_share: float = 0.1) -> dict[str, np.ndarray]:
    """Split the bandwidth, the server and a share of the power equally."""
    if isinstance(problem, Subproblem):
        cell, resolution_px = problem.scenario, problem.resolution_px
    else:
        cell, resolution_px = problem, problem.resolution_min
    equal = np.full(len(cell), 1 / len(cell))
    return {
        "bandwidth_hz": equal * cell.bandwidth_hz,
        "power_w": equal * cell.power_w * power_share,
        "resolution_px": resolution_px,
        "server_cpu_hz": equal * cell.server_cpu_hz,
        "device_cpu_hz": cell.device_cpu_hz,
    }
