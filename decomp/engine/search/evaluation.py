"""One pass over the scenarios: what a first stage costs in each, and the cuts that this yields."""

import math
from collections import deque
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from decomp.engine.lp.constraints import FEASIBILITY_TOLERANCE, Constraints, Indices, Solution, Vector
from decomp.engine.lp.dispatch import SIMPLEX_COLUMNS, make_discrete
from decomp.engine.program.compiled import Compiled, Scenario
from decomp.engine.program.risk import allowance
from decomp.engine.search.bundles import Bundles, bundle_size
from decomp.engine.search.cuts import Cuts
from decomp.engine.search.plans import Plan, assemble_plan, checked_outcome
from decomp.engine.search.recourse import Cut, Recourse, linking_columns
from decomp.engine.search.similarity import distances, nearest_first, sketches
from decomp.engine.search.stage import Solved, Stage
from decomp.engine.search.warm_starts import WarmStarts
from decomp.runtime.errors import SolverError, UnsupportedModelError
from decomp.runtime.stopping import Control

_REFUSERS_KEPT = 3
_MOST_REFUSALS = 32
"""Of a rank in one pass, where each scenario's feasibility cut is its own, and cheap."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    plan: Plan | None
    """None if some scenario has no recourse."""
    cuts: Mapping[int, Cut] = field(default_factory=dict)
    """Of the scenarios that were solved: all of them on the root, and elsewhere the rank's own."""
    feasibility_cuts: dict[int, Cut] = field(default_factory=dict)
    bound: float = -math.inf
    """No recourse makes this first stage cheaper in expectation."""


