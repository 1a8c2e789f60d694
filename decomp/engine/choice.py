"""Which method suits a problem."""

import math

import numpy as np

from decomp.engine.methods.ef.method import memory_shortfall, size_of
from decomp.engine.search.workspace import Workspace

_SMALL_COLUMNS = 20_000
_FEW_LINKS, _MOST_LINKS = 50, 400
_LINKS_PER_ROOT = 2
"""Of scenarios times ranks. Beyond a few links Benders can need hundreds of passes, which pays only where
the extensive form, on its one rank, has slowed faster than the scenarios have grown."""
_HEDGING_PAYS = 2_000_000
"""Variables times ranks."""


def decomposition_for(work: Workspace) -> str:
    """Collective."""
    reach = _LINKS_PER_ROOT * math.sqrt(len(work.compiled.names) * _busy_ranks(work))
    has_few_links = _free_links(work) <= min(max(_FEW_LINKS, reach), _MOST_LINKS)
    return "benders" if has_few_links or work.compiled.has_integers else "ph"


def choose_method(work: Workspace, solver: str | None = None) -> tuple[str, str]:
    """Collective. The method expected to be fastest, and why."""
    if solver:
        return "ef", "a solver was named"
    compiled, links = work.compiled, len(work.evaluator.linking)
    if work.has_integer_recourse:
        return "ef", "the second stage has integer variables"
    columns = size_of(compiled)[0]
    if columns <= _SMALL_COLUMNS:
        return "ef", f"the whole problem has only {columns:,} variables"
    method, linked = decomposition_for(work), f"{links:,} variables link the stages"
    if method == "benders" and links <= _MOST_LINKS:
        return method, f"only {linked}"
    if shortfall := memory_shortfall(compiled):
        return method, f"{linked}, and {shortfall}"
    if method == "ph" and columns * _busy_ranks(work) >= _HEDGING_PAYS:
        return method, f"{linked}, and the whole problem has {columns:,}"
    return "ef", f"{linked}, and the whole problem fits in memory"


def _free_links(work: Workspace) -> int:
    """An exclusive pair, such as a purchase and a sale, moves as one variable."""
    linking = work.evaluator.linking
    pairs = work.compiled.scenario(0).constraints.exclusive
    return len(linking) - int(np.isin(pairs, linking).all(axis=1).sum())


def _busy_ranks(work: Workspace) -> int:
    return min(work.ranks.size, len(work.compiled.names))
