"""Progressive hedging: mpi-sppy's loop with the CVaR extension, stopped on a certified gap."""

import math
from collections.abc import Mapping

import numpy as np

from decomp.engine.methods.ph.cvar_admm import CvarConsensus
from decomp.engine.methods.ph.cvar_extension import SteeredCvarLimit
from decomp.engine.methods.ph.iterate import RELAXATION, Iterate
from decomp.engine.methods.ph.passes import HedgingPasses
from decomp.engine.methods.sppy import COST, run_ph
from decomp.engine.program.risk import meets
from decomp.engine.search.search import Search
from decomp.engine.search.workspace import Workspace

_GOALS = ("cost", "cvar")


class ProgressiveHedging:
    def __init__(self, workspace: Workspace) -> None:
        self._work = workspace
        self._iterates = {goal: self._fresh_iterate() for goal in _GOALS}

    def run(self, search: Search) -> None:
        if not self._hedge(search, may_doubt=True):
            return
        # Multipliers that chased a doubtful limit are far too large to be of use again.
        self._iterates["cost"] = self._fresh_iterate()
        assert search.limit is not None
        reach = Search(
            1e-6, least_cvar=True, decides=search.limit, on_iteration=lambda _: search.on_iteration(search)
        )
        reach.offer(self._work.safest)
        self._hedge(reach, may_doubt=False)
        if not meets(reach.bound, search.limit):
            search.prove(math.inf)
            return
        search.offer(reach.best)
        self._hedge(search, may_doubt=False)

    def state(self) -> dict[str, np.ndarray]:
        return {
            f"{goal}.{name}": array
            for goal, iterate in self._iterates.items()
            if iterate.started
            for name, array in iterate.state().items()
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for goal, iterate in self._iterates.items():
            if own := {
                key.partition(".")[2]: array for key, array in state.items() if key.startswith(f"{goal}.")
            }:
                iterate.restore(own)

    def _hedge(self, search: Search, *, may_doubt: bool) -> bool:
        """Whether the run ended in doubt that the limit can be met."""
        iterate = self._iterates["cvar" if search.least_cvar else "cost"]
        passes = HedgingPasses(self._work, iterate, search, may_doubt=may_doubt)
        passes.start()
        if search.done:
            return False
        extension = SteeredCvarLimit if search.has_risk else None
        probabilities = self._work.compiled.probabilities.tolist()
        run_ph(
            self._work.ranks,
            probabilities,
            passes,
            extension,
            consensus=iterate.consensus,
            cost=COST,
            relaxation=RELAXATION,
        )
        return passes.doubts_limit

    def _fresh_iterate(self) -> Iterate:
        compiled = self._work.compiled
        return Iterate(compiled, CvarConsensus(compiled.probabilities, self._work.alpha, None))
