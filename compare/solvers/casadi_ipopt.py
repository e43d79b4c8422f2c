"""The Ipopt inside CasADi's wheel, for Pyomo models where there is no `ipopt` executable."""

from __future__ import annotations

import re
import time
from typing import Any

from compare.solvers import nl_file
from compare.solvers.backend import Report
from compare.solvers.base import OptionError, Request
from compare.solvers.ipopt_options import ipopt_options

_QUIET = {"print_level": 0, "sb": "yes"}


def call_ipopt(model: Any, request: Request) -> Report:
    import casadi

    nlp = casadi.NlpBuilder()
    with nl_file.written(model) as file:
        nlp.import_nl(str(file.path))
    solver = _solver(nlp, request)
    given = {"x0": nlp.x_init, "lbx": nlp.x_lb, "ubx": nlp.x_ub, "lbg": nlp.g_lb, "ubg": nlp.g_ub}
    arguments = {name: casadi.DM(values) for name, values in given.items()}
    started = time.perf_counter()
    answer = solver.call(arguments)
    solve_s = time.perf_counter() - started
    stats = solver.stats()
    # CasADi minimises, with the Lagrangian f + λ·g.
    sign = -next(model.component_data_objects(_objective_type(), active=True)).sense
    file.load(answer["x"].elements(), (sign * answer["lam_g"]).elements())
    return Report(True, solve_s, stats["return_status"], iterations=stats.get("iter_count"))


def _objective_type() -> Any:
    from pyomo.environ import Objective

    return Objective


def _solver(nlp: Any, request: Request) -> Any:
    import casadi

    program = {"x": casadi.vertcat(*nlp.x), "f": nlp.f, "g": casadi.vertcat(*nlp.g)}
    settings = {
        "expand": True,
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "ipopt": _QUIET | ipopt_options(request, "max_wall_time"),
    }
    try:
        return casadi.nlpsol("ipopt", "ipopt", program, settings)
    except RuntimeError as error:
        if not request.options:
            raise
        complaint = re.sub(r"^\S+:\d+: ", "", str(error).splitlines()[-1])
        raise OptionError(
            f"Ipopt refuses the options {dict(request.options)}: {complaint}"
        ) from None
