"""Progressive hedging: mpi-sppy's loop with the CVaR extension, stopped on a certified gap."""

import math
from collections.abc import Mapping

import numpy as np

from decomp.engine.methods.ph.certificate import Certifier
from decomp.engine.methods.ph.cuts import CrossScenarioCuts
from decomp.engine.methods.ph.cvar_admm import CvarConsensus
from decomp.engine.methods.ph.iterate import RELAXATION, Iterate
from decomp.engine.methods.ph.passes import HedgingPasses
from decomp.engine.methods.ph.start import start_hedging
from decomp.engine.methods.ph.subproblems import Subproblems
from decomp.engine.program.risk import meets
from decomp.engine.search.search import Search
from decomp.engine.search.workspace import Workspace

_GOALS = ("cost", "cvar")


class ProgressiveHedging:
    def __init__(self, workspace: Workspace) -> None:
        self._work = workspace
        self._subproblems = Subproblems(workspace.compiled)
        self._cuts = CrossScenarioCuts(workspace, self._subproblems)
        self._iterates = {goal: self._fresh_iterate() for goal in _GOALS}

    def run(self, search: Search) -> None:
        certifier = self._certifier(search)
        if self._hedge(certifier, may_doubt=True):
            self._settle_doubt(certifier)
        if certifier.failures and not search.done:
            raise certifier.failures[-1]
        if search.done:
            self._explain(certifier)

    def try_start(self, search: Search) -> None:
        """Collective. Only the first iteration, for another method to go on from."""
        certifier = self._certifier(search)
        start_hedging(certifier, self._fresh_iterate(), goes_on=False)
        search.on_iteration(search)
        if search.done:
            self._explain(certifier)

    def state(self) -> dict[str, np.ndarray]:
        return {
            f"{goal}.{name}": array
            for goal, iterate in self._iterates.items()
            if iterate.started
            for name, array in iterate.state().items()
        } | {f"cuts.{name}": array for name, array in self._cuts.state().items()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """A checkpoint may lack any part, as those of format 1 lack the cuts."""
        parts: dict[str, Iterate | CrossScenarioCuts] = {**self._iterates, "cuts": self._cuts}
        for name, part in parts.items():
            if own := {key.partition(".")[2]: a for key, a in state.items() if key.startswith(f"{name}.")}:
                part.restore(own)

    def _hedge(self, certifier: Certifier, *, may_doubt: bool) -> bool:
        """Whether the run ended in doubt that the limit can be met."""
        search = certifier.search
        iterate = self._iterates["cvar" if search.least_cvar else "cost"]
        passes = HedgingPasses(certifier, iterate, may_doubt=may_doubt)
        passes.start()
        if search.done:
            return False
        # mpi-sppy can take as long to load as the start does to close the gap.
        from decomp.engine.methods.ph.cvar_extension import SteeredCvarLimit
        from decomp.engine.methods.sppy import COST, run_ph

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

    def _settle_doubt(self, certifier: Certifier) -> None:
        """Minimise the CVaR until the limit is proven unreachable, or a plan meets it to go on from."""
        search = certifier.search
        # Multipliers that chased a doubtful limit are far too large to be of use again.
        self._iterates["cost"] = self._fresh_iterate()
        assert search.limit is not None
        reach = Search(
            1e-6, least_cvar=True, decides=search.limit, on_iteration=lambda _: search.on_iteration(search)
        )
        reach.offer(self._work.safest)
        safety = self._certifier(reach)
        self._hedge(safety, may_doubt=False)
        if not meets(reach.bound, search.limit):
            search.prove(math.inf)
            certifier.bound_source = safety.bound_source
            return
        search.offer(reach.best)
        self._hedge(certifier, may_doubt=False)

    def _explain(self, certifier: Certifier) -> None:
        """Say what closed the gap. A search that is run again replaces its note."""
        search, notes = certifier.search, self._work.notes
        if search.unreachable:
            opening, cause = "PH proved the limit unreachable", f"a bound from {certifier.bound_source}"
        else:
            opening = f"PH closed the gap on the {'least CVaR' if search.least_cvar else 'cost'}"
            cause = f"a plan from {certifier.plan_source} and a bound from {certifier.bound_source}"
            if search.best and not search.best.discrete:
                cause += ", before exclusivity was enforced"
        notes[:] = [*(note for note in notes if not note.startswith(opening)), f"{opening} with {cause}."]

    def _certifier(self, search: Search) -> Certifier:
        return Certifier(self._work, self._subproblems, self._cuts, search)

    def _fresh_iterate(self) -> Iterate:
        compiled = self._work.compiled
        return Iterate(compiled, CvarConsensus(compiled.probabilities, self._work.alpha, None))
