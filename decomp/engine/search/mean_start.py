"""Where both decompositions start."""

from dataclasses import replace

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.lp.dispatch import solve_lp
from decomp.engine.lp.piqp import ROUGH, solve_interior
from decomp.engine.search.search import NoFeasiblePlan
from decomp.engine.search.similarity import are_unlike
from decomp.engine.search.stage import sizes_capacities
from decomp.engine.search.workspace import Workspace

NEAR_A_CORNER = 1e-4
"""An accuracy. At the corner itself the recourse is degenerate, and its slopes prove a poor bound."""
_MANY_LINKS = 10
_VERY_ROUGH = 0.3


def mean_data_first_stage(work: Workspace) -> Vector:
    """Collective. The best first stage for mean data, which is feasible if constraints are certain.

    Where the mean would smooth away what a capacity earns from, a few scenarios stand in for it.
    """
    compiled, region = work.compiled, work.region
    is_smoothed = sizes_capacities(compiled) and are_unlike(compiled, work.evaluator.sketches)
    if is_smoothed and (found := _mean_of_own_optima(work)) is not None:
        return found
    if compiled.first:
        mean = compiled.mean_scenario() or compiled.scenario(0)
        cost, accuracy = compiled.total_cost(mean), ROUGH if region.is_box else NEAR_A_CORNER
        solution = work.ranks.from_root(
            lambda: replace(solve_lp(mean.constraints, cost, accuracy=accuracy), duals=np.empty(0))
        )
        if solution.status == "infeasible" and compiled.shares_constraints:
            raise NoFeasiblePlan
        if solution.status == "solved":
            return region.tidied(solution.x)
    return np.zeros(compiled.first)


def interior_first_stage(work: Workspace) -> Vector | None:
    """Collective. A point on the way to the optimum for mean data, if cuts had better start there.

    With many links that optimum is a corner, at which the recourse is degenerate and its cuts are poor.
    """
    compiled = work.compiled
    if not (compiled.is_template and work.region.is_box and len(work.evaluator.linking) >= _MANY_LINKS):
        return None
    if (mean := compiled.mean_scenario()) is None:
        return None
    solution = work.ranks.from_root(
        lambda: solve_interior(mean.constraints, compiled.total_cost(mean), accuracy=_VERY_ROUGH)
    )
    return work.region.clip(solution.x) if solution.status == "solved" else None


def _mean_of_own_optima(work: Workspace) -> Vector | None:
    """Collective. Of one scenario a rank, each with a first stage of its own."""
    compiled, found = work.compiled, []
    for index in compiled.local[:1]:
        scenario = compiled.scenario(index)
        solution = solve_lp(scenario.constraints, compiled.total_cost(scenario), accuracy=1e-4)
        if solution.status == "solved":
            found.append(solution.x[: compiled.first])
    found = [first_stage for part in work.ranks.gather(found) for first_stage in part]
    return work.region.clip(np.mean(found, axis=0)) if found else None
