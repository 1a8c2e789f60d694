"""A plan from what the scenarios agree on: those integers are fixed, and the rest solved as one program."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.lp.integers import solve_integer
from decomp.engine.methods.ef.answer import Answer, adopt
from decomp.engine.methods.ef.program import Stacked
from decomp.engine.program.risk import allowance
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import Search
from decomp.engine.search.workspace import Workspace

ALL, BINARY, FIRST_BINARY = range(3)
"""Which of the integers that are agreed on get fixed. After the first, the best plan must agree too."""


class Completion:
    def __init__(self, work: Workspace) -> None:
        self._work, self._form = work, Stacked(work.compiled, work.alpha)
        self._last: tuple[bytes, bytes] | None = None

    def solve(
        self, search: Search, solutions: Mapping[int, list[Vector]], fixing: int, seconds: float
    ) -> Plan | None:
        """Collective. A checked plan, if one is found. With integers fixed, nothing is proven.

        `solutions` has some for each of this rank's scenarios.
        """
        work = self._work
        ranges = work.ranks.merge_at_root(
            {i: (np.min(xs, axis=0), np.max(xs, axis=0)) for i, xs in solutions.items()}
        )
        if fixing != ALL and search.best is not None:
            for index, x in work.ranks.merge_at_root(dict(search.best.solutions)).items():
                ranges[index] = np.minimum(ranges[index][0], x), np.maximum(ranges[index][1], x)
        part = Search(search.gap, search.limit, search.least_cvar)
        return adopt(work, part, lambda: self._solve(search, ranges, fixing, seconds))

    def _solve(
        self, search: Search, ranges: Mapping[int, tuple[Vector, Vector]], fixing: int, seconds: float
    ) -> Answer:
        (program, cost, _), first = self._form.program(search), self._work.compiled.first
        lowest, highest = (
            _stacked([r[side] for r in ranges.values()], first, pick)
            for side, pick in enumerate((np.min, np.max))
        )
        agreed = program.integer[lowest[program.integer] == highest[program.integer]]
        is_binary = (program.upper - program.lower)[agreed] <= 1
        fixed = [agreed, agreed[is_binary], agreed[is_binary & (agreed < first)]][fixing]
        if self._last == (held := (fixed.tobytes(), lowest[fixed].tobytes())):
            return Answer("stopped")
        self._last = held
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[fixed] = upper[fixed] = lowest[fixed]
        size = (
            search.value(search.best) if search.best else search.bound if math.isfinite(search.bound) else 0.0
        )
        gap = allowance(search.gap / 10, size)
        found, _ = solve_integer(replace(program, lower=lower, upper=upper), cost, gap, seconds)
        return (
            Answer("solved", solutions=self._form.split(found.x))
            if found.status == "solved"
            else Answer("stopped")
        )


def _stacked(ends: list[Vector], first: int, pick: Callable[..., Vector]) -> Vector:
    """In the extensive form's order, with one end for the first stage."""
    return np.concatenate([pick([end[:first] for end in ends], axis=0), *(end[first:] for end in ends)])
