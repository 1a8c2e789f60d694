"""The two programs that PH solves per scenario: the proximal one, and the Lagrangian one for its bound."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Indices, Solution, Vector
from decomp.engine.lp.dispatch import solve_lp
from decomp.engine.lp.duality import affine_bound, dual_bound
from decomp.engine.lp.piqp import solve_interior
from decomp.engine.methods.ph.linearised import solve_linearised
from decomp.engine.program.compiled import Compiled, Scenario
from decomp.engine.program.stacking import money_unit
from decomp.engine.search.recourse import Cut
from decomp.engine.search.search import NoFeasiblePlan

_LEAST_WEIGHT = 1e-4
"""Where the operating cost counts for less, a solve's multipliers say nothing about it."""
_FAILURES_IN_A_ROW = 2
"""After this many, a scenario no longer waits for the quadratic solver to fail."""


@dataclass(frozen=True, eq=False)
class Pull:
    """The proximal term `rho @ (x - centre)**2 / 2`. `size` is how large x tends to be."""

    centre: Vector
    rho: Vector
    size: Vector


@dataclass(eq=False)
class Subproblems:
    """Each minimises `weight v + linear @ x`, with v a scenario's operating cost and x its first stage."""

    compiled: Compiled
    linking: Indices | None = None
    """The columns of the cuts, or None while no cuts are wanted."""
    cuts: dict[int, Cut] = field(default_factory=dict)
    """From each scenario's latest solve."""
    _failures: dict[int, int] = field(default_factory=dict)

    def lagrangian(self, index: int, weight: float, linear: Vector) -> tuple[Vector | None, float]:
        """The best x, and a bound on the minimum. A failed or unbounded solve gives neither."""
        scenario = self.compiled.scenario(index)
        cost = _objective(scenario, weight, linear)
        solution = solve_lp(scenario.constraints, cost, accuracy=1e-7)
        if solution.status == "infeasible":
            raise NoFeasiblePlan
        if solution.status != "solved":
            return None, -math.inf
        self._keep_cut(index, scenario, solution, weight)
        bound = dual_bound(scenario.constraints, cost, solution) + weight * scenario.operating_offset
        return solution.x[: len(linear)], bound

    def proximal(
        self, index: int, weight: float, linear: Vector, on_x: Pull, on_v: Pull | None
    ) -> tuple[Vector, float] | None:
        """The best x and v with the proximal terms added, or None if every solver fails."""
        scenario = self.compiled.scenario(index)
        program, cost = scenario.constraints, _objective(scenario, weight, linear)
        pulled, centre, rho, size = np.arange(len(linear)), on_x.centre, on_x.rho, on_x.size
        if on_v is not None:
            terms = scenario.operating[scenario.operating != 0]
            unit = money_unit(terms, len(terms))
            level = (on_v.centre - scenario.operating_offset) / unit
            deviation = sp.csr_array(np.append(scenario.operating / unit, -1.0)[None, :])
            pulled, cost = np.append(pulled, program.columns), np.append(cost, 0.0)
            program = program.with_columns(-np.inf, np.inf).with_rows(deviation, level, level)
            centre, rho = np.append(centre, 0.0), np.append(rho, on_v.rho * unit**2)
            size = np.append(size, on_v.size / unit)
        solution = Solution("failed")
        if (failures := self._failures.get(index, 0)) < _FAILURES_IN_A_ROW:
            curvature, tilted = np.zeros(len(cost)), cost.copy()
            curvature[pulled] = rho
            tilted[pulled] -= rho * centre
            solution = solve_interior(program, tilted, curvature, accuracy=1e-7)
            self._failures[index] = 0 if solution.status == "solved" else failures + 1
        if solution.status != "solved":
            solution = solve_linearised(program, cost, pulled, centre, rho, size)
        if solution.status != "solved":
            return None
        if on_v is not None:
            weight -= float(solution.duals[-1]) / unit
        self._keep_cut(index, scenario, solution, weight)
        return solution.x[: len(linear)], scenario.operating_cost(solution.x[: len(scenario.operating)])

    def _keep_cut(self, index: int, scenario: Scenario, solution: Solution, weight: float) -> None:
        """Whatever x was charged, the multipliers are `weight` times optimal ones of its recourse."""
        if self.linking is None or weight < _LEAST_WEIGHT:
            return
        full = scenario.constraints
        is_second = np.arange(full.columns) >= self.compiled.first
        duals = solution.duals[: len(full.row_lower)] / weight * (full.absolute @ is_second > 0)
        # The recourse at x = 0, which need not be feasible: any other x only moves the rows' sides.
        at_zero = replace(
            full, lower=np.where(is_second, full.lower, 0.0), upper=np.where(is_second, full.upper, 0.0)
        )
        found = Solution("solved", solution.x[: full.columns], duals)
        constant, duals = affine_bound(at_zero, scenario.operating * is_second, found)
        if constant > -math.inf:
            self.cuts[index] = Cut(constant, -(full.transposed @ duals)[self.linking])


def _objective(scenario: Scenario, weight: float, linear: Vector) -> Vector:
    cost = weight * scenario.operating
    cost[: len(linear)] += linear
    return cost
