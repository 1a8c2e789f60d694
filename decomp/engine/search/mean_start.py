"""Where both decompositions start."""

from dataclasses import replace

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.lp.dispatch import solve_lp
from decomp.engine.lp.piqp import ROUGH
from decomp.engine.search.search import NoFeasiblePlan
from decomp.engine.search.workspace import Workspace


def mean_data_first_stage(work: Workspace) -> Vector:
    """Collective. The best first stage for mean data, which is feasible if constraints are certain."""
    compiled, region = work.compiled, work.region
    if compiled.first:
        mean = compiled.mean_scenario() or compiled.scenario(0)
        cost, accuracy = compiled.total_cost(mean), ROUGH if region.is_box else 1e-3
        solution = work.ranks.from_root(
            lambda: replace(solve_lp(mean.constraints, cost, accuracy=accuracy), duals=np.empty(0))
        )
        if solution.status == "infeasible" and compiled.shares_constraints:
            raise NoFeasiblePlan
        if solution.status == "solved":
            return region.clip(solution.x)
    return np.zeros(compiled.first)
