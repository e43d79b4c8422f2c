"""The judge of every answer. It is plain NumPy and shares no code with the solvers."""

from formulations.checker.conditions import Residuals
from formulations.checker.verdict import DEFAULT_TOLERANCE, Status

__all__ = ["DEFAULT_TOLERANCE", "Residuals", "Status"]
