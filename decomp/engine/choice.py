"""Which method suits a problem."""

import math
from typing import NamedTuple

import numpy as np

from decomp.engine.methods.ef.method import memory_shortfall, size_of
from decomp.engine.methods.table import METHODS
from decomp.engine.search.side_by_side import MANY_LINKS
from decomp.engine.search.stage import sizes_capacities
from decomp.engine.search.workspace import Workspace

_SMALL_COLUMNS = 20_000
_FEW_LINKS, _MOST_LINKS = 50, 400
_LINKS_PER_ROOT = 2
"""Of scenarios times ranks. Beyond a few links Benders can need hundreds of passes, which pays only where
the extensive form, on its one rank, has slowed faster than the scenarios have grown."""
_HEDGING_COLUMNS, _SURE_HEDGING_COLUMNS = 50_000, 200_000
"""From so many variables PH beats the extensive form: a built-in model's with many links, and any other."""
_HUGE_COLUMNS = 1_000_000
"""Below this, choosing PH costs no accuracy: the default gap stays that of the extensive form."""
_FEW_SCENARIOS, _SCENARIOS_TO_SCOUT = 2, 24
_FEW_INTEGERS, _MANY_INTEGERS = 300, 1_000
"""In all scenarios together."""
_TREE_BITS = 60
"""Up to this many first-stage binaries, a tree does well without HiGHS's cuts and heuristics."""
_SCENARIOS_TO_HEDGE = 10


class Choice(NamedTuple):
    method: str
    reason: str
    default_gap: float | None = None
    """If not the method's own."""
    may_stack: bool = False
    """Whether the extensive form takes over if the method ends short."""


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
    count, shortfall, sharp = len(compiled.names), memory_shortfall(compiled), METHODS["ef"].default_gap
    if count <= _FEW_SCENARIOS and links and not shortfall:
        return Choice("ef", f"there {'is only one scenario' if count == 1 else 'are only two scenarios'}")
    if sizes_capacities(compiled) and not work.evaluator.is_warm and count < _SCENARIOS_TO_SCOUT:
        # PH costs about five cold passes, and Benders without scouts takes ten or more.
        return Choice("ph", f"there are only {count} scenarios, each slow to solve", sharp, not shortfall)
    if method == "benders" and links <= _MOST_LINKS:
        return Choice(method, f"only {linked}")
    if shortfall:
        return Choice(method, f"{linked}, and {shortfall}")
    pays_early = compiled.is_template and links > MANY_LINKS
    if method == "ph" and columns >= (_HEDGING_COLUMNS if pays_early else _SURE_HEDGING_COLUMNS):
        gap = sharp if columns < _HUGE_COLUMNS else None
        return Choice(method, f"{linked}, and the whole problem has {columns:,}", gap, may_stack=True)
    return Choice("ef", f"{linked}, and the whole problem fits in memory")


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
