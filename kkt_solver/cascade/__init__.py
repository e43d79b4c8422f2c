"""The paper's Algorithm A2, with its own nesting and order: a second route to P5's optimum.

    2.2 (T) → 2.1 (ζ) → 1.1 (γ, then the frequencies)
                      → 1.2 → 1.2.2.2 (β) → 1.2.2.1 (α) → 1.2.1 (p, then b)

Each step takes a `Workspace` of the P5. The searches are Algorithms A3 and A4.
"""

from kkt_solver.cascade.a2 import algorithm_a2, solve, warm_up
from kkt_solver.cascade.search import NoRootError, search_a3, search_a4
from kkt_solver.cascade.step_1 import (
    step_1_1_frequencies,
    step_1_2_1_links,
    step_1_2_2_1_alpha,
    step_1_2_2_2_beta,
    step_1_2_radio,
)
from kkt_solver.cascade.step_2 import step_2_1_zeta, step_2_2_delay
from kkt_solver.cascade.workspace import Workspace

__all__ = [
    "NoRootError",
    "Workspace",
    "algorithm_a2",
    "search_a3",
    "search_a4",
    "solve",
    "step_1_1_frequencies",
    "step_1_2_1_links",
    "step_1_2_2_1_alpha",
    "step_1_2_2_2_beta",
    "step_1_2_radio",
    "step_2_1_zeta",
    "step_2_2_delay",
    "warm_up",
]
