"""The recourse of several scenarios at once, from cold, by the interior-point method in lanes."""

from collections.abc import Iterator, Sequence

import numpy as np

from decomp.engine.lp.constraints import (
    ENDLESS,
    FEASIBILITY_TOLERANCE,
    Constraints,
    Indices,
    Solution,
    Vector,
)
from decomp.engine.lp.lanes.cold import ColdSolver
from decomp.engine.program.compiled import Compiled, Scenario
from decomp.engine.search.cuts import Cuts
from decomp.engine.search.recourse import FixedStage, Recourse
from decomp.engine.search.stage import Solved

_COLUMNS_AT_ONCE = 50_000
"""For the array operations, which are quickest while they fit in the processor's cache."""
_BATCHES_A_DIVE = 8
"""Dives end at different depths, and those that go on should still fill a batch."""
_KEPT_COLUMNS = 1_000
"""A smaller scenario takes nearly as long to fill in as to solve."""
_MANY_SCENARIOS, _LONG_COLUMNS = 64, 500
MANY_LINKS = 150
_Part = tuple[int, Scenario, Recourse, FixedStage]


def pays(compiled: Compiled, links: int) -> bool:
    """Whether this beats the simplex method, which starts each scenario from a basis."""
    columns = compiled.scenario(0).constraints.columns - compiled.first
    if compiled.has_integers or not columns:
        return False
    if compiled.is_template and len(compiled.names) >= _MANY_SCENARIOS and columns <= _KEPT_COLUMNS:
        return True
    # With many links a step changes much of the basis, and running balances make every pivot slow.
    return columns > _LONG_COLUMNS and (links > MANY_LINKS or not compiled.simplex_suits)


class SideBySide:
    def __init__(self, compiled: Compiled, linking: Indices) -> None:
        self._compiled, self._linking = compiled, linking
        self._solver = ColdSolver(len(compiled.local))
        self._recourses: dict[Constraints, Recourse] = {}
        self._kept: dict[int, Scenario] = {}

    def runs(self, chosen: Sequence[int], batches: int = 1) -> Iterator[Sequence[int]]:
        """As many as are best solved at once."""
        lanes = self._solver.lanes
        step = lanes * max(_COLUMNS_AT_ONCE // (lanes * self._scenario(0).constraints.columns), batches)
        return (chosen[start : start + step] for start in range(0, len(chosen), step))

    def solve(self, first_stage: Vector, run: Sequence[int]) -> list[Solved]:
        """The checked solutions. A scenario that has none, for whatever cause, is left out."""
        fixed: dict[Constraints, tuple[Recourse, FixedStage]] = {}
        by_shape: dict[tuple[int, ...], list[_Part]] = {}
        for index in run:
            scenario = self._scenario(index)
            if scenario.constraints not in fixed:
                recourse = self._recourse(scenario.constraints)
                fixed[scenario.constraints] = recourse, recourse.fix(first_stage)
            recourse, stage = fixed[scenario.constraints]
            if stage.consistent:
                by_shape.setdefault(stage.constraints.matrix.shape, []).append(
                    (index, scenario, recourse, stage)
                )
        return [solved for parts in by_shape.values() for solved in self._solve_parts(first_stage, parts)]

    def dive(self, found: Sequence[Solved]) -> dict[int, Solution]:
        """From each solution that clashes. One whose dive fails is left out."""
        first = self._compiled.first
        dived: dict[int, Solution | None] = {}
        clashing = {
            int(index): (solved.fixed.constraints, solved.operating[row, first:], solved.x[row, first:])
            for solved in found
            for row, index in enumerate(solved.scenarios)
            if len(solved.fixed.constraints.clashes(solved.x[row, first:]))
        }
        for run in self.runs(list(clashing), batches=_BATCHES_A_DIVE):
            programs, costs, x = zip(*(clashing[index] for index in run), strict=True)
            dived |= dict(zip(run, self._solver.dive(programs, np.array(costs), x), strict=True))
        return {index: solution for index, solution in dived.items() if solution}

    def _solve_parts(self, first_stage: Vector, parts: list[_Part]) -> Iterator[Solved]:
        first, operating = len(first_stage), np.array([part[1].operating for part in parts])
        solved, x, duals = self._solver.solve([part[3].constraints for part in parts], operating[:, first:])
        sharing: dict[FixedStage, list[int]] = {}
        for row in np.flatnonzero(solved & (np.abs(x).max(axis=1) < ENDLESS)).tolist():
            sharing.setdefault(parts[row][3], []).append(row)
        for stage, rows in sharing.items():
            _, scenario, recourse, _ = parts[rows[0]]
            program, full = stage.constraints, scenario.constraints
            own = np.clip(x[rows], program.lower, program.upper)
            if not program.is_discrete(own):
                own = np.array([program.tidied(each) for each in own])
            whole = np.hstack([np.tile(first_stage, (len(rows), 1)), own])
            if full.violation(whole) <= FEASIBILITY_TOLERANCE:
                cuts = recourse.optimality_cuts(stage, operating[rows, first:], own, duals[rows])
                indices, offsets = np.array([(parts[r][0], parts[r][1].operating_offset) for r in rows]).T
                yield Solved(
                    full,
                    stage,
                    operating[rows],
                    offsets,
                    whole,
                    duals[rows],
                    Cuts(indices.astype(np.intp), *cuts),
                )

    def _scenario(self, index: int) -> Scenario:
        scenario = self._kept.get(index) or self._compiled.scenario(index)
        if self._compiled.shares_constraints and scenario.constraints.columns <= _KEPT_COLUMNS:
            self._kept[index] = scenario
        return scenario

    def _recourse(self, constraints: Constraints) -> Recourse:
        shape = self._compiled.outline or constraints
        if shape not in self._recourses:
            self._recourses[shape] = Recourse(shape, self._compiled.first, self._linking)
        known = self._recourses[shape]
        return known if constraints is known.full else known.with_data(constraints)
