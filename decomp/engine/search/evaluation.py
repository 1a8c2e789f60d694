"""One pass over the scenarios: what a first stage costs in each, and the cuts that this yields."""

import math
from collections import deque
from collections.abc import Collection, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from decomp.engine.lp.constraints import FEASIBILITY_TOLERANCE, Constraints, Indices, Solution, Vector
from decomp.engine.lp.dispatch import SIMPLEX_COLUMNS, make_discrete
from decomp.engine.program.compiled import Compiled, Scenario
from decomp.engine.program.risk import allowance
from decomp.engine.search.cuts import Cuts
from decomp.engine.search.plans import Plan, assemble_plan, checked_outcome
from decomp.engine.search.recourse import Cut, Recourse, linking_columns
from decomp.engine.search.side_by_side import SideBySide, pays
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
    """Solves scenarios side by side where that pays, and otherwise one by one, each from its last basis."""

    def __init__(self, compiled: Compiled, alpha: float, control: Control) -> None:
        self._compiled, self._alpha, self._control = compiled, alpha, control
        self._stages: dict[Constraints, Stage] = {}
        self._starts = WarmStarts()
        self._clashing: tuple[Vector, list[Solved], dict[int, Solution]] | None = None
        """The last pass and its dives, if it broke exclusivity, since a repair mostly follows."""
        self.activity = ""
        """How far a pass has come, while one is under way."""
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

    @property
    def is_warm(self) -> bool:
        """Whether a scenario starts from a basis, so that a short step takes less time than a long one."""
        return self._side_by_side is None

    def slope(self, scenario: Scenario, cut: Cut) -> Vector:
        """How the scenario's operating cost changes with the whole first stage, where `cut` was taken."""
        slope = scenario.operating[: self._compiled.first].copy()
        slope[self.linking] += cut.slope
        return slope

    def first_stage_costs(self) -> Iterator[tuple[Vector, float]]:
        """Of each of this rank's scenarios: the operating cost per first-stage column, and the constant."""
        compiled = self._compiled
        scenarios = map(compiled.scenario, compiled.local)
        return ((each.operating[: compiled.first], each.operating_offset) for each in scenarios)

    def evaluate(self, first_stage: Vector, discrete_gap: float | None = None) -> Evaluation:
        """Collective. With `discrete_gap`, each recourse respects exclusivity and integrality."""
        compiled, ranks = self._compiled, self._compiled.ranks
        outcomes: dict[int, tuple[float, bool]] = {}
        solutions: dict[int, Vector] = {}
        refusals: dict[int, Cut] = {}
        cuts, bound = [], 0.0
        with ranks.together(), self._active():
            found, dived = self._whole_pass(first_stage, refusals, repairs=discrete_gap is not None)
            for solved in found:
                if discrete_gap is not None:
                    solved = replace(solved, x=solved.x.copy())
                cuts.append(solved.cuts)
                least = solved.cuts.constants + solved.cuts.slopes @ first_stage[self.linking]
                outcomes |= self._outcomes(solved, None if refusals else discrete_gap, least, dived)
                least += solved.operating[:, : compiled.first] @ first_stage + solved.offsets
                bound += float(compiled.probabilities[solved.scenarios] @ least)
                solutions.update(zip(solved.scenarios.tolist(), solved.x, strict=True))
        self._control.stop_if_due()
        if refusals := self._merged(refusals):
            return Evaluation(None, self._at_root(cuts), refusals)
        plan = assemble_plan(compiled, self._alpha, first_stage, ranks.merge(outcomes), solutions)
        bound = compiled.capital_cost(first_stage) + sum(ranks.gather(bound))
        return Evaluation(plan, self._at_root(cuts), bound=bound)

    def probe(self, first_stage: Vector, chosen: Collection[int]) -> Evaluation:
        """Collective. Only the cuts of the `chosen` scenarios, and no plan."""
        ranks = self._compiled.ranks
        refusals: dict[int, Cut] = {}
        with ranks.together(), self._active():
            cuts = [solved.cuts for solved in self._pass(first_stage, chosen, refusals)]
        self._control.stop_if_due()
        return Evaluation(None, self._at_root(cuts), self._merged(refusals))

    @contextmanager
    def _active(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.activity = ""

    def _working_on(self, index: int, task: str = "evaluating a plan") -> None:
        self.activity = f"{task} in scenario {self._compiled.names[index]}"

    def _merged(self, refusals: dict[int, Cut]) -> dict[int, Cut]:
        refusals = self._compiled.ranks.merge(refusals)
        self.refusing.extend([index for index in refusals if index not in self.refusing])
        return refusals

    def _at_root(self, parts: list[Cuts]) -> Cuts:
        own = Cuts.joined(parts)
        return Cuts.joined(self._compiled.ranks.collect(own) or [own])

    def _outcomes(
        self, solved: Solved, gap: float | None, least: Vector, dived: Mapping[int, Solution]
    ) -> dict[int, tuple[float, bool]]:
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
                self._working_on(index, "branching")
                relaxed = Solution("solved", x[first:].copy(), solved.duals[row])
                allowed = allowance(gap, float(cost[first:] @ relaxed.x))
                found, bound = make_discrete(
                    solved.fixed.constraints, cost[first:], relaxed, allowed, dived=dived.get(index)
                )
                x[first:], least[row] = found.x, max(least[row], bound)
                scenario = Scenario(constraints, cost, float(solved.offsets[row]))
                outcomes[index] = checked_outcome(self._compiled.names[index], scenario, x)
        return outcomes

    def _whole_pass(
        self, first_stage: Vector, refusals: dict[int, Cut], *, repairs: bool
    ) -> tuple[Iterable[Solved], dict[int, Solution]]:
        """The relaxed solutions and, if it `repairs`, the dives from them that could be made side by side."""
        last, self._clashing = self._clashing, None
        if self._side_by_side is None or not len(self._compiled.scenario(0).constraints.exclusive):
            return self._pass(first_stage, self._compiled.local, refusals), {}
        if last is None or not np.array_equal(last[0], first_stage):
            del last
            last = first_stage.copy(), list(self._pass(first_stage, self._compiled.local, refusals)), {}
        _, found, dived = last
        if not (refusals or self._control.due() or all(s.constraints.is_discrete(s.x) for s in found)):
            self._clashing = last
            if repairs and not dived:
                self.activity = "enforcing exclusivity"
                dived.update(self._side_by_side.dive(found))
        return found, dived

    def _pass(
        self, first_stage: Vector, chosen: Collection[int], refusals: dict[int, Cut]
    ) -> Iterator[Solved]:
        """This rank's chosen scenarios. Any without recourse adds its cut to `refusals`."""
        if self._side_by_side is None:
            yield from self._one_by_one(first_stage, chosen, refusals)
            return
        for run in self._side_by_side.runs([index for index in self._compiled.local if index in chosen]):
            if refusals or self._control.due():
                return
            self._working_on(run[0])
            yield from (found := self._side_by_side.solve(first_stage, run))
            if left := set(run).difference(*(solved.scenarios.tolist() for solved in found)):
                yield from self._one_by_one(first_stage, left, refusals)

    def _one_by_one(
        self, first_stage: Vector, chosen: Container[int], refusals: dict[int, Cut]
    ) -> Iterator[Solved]:
        compiled = self._compiled
        self._starts.begin_pass()
        for index, neighbour in self._order:
            if index in chosen and not self._control.due():
                self._working_on(index)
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
            recourse = Recourse(shape, self._compiled.first, self.linking)
            self._stages[shape] = Stage(recourse, self._compiled, is_fallback=not self.is_warm)
        self._stages[shape].load(constraints)
        return self._stages[shape]

    @cached_property
    def _side_by_side(self) -> SideBySide | None:
        return SideBySide(self._compiled, self.linking) if pays(self._compiled, len(self.linking)) else None

    @property
    def _starts_from_neighbours(self) -> bool:
        return self._side_by_side is None and self._compiled.is_template and bool(self._compiled.local)

    @cached_property
    def _order(self) -> list[tuple[int, int]]:
        """This rank's scenarios, each after the one whose basis it should first start from."""
        local = self._compiled.local
        if not self._starts_from_neighbours:
            return [(index, index) for index in local]
        return [(local[node], local[parent]) for node, parent in nearest_first(self.sketches)]
