"""Which method suits a problem."""

import math
from typing import NamedTuple

import numpy as np

from decomp.engine.lp.dispatch import BRANCHING_COLUMNS, SIMPLEX_COLUMNS
from decomp.engine.methods.ef.method import memory_shortfall, size_of
from decomp.engine.search.similarity import are_unlike
from decomp.engine.search.workspace import Workspace

_SMALL_COLUMNS = 20_000
_FEW_LINKS, _MOST_LINKS = 50, 400
_LINKS_PER_ROOT = 2
"""Of scenarios times ranks. Beyond a few links Benders can need hundreds of passes, which pays only where
the extensive form, on its one rank, has slowed faster than the scenarios have grown."""
_HEDGING_PAYS = 2_000_000
"""Variables times ranks, of which one counts as two."""
_SCENARIOS_FOR_A_START = 10
"""With fewer, the extensive form takes little longer than a few passes over them."""
_FEW_INTEGERS, _MANY_INTEGERS = 300, 1_000
"""In all scenarios together."""
_TREE_BITS = 60
"""Up to this many first-stage binaries, a tree does well without HiGHS's cuts and heuristics."""
_SCENARIOS_TO_HEDGE = 10


class Choice(NamedTuple):
    method: str
    reason: str
    head_start: bool = False
    """Whether PH's start is tried before the method."""


def decomposition_for(work: Workspace) -> str:
    """Collective."""
    if work.compiled.has_integers and work.has_integer_recourse:
        return "benders" if _suits_a_tree(work) else "ph"
    reach = _LINKS_PER_ROOT * math.sqrt(len(work.compiled.names) * _busy_ranks(work))
    has_few_links = _free_links(work) <= min(max(_FEW_LINKS, reach), _MOST_LINKS)
    return "benders" if has_few_links or work.compiled.has_integers else "ph"


def choose_method(work: Workspace, solver: str | None = None) -> Choice:
    """Collective. The method expected to be fastest, and why."""
    if solver:
        return Choice("ef", "a solver was named")
    compiled, links = work.compiled, len(work.evaluator.linking)
    if work.has_integer_recourse:
        return _for_integer_recourse(work)
    columns = size_of(compiled)[0]
    if columns <= _SMALL_COLUMNS:
        return Choice("ef", f"the whole problem has only {columns:,} variables")
    method, linked = decomposition_for(work), f"{links:,} variables link the stages"
    if method == "benders" and links <= _MOST_LINKS:
        return Choice(method, f"only {linked}")
    if shortfall := memory_shortfall(compiled):
        return Choice(method, f"{linked}, and {shortfall}")
    if method == "ph" and columns * max(_busy_ranks(work), 2) >= _HEDGING_PAYS:
        return Choice(method, f"{linked}, and the whole problem has {columns:,}")
    fits = f"{linked}, and the whole problem fits in memory"
    if method == "ph" and columns > BRANCHING_COLUMNS and _start_may_close(work):
        return Choice("ef", f"{fits}. The scenarios are alike, so PH's start is tried first", head_start=True)
    return Choice("ef", fits)


def _start_may_close(work: Workspace) -> bool:
    """Collective. It needs a mean that resembles the scenarios, and the interior-point method's slopes."""
    compiled = work.compiled
    return (
        compiled.is_template
        and len(compiled.names) >= _SCENARIOS_FOR_A_START
        and compiled.scenario(0).constraints.columns > SIMPLEX_COLUMNS
        and not are_unlike(compiled, work.evaluator.sketches)
    )


def _for_integer_recourse(work: Workspace) -> Choice:
    """Collective. One tree over all scenarios multiplies theirs, so decomposition pays early."""
    compiled, why = work.compiled, "the second stage has integer variables"
    if not compiled.has_integers:
        return Choice("ef", why)
    count = len(compiled.names)
    integers = count * int((compiled.scenario(0).constraints.integer >= compiled.first).sum())
    if integers > _FEW_INTEGERS and _suits_a_tree(work):
        return Choice("benders", f"{why}, and the first is a few whole numbers")
    if shortfall := memory_shortfall(compiled):
        return Choice(decomposition_for(work), f"{why}, and {shortfall}")
    if integers > _MANY_INTEGERS and count >= _SCENARIOS_TO_HEDGE:
        return Choice("ph", f"{why}: {integers:,} in {count:,} scenarios")
    return Choice("ef", f"{why}: only {integers:,} in {count:,} scenarios")


def _suits_a_tree(work: Workspace) -> bool:
    box = work.whole_box
    return box is not None and np.log2(np.maximum(box[1] - box[0], 0) + 1).sum() <= _TREE_BITS


def _free_links(work: Workspace) -> int:
    """An exclusive pair, such as a purchase and a sale, moves as one variable."""
    linking = work.evaluator.linking
    pairs = work.compiled.scenario(0).constraints.exclusive
    return len(linking) - int(np.isin(pairs, linking).all(axis=1).sum())


def _busy_ranks(work: Workspace) -> int:
    return min(work.ranks.size, len(work.compiled.names))