class Evaluator:
    """Keeps a basis per scenario, so that a first stage near the last one costs few pivots."""

    def __init__(self, compiled: Compiled, alpha: float, control: Control) -> None:
        self._compiled, self._alpha, self._control = compiled, alpha, control
        self._stages: dict[Constraints, Stage] = {}
        self._starts = WarmStarts()
        self.refusing: deque[int] = deque(maxlen=_REFUSERS_KEPT)
        """The scenarios that last had no recourse, on any rank."""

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

    def first_stage_costs(self) -> Iterator[tuple[Vector, float]]:
        """Of each of this rank's scenarios: the operating cost per first-stage column, and the constant."""
        compiled = self._compiled
        if self._bundles is not None:
            return zip(self._bundles.operating[:, : compiled.first], self._bundles.offsets, strict=True)
        scenarios = map(compiled.scenario, compiled.local)
        return ((each.operating[: compiled.first], each.operating_offset) for each in scenarios)

    def evaluate(self, first_stage: Vector, discrete_gap: float | None = None) -> Evaluation:
        """Collective. With `discrete_gap`, each recourse respects exclusivity and integrality."""
        compiled, ranks = self._compiled, self._compiled.ranks
        outcomes: dict[int, tuple[float, bool]] = {}
        solutions: dict[int, Vector] = {}
        refusals: dict[int, Cut] = {}
        cuts, bound = [], 0.0
        with ranks.together():
            for solved in self._whole_pass(first_stage, refusals):
                cuts.append(solved.cuts)
                least = solved.cuts.constants + solved.cuts.slopes @ first_stage[self.linking]
                outcomes |= self._outcomes(solved, None if refusals else discrete_gap, least)
                least += solved.operating[:, : compiled.first] @ first_stage + solved.offsets
                bound += float(compiled.probabilities[solved.scenarios] @ least)
                solutions.update(zip(solved.scenarios.tolist(), solved.x, strict=True))
        self._control.stop_if_due()
        if refusals := self._merged(refusals):
            return Evaluation(None, self._at_root(cuts), refusals)
        plan = assemble_plan(compiled, self._alpha, first_stage, ranks.merge(outcomes), solutions)
        bound = compiled.capital_cost(first_stage) + sum(ranks.gather(bound))
        return Evaluation(plan, self._at_root(cuts), bound=bound)

    def probe(self, first_stage: Vector, chosen: Container[int]) -> Evaluation:
        """Collective. Only the cuts of the `chosen` scenarios, and no plan."""
        ranks = self._compiled.ranks
        refusals: dict[int, Cut] = {}
        with ranks.together():
            cuts = [solved.cuts for solved in self._pass(first_stage, chosen, refusals)]
        self._control.stop_if_due()
        return Evaluation(None, self._at_root(cuts), self._merged(refusals))

    def _merged(self, refusals: dict[int, Cut]) -> dict[int, Cut]:
        refusals = self._compiled.ranks.merge(refusals)
        self.refusing.extend([index for index in refusals if index not in self.refusing])
        return refusals

    def _at_root(self, parts: list[Cuts]) -> Cuts:
        own = Cuts.joined(parts)
        return Cuts.joined(self._compiled.ranks.collect(own) or [own])

    def _outcomes(self, solved: Solved, gap: float | None, least: Vector) -> dict[int, tuple[float, bool]]:
        """Each solution's operating cost, and whether it is discrete.

        With a `gap`, solutions are repaired in place, and `least` rises by what branching proves.
        """
        constraints, first, indices = solved.constraints, self._compiled.first, solved.scenarios.tolist()
        costs = (np.vecdot(solved.operating, solved.x) + solved.offsets).tolist()
        outcomes = {index: (cost, True) for index, cost in zip(indices, costs, strict=True)}
        for row, index in enumerate(() if constraints.is_discrete(solved.x) else indices):
            x, cost = solved.x[row], solved.operating[row]
            if constraints.is_discrete(x):
                continue
            outcomes[index] = costs[row], False
            if gap is not None:
                relaxed = Solution("solved", x[first:].copy(), solved.duals[row])
                allowed = allowance(gap, float(cost[first:] @ relaxed.x))
                found, bound = make_discrete(solved.fixed.constraints, cost[first:], relaxed, allowed)
                x[first:], least[row] = found.x, max(least[row], bound)
                scenario = Scenario(constraints, cost, float(solved.offsets[row]))
                outcomes[index] = checked_outcome(self._compiled.names[index], scenario, x)
        return outcomes

    def _whole_pass(self, first_stage: Vector, refusals: dict[int, Cut]) -> Iterator[Solved]:
        for run in [self._compiled.local] if self._bundles is None else self._bundles.solve(first_stage):
            if isinstance(run, Solved):
                yield run
            else:
                yield from self._pass(first_stage, run, refusals)
            if refusals or self._control.due():
                return

    def _pass(
        self, first_stage: Vector, chosen: Container[int], refusals: dict[int, Cut]
    ) -> Iterator[Solved]:
        """This rank's chosen scenarios, one at a time. Any without recourse adds its cut to `refusals`."""
        compiled = self._compiled
        self._starts.begin_pass()
        for index, neighbour in self._order:
            if index in chosen and not self._control.due():
                scenario = compiled.scenario(index)
                found = self._solve(scenario, first_stage, index, self._solved_near(index, neighbour))
                if isinstance(found, Solved):
                    yield found
                    continue
                refusals[index] = found
                is_cheap = scenario.constraints.columns <= SIMPLEX_COLUMNS
                if compiled.shares_constraints or not is_cheap or len(refusals) == _MOST_REFUSALS:
                    return

    def _solved_near(self, index: int, neighbour: int) -> int:
        """`neighbour`, unless only others have a basis, as after a probe: then the nearest of those."""
        solved, first = self._starts.solved, self._compiled.local.start
        if not (solved and self._starts_from_neighbours) or neighbour in solved or index in solved:
            return neighbour
        rows = np.array(list(solved)) - first
        return first + int(rows[distances(self.sketches[rows], self.sketches[index - first]).argmin()])

    def _solve(self, scenario: Scenario, first_stage: Vector, index: int, neighbour: int) -> Solved | Cut:
        stage, cost = self._stage(scenario.constraints), scenario.operating[self._compiled.first :]
        stage.move_to(first_stage)
        source = self._starts.source(index, neighbour)
        solution, basis = stage.solve(cost, self._starts.basis(source))
        name = self._compiled.names[index]
        if solution.status in ("infeasible", "failed"):
            try:
                diagnosis = stage.recourse.diagnose(first_stage)
            except SolverError as error:
                raise SolverError(f"scenario {name}: {error}") from error
            if isinstance(diagnosis, Cut):
                return diagnosis
            # The moved rows may leave a single point, which a solver can still miss.
            for slack in (0.0, FEASIBILITY_TOLERANCE / 100, FEASIBILITY_TOLERANCE / 4):
                stage.move_to(first_stage, diagnosis, slack)
                solution, basis = stage.solve(cost, basis)
                if solution.status not in ("infeasible", "failed"):
                    break
        if solution.status == "unbounded":
            raise UnsupportedModelError(f"scenario {name}: the second stage is unbounded")
        if solution.status != "solved":
            raise SolverError(f"scenario {name}: the solve of the second stage ended as {solution.status}")
        self._starts.keep(index, source, basis, stage.pivots)
        x, duals = solution.x[None], solution.duals[None]
        cuts = Cuts(np.array([index]), *stage.recourse.optimality_cuts(stage.fixed, cost[None], x, duals))
        offsets = np.array([scenario.operating_offset])
        whole = np.r_[first_stage, solution.x][None]
        return Solved(
            scenario.constraints, stage.fixed, scenario.operating[None], offsets, whole, duals, cuts
        )

    def _stage(self, constraints: Constraints) -> Stage:
        shape = self._compiled.outline or constraints
        if shape not in self._stages:
            self._stages[shape] = Stage(Recourse(shape, self._compiled.first, self.linking), self._compiled)
        self._stages[shape].load(constraints)
        return self._stages[shape]

    @cached_property
    def _bundles(self) -> Bundles | None:
        size = bundle_size(self._compiled)
        return Bundles(self._compiled, self.linking, size) if size > 1 else None

    @property
    def _starts_from_neighbours(self) -> bool:
        return self._bundles is None and self._compiled.is_template and bool(self._compiled.local)

    @cached_property
    def _order(self) -> list[tuple[int, int]]:
        """This rank's scenarios, each after the one whose basis it should first start from."""
        local = self._compiled.local
        if not self._starts_from_neighbours:
            return [(index, index) for index in local]
        return [(local[node], local[parent]) for node, parent in nearest_first(self.sketches)]
