"""Where PH's plans come from. With integers, its average is seldom one."""

import time

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.ef.method import ExtensiveForm, memory_shortfall
from decomp.engine.methods.integer_ph.completion import ALL, BINARY, FIRST_BINARY, Completion
from decomp.engine.methods.integer_ph.hulls import Hulls
from decomp.engine.search.integer_recourse import settle
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import Search
from decomp.engine.search.workspace import Workspace
from decomp.runtime import stopping

_LEAST_SECONDS = 2.0
_TRIES = 3


class Planner:
    """Every method is collective."""

    def __init__(self, work: Workspace, hulls: Hulls, search: Search) -> None:
        self._work, self._hulls, self._search = work, hulls, search
        self._completion = None if memory_shortfall(work.compiled) else Completion(work)
        self._tried: set[bytes] = set()
        self.source: str | None = "an earlier search"
        """Of the best plan, unless PH had no part in it."""

    def try_average(self, average: Vector) -> Plan | None:
        """Rounded or else, where some scenario has no recourse, the scenarios' own choices nearest to it."""
        work, first = self._work, self._work.compiled.first
        rounded = work.region.clip(average)
        rounded[work.integers] = rounded[work.integers].round() + 0.0
        if work.region.holds(rounded) and (plan := self._visit(rounded, "PH's average")):
            return plan
        own = [x[:first] for row in range(len(work.compiled.local)) for x in self._hulls.in_use(row)]
        own = [x for x in own if x.tobytes() not in self._tried]

        def distance(x: Vector) -> float:
            return float(np.abs(x - average[:first]).sum())

        offered = [x for part in work.ranks.gather(sorted(own, key=distance)[:_TRIES]) for x in part]
        for choice in sorted(offered, key=distance)[: 1 if self._search.best else _TRIES]:
            if plan := self._visit(choice, "one scenario's own choice"):
                return plan
        return None

    def try_extremes(self) -> None:
        """The largest of the scenarios' choices often suits them all, and is safe. Else the smallest may."""
        work, first = self._work, self._work.compiled.first
        own = np.reshape([x[:first] for xs in self._agreeing().values() for x in xs], (-1, first))
        for sign in (1, -1):
            extreme = sign * np.max(work.ranks.gather(np.max(sign * own, axis=0, initial=-np.inf)), axis=0)
            if work.region.holds(extreme) and self._visit(extreme, "the scenarios' extreme choices"):
                return

    def complete(self, seconds: float, *, is_last: bool) -> None:
        """Fix fewer integers for as long as that is quick, or at last for as long as there is no plan."""
        work, search = self._work, self._search
        if self._completion is None:
            return
        started, seconds = time.monotonic(), max(min(seconds, stopping.seconds_left() / 2), _LEAST_SECONDS)
        for fixing in (ALL, BINARY, FIRST_BINARY):
            left = work.ranks.from_root(lambda: max(1 - (time.monotonic() - started) / seconds, 0.0))
            has_time = left > 0.5 and (is_last or fixing != FIRST_BINARY)
            if search.done or not (has_time or (is_last and not search.best)):
                return
            if plan := self._completion.solve(
                search, self._agreeing(), fixing, max(left * seconds, _LEAST_SECONDS)
            ):
                source = "branching on the integers that the scenarios dispute"
                self.offer(plan, source)
                # A scenario may do better with its integers free.
                self._visit(plan.first_stage, source)
        if not (search.best or search.done):
            work.notes.append("PH found no plan, so the extensive form was solved instead.")
            ExtensiveForm(work).run(search)
            self.source = None

    def _agreeing(self) -> dict[int, list[Vector]]:
        return {index: self._hulls.in_use(row) for row, index in enumerate(self._work.compiled.local)}

    def _visit(self, first_stage: Vector, source: str) -> Plan | None:
        if first_stage.tobytes() in self._tried or self._search.done:
            return None
        self._tried.add(first_stage.tobytes())
        plan = settle(self._work, self._search, first_stage).plan
        if plan is not None:
            for index, x in plan.solutions.items():
                self._hulls.add(index, x)
            self.offer(plan, source)
        return plan

    def offer(self, plan: Plan | None, source: str | None) -> None:
        self._search.offer(plan)
        if plan and self._search.best is plan:
            self.source = source
