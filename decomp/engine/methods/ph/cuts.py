"""Cuts across scenarios: what PH's solves have shown of each recourse, put together in Benders' master."""

from collections.abc import Iterator, Mapping

import numpy as np

from decomp.engine.lp.dispatch import SIMPLEX_COLUMNS
from decomp.engine.methods.benders.method import Benders
from decomp.engine.methods.ph.subproblems import Subproblems
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.search import Search
from decomp.engine.search.workspace import Workspace

MOST_LINKS = 150
"""A cut has a slope per linking variable. With more of them, the master costs more than it saves."""
_FEW_LINKS = 50
_STEPS_WHERE_CHEAP = 3
"""In a large scenario, a warm simplex solve takes a small share of the time of a quadratic one."""


class CrossScenarioCuts:
    """They hold for any goal, so they last from one search to the next."""

    def __init__(self, work: Workspace, subproblems: Subproblems) -> None:
        self._work, self._subproblems = work, subproblems
        self._benders = Benders(work, scouts=False)
        self._walk: tuple[Search, Iterator[None]] | None = None
        if len(work.evaluator.linking) <= MOST_LINKS:
            self.turn_on()
        is_large = work.compiled.scenario(0).constraints.columns > SIMPLEX_COLUMNS
        is_cheap = is_large and work.compiled.simplex_suits and self.bound_well
        self._steps_per_pass = _STEPS_WHERE_CHEAP if is_cheap else 1

    @property
    def is_on(self) -> bool:
        return self._subproblems.linking is not None

    @property
    def bound_well(self) -> bool:
        """Whether a few rounds of cuts pin down the recourse, so that the multipliers' bound adds little."""
        return self.is_on and len(self._work.evaluator.linking) <= _FEW_LINKS

    def turn_on(self) -> None:
        self._subproblems.linking = self._work.evaluator.linking

    def add(self, evaluation: Evaluation, search: Search) -> None:
        """Collective."""
        if self.is_on:
            self._benders.absorb(evaluation, search)

    def add_from_subproblems(self, search: Search) -> None:
        """Collective."""
        if self.is_on:
            own, self._subproblems.cuts = self._subproblems.cuts, {}
            self.add(Evaluation(None, self._work.ranks.merge_at_root(own)), search)

    def step(self, search: Search) -> None:
        """Collective. Prove what the cuts allow and, unless that is enough, evaluate their best plan."""
        if not (self.is_on and self._work.plans):
            return
        if self._walk is None or self._walk[0] is not search:
            self._walk = search, self._benders.steps(search)
        try:
            for _ in range(self._steps_per_pass):
                next(self._walk[1], None)
        except BaseException:
            # The error has ended this walk, and a later step should begin another.
            self._walk = None
            raise

    def state(self) -> dict[str, np.ndarray]:
        """Collective."""
        return self._benders.state() if self.is_on else {}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.turn_on()
        self._benders.restore(state)
