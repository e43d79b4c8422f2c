"""Ipopt's best options for these models, on every route to it. docs/models.md has the trials."""

from __future__ import annotations

from typing import Any

from compare.solvers.base import Request
from formulations.subproblem import Problem, scenario_of

_STEPS = {
    "mu_strategy": "adaptive",
    "mu_oracle": "probing",
    "alpha_for_y": "bound-mult",
    "bound_push": 0.1,
    "bound_frac": 0.1,
    "slack_bound_push": 0.1,
    # A long step in logarithms can break a constraint so far that the way back takes 100 more.
    "theta_max_fact": 10.0,
    # When the barrier falls too fast, the line search refuses good steps for 100 iterations.
    "sigma_min": 0.01,
    "watchdog_shortened_iter_trigger": 2,
    "watchdog_trial_iter_max": 10,
    "min_refinement_steps": 0,
}
# The models are scaled already, and each step's matrix is block diagonal with a few dense rows,
# which is what the ordering 6 (QAMD) is for.
_MUMPS = {
    "mumps_pivot_order": 6,
    "mumps_pivtol": 1e-10,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
}
# Past this many iterations, a second try is quicker than waiting.
_PATIENCE = 80


def ipopt_options(
    problem: Problem, request: Request, *, time_option: str = "max_cpu_time", mumps: bool = True
) -> dict[str, Any]:
    """Return our options, then the user's. Only Ipopt 3.14 and later has max_wall_time."""
    options: dict[str, Any] = {"tol": request.tolerance / 1000}
    if not request.careful:
        scale = 0.5 / len(problem) ** 0.5
        options = {"obj_scaling_factor": scale, "tol": scale * request.tolerance / 3, **_STEPS}
        options |= _MUMPS if mumps else {}
        options |= {} if request.tuned_by_user else {"max_iter": _PATIENCE}
    if scenario_of(problem).max_delay_s is not None:
        # A tight deadline has a high price, so missing it by 1e-7 can gain more than the tolerance.
        options |= {"bound_relax_factor": 0.0, "constr_viol_tol": request.tolerance / 1e4}
    if request.time_limit_s is not None:
        options[time_option] = request.remaining_s()
    return options | {name: _typed(name, value) for name, value in request.options.items()}


def _typed(name: str, value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    # cyipopt refuses a whole number where Ipopt wants a real one.
    return float(value) if isinstance(value, int) and str(name).endswith(("time", "tol")) else value
