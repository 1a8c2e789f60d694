"""The recourse of the scenarios that share one second-stage matrix, with a warm solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from decomp.engine.lp.constraints import FEASIBILITY_TOLERANCE, Constraints, Indices, Solution, Vector
from decomp.engine.lp.dispatch import SIMPLEX_COLUMNS, solve_lp
from decomp.engine.lp.highs import Highs
from decomp.engine.program.compiled import Compiled
from decomp.engine.search.cuts import Cuts
from decomp.engine.search.recourse import FixedStage, Recourse, linking_columns

LEAN_SIMPLEX: dict[str, Any] = {
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
"""A template is written in sound units, and its warm solves are too short to repay these safeguards."""
_LONG_COLUMNS, _COLUMNS_PER_LINK = 1_000, 50
"""A smaller second stage solves about as quickly as the Benders master."""


def has_long_solves(compiled: Compiled) -> bool:
    """Whether a scenario's solve is so long beside the master's that its pivots are what is worth saving."""
    one = compiled.outline or compiled.scenario(0).constraints
    links = len(linking_columns(one, compiled.first))
    return one.columns - compiled.first >= max(_LONG_COLUMNS, _COLUMNS_PER_LINK * links)


def sizes_capacities(compiled: Compiled) -> bool:
    """Whether the first stage is only a built-in asset's design, over a long horizon."""
    return compiled.is_template and 0 < compiled.first == len(compiled.design) and has_long_solves(compiled)


@dataclass(frozen=True, eq=False)
class Solved:
    """The recourse of scenarios with the same constraints, at one first stage. Arrays have a row for each."""

    constraints: Constraints
    fixed: FixedStage
    operating: Vector
    offsets: Vector
    x: Vector
    """All columns, checked against the constraints."""
    duals: Vector
    cuts: Cuts

    @property
    def scenarios(self) -> Indices:
        return self.cuts.scenarios


class Stage:
    def __init__(self, recourse: Recourse, compiled: Compiled, *, is_fallback: bool) -> None:
        """It `is_fallback` if it gets only the scenarios that could not be solved side by side."""
        self.recourse, self._is_fallback = recourse, is_fallback
        self._options = LEAN_SIMPLEX if compiled.is_template else {}
        self._highs: Highs | None = None
        self._first_stage: Vector | None = None
        self._is_diagnosed = False
        self.fixed: FixedStage

    @property
    def pivots(self) -> int:
        """Of the last solve."""
        return 0 if self._highs is None else self._highs.pivots

    def load(self, constraints: Constraints) -> None:
        if constraints is not self.recourse.full:
            self.recourse, self._first_stage = self.recourse.with_data(constraints), None

    def move_to(self, first_stage: Vector, give: Vector | None = None, slack: float = 0.0) -> None:
        if first_stage is self._first_stage and give is None:
            return
        self._first_stage, self._is_diagnosed = first_stage, give is not None
        self.fixed = self.recourse.fix(first_stage, 0.0 if give is None else give, slack)
        if self._highs is not None:
            self._highs.set_bounds(self.fixed.constraints)

    def solve(self, cost: Vector, basis: Any) -> tuple[Solution, Any]:
        """A solution that breaks the scenario's constraints counts as failed."""
        program = self.fixed.constraints
        if not self.fixed.consistent:
            return Solution("infeasible"), basis
        if not program.columns:
            return self._checked(Solution("solved")), basis
        if not self._is_fallback or program.columns <= SIMPLEX_COLUMNS:
            if self._highs is None:
                self._highs = Highs(program, presolve="off", **self._options)
            if basis is not None:
                self._highs.start_from(basis)
            # From a nearly singular basis, HiGHS can miss rows that it reports as met.
            solution = self._checked(self._highs.solve(cost))
            if solution.status != "failed":
                return solution, self._highs.basis
        elif not self._is_diagnosed:
            # A diagnosis is far quicker than every solver's failure on an infeasible program.
            return Solution("failed"), basis
        return self._checked(solve_lp(program, cost)), basis

    def _checked(self, solution: Solution) -> Solution:
        if solution.status != "solved":
            return solution
        breach = self.recourse.full.violation(np.r_[self._first_stage, solution.x])
        return solution if breach <= FEASIBILITY_TOLERANCE else Solution("failed")
