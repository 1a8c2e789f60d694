"""The integer L-shaped method: one tree over a whole first stage, with the CVaR limit in its master.

A whole point first meets cuts from the scenarios' relaxations. Only one that survives them has its
scenarios' integer programs solved, after which the tree goes around it.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.benders.cut_pool import CutPool
from decomp.engine.methods.benders.groups import Groups
from decomp.engine.methods.benders.node_master import NodeMaster
from decomp.engine.methods.benders.tree import Tree
from decomp.engine.program.risk import allowance, money_size
from decomp.engine.search.cuts import Cuts
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.integer_recourse import least_value, settle
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import NoFeasiblePlan, Search
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import SolverError

_GROUPS = 32
_UNITS_PER_COST = 10_000
_INWARDS = 1e-3
"""At a corner many cuts are equally high. One taken a little inside is the best of them elsewhere."""
_ROOT_PASSES = 3
"""At fractions, before any branching. More raise the first bound, but spare no later pass."""
_FEW_VALUES, _FEW_INTEGERS = 100, 100


def suits_one_tree(work: Workspace) -> bool:
    """Collective. With a continuous recourse there is a choice, of HiGHS's branching on the master.

    That is better for integers with very many values, and for many integers with rows of their own.
    """
    if (box := work.whole_box) is None:
        return False
    if work.has_integer_recourse or np.any(box[0] > box[1]):
        return True
    is_plain = work.region.is_box or len(work.integers) <= _FEW_INTEGERS
    return is_plain and bool(np.all(box[1] - box[0] <= _FEW_VALUES))


class IntegerLShaped:
    """Every call is collective. The root alone fills `cuts`, and works on the master and the tree."""

    def __init__(self, work: Workspace, cuts: CutPool) -> None:
        self._work, self._cuts = work, cuts
        self._inside: Plan | None = None
        """A relaxed plan well inside the first stage's bounds."""
        self._judged: dict[bytes, Vector] = {}
        """The least that each scenario can cost at a point. That holds under any limit."""

    def steps(self, search: Search) -> Iterator[None]:
        work, box = self._work, self._work.whole_box
        assert box is not None
        if np.any(box[0] > box[1]):
            raise NoFeasiblePlan
        while self._inside is None:
            self._inside = self._absorb(work.evaluate_near(box.mean(axis=0), attempts=20))
        inside, count = self._inside, len(work.compiled.names)
        size = max(money_size(np.abs(inside.costs).max()), abs(inside.expected_cost) / _UNITS_PER_COST)
        groups = Groups(work, size / _UNITS_PER_COST, _GROUPS if count > 2 * _GROUPS else count)
        if not work.ranks.from_root(lambda: self._cuts.is_complete):
            raise SolverError("the solver's multipliers prove no bound on the cost of some scenario")
        master = NodeMaster(work, groups, self._cuts, search, box)
        yield from self._cut_at_fractions(search, master, box, inside.first_stage)
        yield from self._branch(search, Tree(master, box), inside.first_stage)

    def state(self) -> dict[str, np.ndarray]:
        points = np.array([np.frombuffer(point) for point in self._judged])
        return {"judged_points": points, "judged_costs": np.array([*self._judged.values()])}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Earlier releases kept only the cuts."""
        pairs = zip(state.get("judged_points", ()), state.get("judged_costs", ()), strict=True)
        self._judged = {point.tobytes(): costs for point, costs in pairs}

    def _cut_at_fractions(
        self, search: Search, master: NodeMaster, box: Vector, inside: Vector
    ) -> Iterator[None]:
        work = self._work
        for _ in range(_ROOT_PASSES):
            found = work.ranks.from_root(lambda: master.solve(box, math.inf, exact=True))
            _prove(search, found.bound)
            if found.x is None or search.done:
                return
            between = (inside + found.x) / 2
            if self._absorb(self._relaxed(between)):
                inside = between
            yield

    def _branch(self, search: Search, tree: Tree, inside: Vector) -> Iterator[None]:
        work, cut_at = self._work, set()

        def advance(cutoff: float) -> tuple[Vector | None, float, bool]:
            return tree.advance(cutoff), tree.bound, tree.is_finished

        while not search.done:
            work.control.stop_if_due()
            cutoff = math.inf
            if search.best is not None:
                cutoff = search.value(search.best) - allowance(0.9 * search.gap, search.value(search.best))
            point, bound, is_finished = work.ranks.from_root(partial(advance, cutoff))
            _prove(search, bound)
            if point is not None and not search.done:
                key = point.tobytes()
                if (point[work.integers] % 1).any() or not (key in cut_at or key in self._judged):
                    cut_at.add(key)
                    self._absorb(self._relaxed(point + _INWARDS * (inside - point)))
                else:
                    tree.values[key] = self._judge(search, point, cutoff)
            yield
            if is_finished:
                return

    def _judge(self, search: Search, point: Vector, cutoff: float) -> float:
        """Offer its plan, unless it cannot come below `cutoff`. Gives a bound on its value."""
        work, key = self._work, point.tobytes()
        if key not in self._judged or least_value(work, search, point, self._judged[key]) < cutoff:
            settled = settle(work, search, point, cutoff)
            self._absorb(settled.relaxed)
            search.offer(settled.plan)
            self._judged[key] = settled.least
        return least_value(work, search, point, self._judged[key])

    def _relaxed(self, first_stage: Vector) -> Evaluation:
        evaluation = self._work.evaluator.evaluate(self._work.region.clip(first_stage))
        self._work.region.cuts += evaluation.feasibility_cuts.values()
        return evaluation

    def _absorb(self, evaluation: Evaluation) -> Plan | None:
        if self._work.ranks.is_root:
            self._cuts.add(Cuts.of(evaluation.cuts))
        return evaluation.plan


def _prove(search: Search, bound: float) -> None:
    if bound == math.inf and search.limit is None:
        raise NoFeasiblePlan
    search.prove(bound)
