"""Hand-made solvers for P5 and P1. None of them calls a generic solver."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from kkt_solver.api import solve, solve_many, warm_up

if TYPE_CHECKING:
    from kkt_solver.certificate import certify

__all__ = ["certify", "solve", "solve_many", "warm_up"]


def __getattr__(name: str) -> Any:
    # The certificate loads on first use, so that a plain solve starts sooner.
    if name == "certify":
        from kkt_solver.certificate import certify

        return certify
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
