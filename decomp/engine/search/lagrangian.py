"""Prices under which each scenario may choose its own first stage, and the bounds that they prove."""

import math
from dataclasses import dataclass

import numpy as np

from decomp.engine.lp.constraints import Solution, Vector
from decomp.engine.lp.dispatch import discrete_bound
from decomp.engine.lp.lanes.cold import ColdSolver
from decomp.engine.program.compiled import Compiled
from decomp.engine.program.risk import allowance
from decomp.engine.search.search import Search
from decomp.runtime import stopping

_ROUNDING = 1e-14


def rounded_down(bounds: Vector) -> Vector:
    """At a huge price, little of a bound is left after the limit's share is taken off."""
    return bounds - _ROUNDING * np.abs(bounds)


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """Each of this rank's scenarios minimises its operating cost plus its row of `linear` times x.

    `shares` sum to 1 over all ranks. Each is the scenario's probability times `1 + y`, over `1 + price`, with
    y from the CVaR's dual set; for the least CVaR they are any weights from that set. Under them, `linear`
    averages to the capital over `1 + price`, or for the least CVaR to zero.
    """

    compiled: Compiled
    shares: Vector
    linear: Vector
    price: float
    least_cvar: bool

    def bound(self, least: Vector, search: Search) -> float:
        """Collective. On the search's goal, from a bound on each scenario's minimum."""
        compiled = self.compiled
        total = float(compiled.ranks.sum(np.array([self.shares @ rounded_down(least)]))[0])
        if search.least_cvar != self.least_cvar or (self.price and search.limit is None):
            return -math.inf
        if self.least_cvar:
            return total
        return (1 + self.price) * total + compiled.capital_offset - self.price * (search.limit or 0.0)

    def discrete_bound(self, search: Search) -> float:
        """Collective. The bound when each scenario has to respect exclusivity too."""
        compiled = self.compiled
        solver, least = ColdSolver(len(compiled.local)), np.full(len(compiled.local), -math.inf)
        allowed = allowance(search.gap / 10, search.bound) / (1 + self.price)
        for start in range(0, len(compiled.local), solver.lanes):
            rows = slice(start, start + solver.lanes)
            scenarios = [compiled.scenario(index) for index in compiled.local[rows]]
            programs, costs = [s.constraints for s in scenarios], np.array([s.operating for s in scenarios])
            costs[:, : compiled.first] += self.linear[rows]
            solved, x, duals = solver.solve(programs, costs)
            relaxed = [Solution("solved", p.tidied(x[k]), duals[k]) for k, p in enumerate(programs)]
            for k, dived in enumerate(solver.dive(programs, costs, [each.x for each in relaxed])):
                stopping.raise_if_due()
                if solved[k]:
                    bound = discrete_bound(programs[k], costs[k], relaxed[k], allowed, dived)
                    least[start + k] = bound + scenarios[k].operating_offset
        return self.bound(least, search)
