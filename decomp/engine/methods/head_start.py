"""PH's start as a quick attempt, before a method that is slow but sure."""

from collections.abc import Mapping

import numpy as np

from decomp.engine.methods.ph.method import ProgressiveHedging
from decomp.engine.search.search import Method, Search
from decomp.engine.search.workspace import Workspace


class HeadStart:
    def __init__(self, work: Workspace, sure: Method) -> None:
        self._work, self._hedging, self._sure = work, ProgressiveHedging(work), sure

    def run(self, search: Search) -> None:
        if not search.least_cvar:
            self._work.stand_in = "ph"
            self._hedging.try_start(search)
        if not search.done:
            self._work.stand_in = None
            self._sure.run(search)

    def state(self) -> dict[str, np.ndarray]:
        return self._sure.state()

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._sure.restore(state)
