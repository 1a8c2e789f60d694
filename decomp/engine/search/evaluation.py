"""One pass over the scenarios: what a first stage costs in each, and the cuts that this yields."""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from decomp.engine.lp.constraints import Constraints, Indices, Solution, Vector
from decomp.engine.lp.dispatch import SIMPLEX_COLUMNS, make_discrete, solve_lp
from decomp.engine.lp.highs import Highs
from decomp.engine.program.compiled import Compiled, Scenario
from decomp.engine.program.risk import allowance
from decomp.engine.search.plans import Plan, assemble_plan, checked_outcome
from decomp.engine.search.recourse import Cut, FixedStage, Recourse, linking_columns
from decomp.engine.search.similarity import nearest_first, sketches
from decomp.engine.search.warm_starts import WarmStarts
from decomp.runtime.errors import SolverError, UnsupportedModelError
from decomp.runtime.stopping import Control

_LEAN_SIMPLEX = {
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
"""A template is written in sound units, and its warm solves are too short to repay these safeguards."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    plan: Plan | None
    """None if some scenario has no recourse."""
    cuts: dict[int, Cut] = field(default_factory=dict)
    """Every scenario's on the root, and elsewhere the rank's own."""
    feasibility_cuts: dict[int, Cut] = field(default_factory=dict)
    bound: float = -math.inf
    """No recourse makes this first stage cheaper in expectation."""


class _Stage:
    """The recourse of the scenarios that share one second-stage matrix, with a warm solver."""

    def __init__(self, recourse: Recourse, compiled: Compiled) -> None:
        self.recourse, self._simplex = recourse, compiled.simplex_suits
        self._options: dict[str, Any] = _LEAN_SIMPLEX if compiled.is_template else {}
        self._highs: Highs | None = None
        self._first_stage: Vector | None = None
        self.fixed: FixedStage

    @property
    def pivots(self) -> int:
        """Of the last solve."""
        return 0 if self._highs is None else self._highs.pivots

    def load(self, constraints: Constraints) -> None:
        if constraints is not self.recourse.full:
            self.recourse, self._first_stage = self.recourse.with_data(constraints), None

    def move_to(self, first_stage: Vector, give: Vector | None = None) -> None:
        if first_stage is self._first_stage and give is None:
            return
        self._first_stage = first_stage
        self.fixed = self.recourse.fix(first_stage, 0.0 if give is None else give)
        if self._highs is not None:
            self._highs.set_bounds(self.fixed.constraints)

    def solve(self, cost: Vector, basis: Any) -> tuple[Solution, Any]:
        program = self.fixed.constraints
        if not self.fixed.consistent:
            return Solution("infeasible"), basis
        if not program.columns:
            return Solution("solved"), basis
        if not self._simplex and program.columns > SIMPLEX_COLUMNS:
            return solve_lp(program, cost), basis
        if self._highs is None:
            self._highs = Highs(program, presolve="off", **self._options)
        if basis is not None:
            self._highs.start_from(basis)
        solution = self._highs.solve(cost)
        if solution.status == "failed":
            return solve_lp(program, cost), basis
        return solution, self._highs.basis


class Evaluator:
    """Keeps a basis per scenario, so that a first stage near the last one costs few pivots."""

    def __init__(self, compiled: Compiled, alpha: float, control: Control) -> None:
        self._compiled, self._alpha, self._control = compiled, alpha, control
        self._stages: dict[Constraints, _Stage] = {}
        self._starts = WarmStarts()

    @cached_property
    def linking(self) -> Indices:
        compiled = self._compiled
        if compiled.outline is not None:
            return linking_columns(compiled.outline, compiled.first)
        return np.arange(compiled.first)

    @cached_property
    def sketches(self) -> Vector:
        return sketches(self._compiled)

    def slope(self, scenario: Scenario, cut: Cut) -> Vector:
        """How the scenario's operating cost changes with the whole first stage, where `cut` was taken."""
        slope = scenario.operating[: self._compiled.first].copy()
        slope[self.linking] += cut.slope
        return slope

    def evaluate(self, first_stage: Vector, discrete_gap: float | None = None) -> Evaluation:
        """Collective. With `discrete_gap`, each recourse respects exclusivity and integrality."""
        compiled = self._compiled
        outcomes, solutions, cuts, refusals = {}, {}, {}, {}
        bound = 0.0
        for index, scenario, stage, solution, cut in self._pass(first_stage, compiled.local):
            if solution is None:
                refusals[index] = cut
                break
            cuts[index], cost = cut, scenario.operating[compiled.first :]
            paid_first = scenario.operating[: compiled.first] @ first_stage + scenario.operating_offset
            least = cut.constant + float(cut.slope @ first_stage[self.linking])
            if discrete_gap is not None:
                allowed = allowance(discrete_gap, float(cost @ solution.x))
                solution, branching_bound = make_discrete(stage.fixed.constraints, cost, solution, allowed)
                least = max(least, branching_bound)
            bound += float(compiled.probabilities[index] * (paid_first + least))
            solutions[index] = np.r_[first_stage, solution.x]
            outcomes[index] = checked_outcome(compiled.names[index], scenario, solutions[index])
        self._control.stop_if_due()
        if refusals := compiled.ranks.merge(refusals):
            return Evaluation(None, feasibility_cuts=refusals)
        plan = assemble_plan(compiled, self._alpha, first_stage, compiled.ranks.merge(outcomes), solutions)
        bound = compiled.capital_cost(first_stage) + sum(compiled.ranks.gather(bound))
        return Evaluation(plan, compiled.ranks.merge_at_root(cuts), bound=bound)

    def probe(self, first_stage: Vector, chosen: Container[int]) -> Evaluation:
        """Collective. Only the cuts of the `chosen` scenarios, and no plan."""
        ranks = self._compiled.ranks
        cuts, refusals = {}, {}
        for index, _, _, solution, cut in self._pass(first_stage, chosen):
            if solution is None:
                refusals[index] = cut
                break
            cuts[index] = cut
        self._control.stop_if_due()
        return Evaluation(None, ranks.merge_at_root(cuts), ranks.merge(refusals))

    def _pass(
        self, first_stage: Vector, chosen: Container[int]
    ) -> Iterator[tuple[int, Scenario, _Stage, Solution | None, Cut]]:
        """Each of this rank's chosen scenarios with its recourse and cut, or None and a feasibility cut."""
        self._starts.begin_pass()
        for index, neighbour in self._order:
            if index in chosen and not self._control.due():
                scenario = self._compiled.scenario(index)
                stage, cost = self._stage(scenario.constraints), scenario.operating[self._compiled.first :]
                yield index, scenario, stage, *self._solve(stage, first_stage, cost, index, neighbour)

    def _solve(
        self, stage: _Stage, first_stage: Vector, cost: Vector, index: int, neighbour: int
    ) -> tuple[Solution | None, Cut]:
        stage.move_to(first_stage)
        source = self._starts.source(index, neighbour)
        solution, basis = stage.solve(cost, self._starts.basis(source))
        if solution.status == "infeasible":
            diagnosis = stage.recourse.diagnose(first_stage)
            if isinstance(diagnosis, Cut):
                return None, diagnosis
            stage.move_to(first_stage, diagnosis)
            solution, basis = stage.solve(cost, basis)
        name = self._compiled.names[index]
        if solution.status == "unbounded":
            raise UnsupportedModelError(f"scenario {name}: the second stage is unbounded")
        if solution.status != "solved":
            raise SolverError(f"scenario {name}: the solve of the second stage ended as {solution.status}")
        self._starts.keep(index, source, basis, stage.pivots)
        return solution, stage.recourse.optimality_cut(stage.fixed, cost, solution)

    def _stage(self, constraints: Constraints) -> _Stage:
        shape = self._compiled.outline or constraints
        if shape not in self._stages:
            self._stages[shape] = _Stage(Recourse(shape, self._compiled.first, self.linking), self._compiled)
        self._stages[shape].load(constraints)
        return self._stages[shape]

    @cached_property
    def _order(self) -> list[tuple[int, int]]:
        """This rank's scenarios, each after the one whose basis it should first start from."""
        compiled, local = self._compiled, self._compiled.local
        if not (compiled.is_template and local):
            return [(index, index) for index in local]
        return [(local[node], local[parent]) for node, parent in nearest_first(self.sketches)]
