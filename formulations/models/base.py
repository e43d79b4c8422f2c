"""What the CVXPY and Pyomo models have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from formulations.allocation import Allocation, Multipliers
from formulations.models.start import Start, rough_start
from formulations.subproblem import Problem, scenario_of


class Model(ABC):
    """P5 or P1 as an ordinary CVXPY or Pyomo object, with the way back to SI units."""

    #: The `cvxpy.Problem` or `pyomo.environ.ConcreteModel`.
    model: Any

    def __init__(self, problem: Problem, start: Start | None = None) -> None:
        self.problem = problem
        self._cell = scenario_of(problem)
        self._start = start or rough_start(problem)

    @abstractmethod
    def allocation(self) -> Allocation:
        """Return the allocation that the variables hold."""

    @abstractmethod
    def multipliers(self) -> Multipliers | None:
        """Return the duals in the paper's signs and SI units, or None if the solver gave none."""
