"""`kkt`: Newton's method on the whole KKT system of P5 or P1, in O(N) a step."""

from kkt_solver.newton.solver import fastest_allocation, solve_continuous

__all__ = ["fastest_allocation", "solve_continuous"]
