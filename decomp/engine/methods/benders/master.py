"""The Benders master: the first stage, one cut model per scenario, and the CVaR limit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import (
    Constraints,
    Indices,
    Solution,
    Vector,
    dual_bound,
    rows_from,
    widened,
)
from decomp.engine.lp.dispatch import SIMPLEX_COLUMNS, solve_lp
from decomp.engine.lp.highs import Highs
from decomp.engine.methods.benders.cut_pool import CutPool
from decomp.engine.program.compiled import Compiled
from decomp.engine.program.risk_rows import with_cvar
from decomp.engine.search.plans import Plan, assemble_plan
from decomp.engine.search.region import Region
from decomp.engine.search.search import NoFeasiblePlan
from decomp.runtime.errors import SolverError


@dataclass(frozen=True)
class Aim:
    least_cvar: bool = False
    limit: float | None = None
    margin: float = 0.0
    overrun_price: float = 0.0
    """The limit is elastic, so that a small box never makes the master infeasible."""


@dataclass(frozen=True, eq=False)
class Step:
    first_stage: Vector
    model_value: float
    """What the cuts predict for the objective, without the charge for overrun."""
    overrun: float
    price: float
    """The cost of one unit less CVaR."""
    bound: float
    """Holds for the true limit and outside the box too."""


class Master:
    def __init__(
        self, compiled: Compiled, region: Region, linking: Indices, alpha: float, unit: float
    ) -> None:
        """Collective. Only the root need solve it."""
        self._compiled, self._region, self._linking, self._alpha = compiled, region, linking, alpha
        count, first, base = len(compiled.names), compiled.first, region.base
        vectors, group, offsets = _first_stage_costs(compiled)
        self._paid_first = vectors, group, offsets
        distinct = vectors.shape[0]
        added = distinct + count
        wide = base.with_columns(np.full(added, -np.inf), np.full(added, np.inf))
        paid_first = base.columns + np.arange(distinct)
        self._recourse = base.columns + distinct + np.arange(count)
        definitions = widened(vectors, wide.columns) / unit
        wide = wide.with_rows(definitions - rows_from([(paid_first, 1)], wide.columns), 0, 0)
        costs = rows_from([(paid_first[group], unit), (self._recourse, unit)], wide.columns)
        self._risk = with_cvar(wide, costs, offsets, compiled.probabilities, alpha, unit)
        # Stated on the first stage itself: through the long rows, the interior-point method stalls.
        self._cost = np.zeros(wide.columns)
        self._cost[:first] = compiled.capital + np.bincount(group, compiled.probabilities) @ vectors
        self._cost[self._recourse] = unit * compiled.probabilities
        self._offset = compiled.capital_offset + float(compiled.probabilities @ offsets)
        self._basis: tuple[Any, tuple[CutPool, int]] | None = None

    @property
    def is_small(self) -> bool:
        """Whether it solves so quickly that a second solve per pass does not matter."""
        return self._region.base.columns <= SIMPLEX_COLUMNS

    def solve(self, cuts: CutPool, aim: Aim, box: tuple[Vector, Vector] | None) -> Step | None:
        """None if the cuts do not yet bound the objective."""
        risk, first = self._risk, self._compiled.first
        limit_row = len(risk.constraints.row_lower) - 1
        whole = self._region.with_cuts(risk.limited(aim.limit, elastic=True))
        whole = cuts.added_to(whole, self._linking, self._recourse, risk.unit)
        program = replace(
            whole, lower=whole.lower.copy(), upper=whole.upper.copy(), row_upper=whole.row_upper.copy()
        )
        program.row_upper[limit_row] -= aim.margin / risk.unit
        if box is not None:
            program.lower[:first] = np.maximum(program.lower[:first], box[0])
            program.upper[:first] = np.minimum(program.upper[:first], box[1])
        cost = risk.cvar_cost if aim.least_cvar else risk.objective(self._cost, aim.overrun_price)
        offset = 0.0 if aim.least_cvar else self._offset
        solution = self._solved(program, cost, cuts)
        if solution.status == "unbounded":
            return None
        if solution.status == "infeasible":
            if box is None:
                raise NoFeasiblePlan
            return self.solve(cuts, aim, None)
        if solution.status != "solved":
            raise SolverError(f"the Benders master ended as {solution.status}")
        overrun = float(solution.x[-1]) * risk.unit
        return Step(
            self._region.clip(solution.x),
            float(cost @ solution.x) + offset - overrun * aim.overrun_price,
            overrun,
            max(-float(solution.duals[limit_row]) / risk.unit, 0.0),
            dual_bound(whole, cost, solution) + offset,
        )

    def estimate(self, cuts: CutPool, first_stage: Vector) -> Plan:
        """What the cuts make of a first stage. Nothing about it is checked, so it may only steer."""
        linked, (vectors, group, offsets) = first_stage[self._linking], self._paid_first
        top = cuts.highest(linked)
        costs = (vectors @ first_stage)[group] + offsets + cuts.constants[top] + cuts.slopes[top] @ linked
        outcomes = {index: (cost, False) for index, cost in enumerate(costs)}
        return assemble_plan(self._compiled, self._alpha, first_stage, outcomes, {})

    def _solved(self, program: Constraints, cost: Vector, cuts: CutPool) -> Solution:
        if not self.is_small:
            return solve_lp(program, cost)
        highs = Highs(program)
        layout = cuts, len(self._region.cuts) + cuts.prunings
        if self._basis is not None and self._basis[1] == layout:
            highs.start_from(self._basis[0])
        solution = highs.solve(cost)
        self._basis = highs.basis, layout
        if solution.status == "solved":
            cuts.note_use(solution.duals[len(solution.duals) - len(cuts) :] != 0)
        return solution


def _first_stage_costs(compiled: Compiled) -> tuple[sp.csr_array, Indices, Vector]:
    """Collective. The distinct first-stage operating costs, each scenario's one, and its constant."""
    known: dict[bytes, bytes] = {}
    own = {}
    for index in compiled.local:
        scenario = compiled.scenario(index)
        vector = scenario.operating[: compiled.first].tobytes()
        # One object for equal vectors, which is then also sent only once.
        own[index] = known.setdefault(vector, vector), scenario.operating_offset
    every = compiled.ranks.merge(own).values()
    distinct: dict[bytes, int] = {}
    group = [distinct.setdefault(vector, len(distinct)) for vector, _ in every]
    vectors = sp.vstack([sp.csr_array(np.frombuffer(vector)[None, :]) for vector in distinct], format="csr")
    return vectors, np.array(group), np.array([offset for _, offset in every])
