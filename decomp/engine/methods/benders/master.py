"""The Benders master: the first stage, the cuts by groups of scenarios, and the CVaR limit."""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from decomp.engine.lp.constraints import Constraints, Indices, Vector
from decomp.engine.lp.dispatch import SIMPLEX_COLUMNS, branch, solve_lp
from decomp.engine.lp.duality import dual_bound
from decomp.engine.methods.benders.aim import Aim
from decomp.engine.methods.benders.cut_pool import CutPool
from decomp.engine.methods.benders.groups import Groups
from decomp.engine.methods.benders.rounds import Rounds
from decomp.engine.program.risk import limit_slack, money_size
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import NoFeasiblePlan
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import SolverError

_GROUPS = 32
_UNITS_PER_COST = 10_000
_UNIT_DRIFT = 100
Box = tuple[Vector, Vector]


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
    """A small one is solved warm, in rounds. A large one is solved afresh, with every cut."""

    def __init__(self, work: Workspace) -> None:
        """Collective. Only the root need solve it, after `fit_unit`."""
        self._work, self._region, self._unit = work, work.region, math.inf
        count = len(work.compiled.names)
        self.is_small = self._region.base.columns <= SIMPLEX_COLUMNS
        self._group_count = _GROUPS if self.is_small and count > 2 * _GROUPS else count
        self.is_quick = self.is_small and self._group_count == count
        """Whether a second solve per pass does not matter."""

    def fit_unit(self, costs: Vector, expected: float) -> None:
        """Collective. Count money in a unit that suits this plan: an earlier one may have paid a penalty."""
        size = max(money_size(np.abs(costs).max()), abs(expected) / _UNITS_PER_COST)
        if not 1 / _UNIT_DRIFT < size / _UNITS_PER_COST / self._unit < _UNIT_DRIFT:
            self._unit = size / _UNITS_PER_COST
            self._groups = Groups(self._work, self._unit, self._group_count)
            self._rounds: WeakKeyDictionary[CutPool, Rounds] = WeakKeyDictionary()

    def solve(self, cuts: CutPool, aim: Aim, centre: Plan, box: Box | None, allowed: float) -> Step | None:
        """None if the cuts do not yet bound the objective.

        It is solved roughly while it promises much over `centre`, and in the end to a share of `allowed`.
        """
        if not cuts.is_complete:
            raise SolverError("the solver's multipliers prove no bound on the cost of some scenario")
        groups, first = self._groups, self._work.compiled.first
        whole = self._region.with_cuts(groups.risk.limited(aim.limit, elastic=True))
        cost, offset = groups.objective(aim)
        if aim.least_cvar and not self.is_small:
            whole, cost = groups.least_cvar_apart(whole)
        if aim.pinned is not None:
            whole = _within(whole, self._work.integers, (aim.pinned, aim.pinned))
        program = whole if box is None else _within(whole, np.arange(first), box)
        program = replace(program, row_upper=whole.row_upper.copy())
        program.row_upper[groups.limit_row] -= aim.margin / self._unit
        if self.is_small:
            rounds = self._rounds_for(cuts, program)
            rounds.program.set_fixed(program)
            solution = rounds.solve(cuts, aim, centre, allowed, for_bound=box is None)
        else:
            solution = solve_lp(self._with_rows(cuts, program), cost)
        if solution.status == "unbounded":
            return None
        if solution.status == "infeasible":
            if box is None:
                raise NoFeasiblePlan
            return self.solve(cuts, aim, centre, None, allowed)
        if solution.status != "solved":
            raise SolverError(f"the Benders master ended as {solution.status}")
        bound = dual_bound(self._with_rows(cuts, whole), cost, solution) + offset
        # Rows that are dropped under pinned integers would let branching come back to them.
        if self.is_small and aim.pinned is None:
            rounds.program.drop_idle(solution.x)
        overrun = float(solution.x[-1]) * self._unit
        value = float(cost @ solution.x) + offset - overrun * aim.overrun_price
        return Step(self._region.clip(solution.x), value, overrun, groups.price(solution), bound)

    def branch(self, cuts: CutPool, aim: Aim, gap: float) -> tuple[Vector | None, float]:
        """The best first stage with whole integers, by the rows so far, and a bound. `gap` is in money."""
        # With whole numbers a plan can sit on the limit exactly, and rounding must not cut it off.
        limit = None if aim.limit is None else aim.limit + min(limit_slack(aim.limit) / 2, gap / 10)
        program = self._region.with_cuts(self._groups.risk.limited(limit, elastic=False))
        program = replace(
            self._with_rows(cuts, program), integer=self._work.integers, exclusive=program.exclusive[:0]
        )
        cost, offset = self._groups.objective(aim)
        solution, bound = branch(program, cost, solve_lp(program, cost), gap, math.inf)
        if solution.status == "infeasible":
            return None, math.inf
        if solution.status not in ("solved", "stopped"):
            raise SolverError(f"the Benders master with integers ended as {solution.status}")
        return self._region.clip(solution.x) if len(solution.x) else None, bound + offset

    def estimate(self, cuts: CutPool, first_stage: Vector) -> Plan:
        """What the cuts make of a first stage. Nothing about it is checked, so it may only steer."""
        return self._groups.read(cuts, first_stage).plan

    def _rounds_for(self, cuts: CutPool, fixed: Constraints) -> Rounds:
        if cuts not in self._rounds:
            self._rounds[cuts] = Rounds(self._groups, fixed)
        return self._rounds[cuts]

    def _with_rows(self, cuts: CutPool, fixed: Constraints) -> Constraints:
        if self.is_small:
            return self._rounds_for(cuts, fixed).program.joined_to(fixed)
        return fixed.with_rows(*self._groups.every_row(cuts), np.inf)


def _within(program: Constraints, columns: Indices, box: Box) -> Constraints:
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[columns], upper[columns] = np.maximum(lower[columns], box[0]), np.minimum(upper[columns], box[1])
    return replace(program, lower=lower, upper=upper)
