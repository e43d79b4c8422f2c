"""Ipopt's best options for these models, on every route to it. docs/models.md has the trials."""

from __future__ import annotations

from typing import Any

from compare.solvers.base import Request


def ipopt_options(request: Request, time_option: str = "max_cpu_time") -> dict[str, Any]:
    """Return the tuned options, then the user's. Only Ipopt 3.14 and later has max_wall_time."""
    options: dict[str, Any] = {"tol": request.tolerance / 100, "mu_strategy": "adaptive"}
    if request.time_limit_s is not None:
        options[time_option] = request.remaining_s()
    return options | dict(request.options)
