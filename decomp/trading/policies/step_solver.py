"""A small program that is solved thousands of times a day, each time a pivot or two from the last."""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from decomp.engine.lp.constraints import FEASIBILITY_TOLERANCE, Constraints, Indices, Vector
from decomp.engine.lp.dispatch import make_discrete, solve_lp
from decomp.engine.lp.highs import Highs
from decomp.engine.program.risk import allowance

_OPTIONS: dict[str, Any] = {
    # Primal, since new prices leave the last basis feasible. The rest cost more to set up than they save.
    "simplex_strategy": 4,
    "simplex_primal_edge_weight_strategy": 0,
    "primal_simplex_bound_perturbation_multiplier": 0.0,
    "simplex_scale_strategy": 0,
    "presolve": "off",
}
_PIVOTS_PER_COLUMN = 20
_GAP = 1e-4
_DRIFT = 1e-7
"""The most by which updated factors may miss a row. More would make the steps that are fixed inconsistent."""


class StepSolver(Highs):
    """`best` skips the checks and duals of `solve`, which take longer than its pivots.

    Its caller checks the schedule that all the solves add up to.
    """

    def __init__(self, constraints: Constraints, cost: Vector) -> None:
        super().__init__(constraints, **_OPTIONS, simplex_iteration_limit=_PIVOTS_PER_COLUMN * len(cost))
        self._loaded = self.now = constraints
        self._relaxed(cost)
        self._start = self.basis

    def restart(self) -> None:
        """From the first bounds and basis, so that no result depends on what was solved before."""
        self._highs.clearSolver()
        self.change_to(self._loaded)
        self.start_from(self._start)

    def change_to(self, constraints: Constraints) -> None:
        self.now = replace(constraints, lower=constraints.lower.copy(), upper=constraints.upper.copy())
        self.set_bounds(self.now)

    def bound(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self.now.lower[columns], self.now.upper[columns] = lower, upper
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def best(self, cost: Vector) -> Vector | None:
        """A solution that respects exclusivity, found by closing the smaller side of each clash."""
        x = self._relaxed(cost)
        if x is None or not len(pairs := self.now.clashes(x)):
            return x
        upper = self.now.upper.copy()
        while len(pairs) and x is not None:
            smaller = pairs[np.arange(len(pairs)), x[pairs].argmin(axis=1)]
            self.bound(smaller, np.zeros(len(smaller)), np.zeros(len(smaller)))
            if (x := self._relaxed(cost)) is not None:
                pairs = self.now.clashes(x)
        closed = np.flatnonzero(self.now.upper != upper)
        self.bound(closed, self.now.lower[closed], upper[closed])
        return self._afresh(cost, discrete=True) if x is None else x

    def _relaxed(self, cost: Vector) -> Vector | None:
        highs, now = self._highs, self.now
        highs.changeColsCost(len(cost), self._columns, cost)
        for _ in range(2):
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                break
            x = np.fromiter(highs.getSolution().col_value, float, len(cost))
            activity = now.matrix @ x
            if np.maximum(now.row_lower - activity, activity - now.row_upper).max() <= _DRIFT:
                return x
            # Fresh factors of the same basis.
            self.start_from(self.basis)
        highs.clearSolver()
        return self._afresh(cost, discrete=False)

    def _afresh(self, cost: Vector, *, discrete: bool) -> Vector | None:
        now = self.now
        # Rows whose columns are all fixed can be off only by rounding.
        program = now.select(
            np.flatnonzero(abs(now.matrix) @ (now.lower < now.upper)), np.arange(now.columns)
        )
        found = solve_lp(program, cost)
        if found.status != "solved":
            return None
        if discrete:
            found = make_discrete(program, cost, found, allowance(_GAP, float(cost @ found.x)))[0]
        is_sound = now.violation(found.x) <= FEASIBILITY_TOLERANCE and (
            not discrete or now.is_discrete(found.x)
        )
        return found.x if is_sound else None
