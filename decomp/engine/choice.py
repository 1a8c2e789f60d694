"""Which method suits a problem."""

from decomp.engine.methods.ef.method import memory_shortfall, size_of
from decomp.engine.search.workspace import Workspace

_SMALL_COLUMNS = 20_000
_FEW_LINKS = 50
_HEDGING_PAYS = 2_000_000
"""Variables times ranks. The extensive form uses one rank, and slows faster than it grows."""


def decomposition_for(work: Workspace) -> str:
    return "benders" if len(work.evaluator.linking) <= _FEW_LINKS else "ph"


def choose_method(work: Workspace, solver: str | None = None) -> tuple[str, str]:
    """Collective. The method expected to be fastest, and why."""
    if solver:
        return "ef", "a solver was named"
    compiled, links = work.compiled, len(work.evaluator.linking)
    if compiled.has_integers:
        return "ef", "the model has integer variables"
    columns = size_of(compiled)[0]
    if columns <= _SMALL_COLUMNS:
        return "ef", f"the whole problem has only {columns:,} variables"
    if decomposition_for(work) == "benders":
        return "benders", f"only {links} variables link the stages"
    if shortfall := memory_shortfall(compiled):
        return "ph", f"{links:,} variables link the stages, and {shortfall}"
    if columns * min(work.ranks.size, len(compiled.names)) >= _HEDGING_PAYS:
        return "ph", f"{links:,} variables link the stages, and the whole problem has {columns:,}"
    return "ef", f"{links:,} variables link the stages, and the whole problem fits in memory"
