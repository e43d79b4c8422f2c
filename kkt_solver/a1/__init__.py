"""Algorithm A1 as printed, around any solver of P5."""

from kkt_solver.a1.loops import Tolerances, solve
from kkt_solver.a1.resolution import resolution_step

__all__ = ["Tolerances", "resolution_step", "solve"]
