"""The two programs that PH solves per scenario: the proximal one, and the Lagrangian one for its bound."""

import math

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Vector, dual_bound
from decomp.engine.lp.dispatch import solve_lp
from decomp.engine.lp.piqp import solve_interior
from decomp.engine.program.compiled import Compiled
from decomp.engine.program.stacking import money_unit
from decomp.runtime.errors import SolverError, UnsupportedModelError


def solve_alone(compiled: Compiled, index: int) -> tuple[Vector, float] | None:
    """A scenario's own best solution and a bound on its cost, or None if it has no solution."""
    scenario = compiled.scenario(index)
    cost = compiled.total_cost(scenario)
    solution = solve_lp(scenario.constraints, cost)
    if solution.status == "infeasible":
        return None
    if solution.status == "unbounded":
        raise UnsupportedModelError(
            f"scenario {compiled.names[index]} is unbounded when solved alone: the first stage needs bounds"
        )
    if solution.status != "solved":
        raise SolverError(f"scenario {compiled.names[index]}: its solve ended as {solution.status}")
    offset = compiled.capital_offset + scenario.operating_offset
    return solution.x, dual_bound(scenario.constraints, cost, solution) + offset


def solve_proximal(
    compiled: Compiled,
    index: int,
    weight: float,
    linear: Vector,
    rho: Vector,
    anchor: tuple[float, float] | None,
) -> tuple[Vector, float] | None:
    """Minimise weight v + linear @ x + rho @ x**2 / 2, where v is the operating cost and x the first stage.

    `anchor` is (target, rho) of a proximal term on v. Returns x and v, or None if the solver fails.
    """
    scenario = compiled.scenario(index)
    program, cost = scenario.constraints, weight * scenario.operating
    cost[: compiled.first] += linear
    curvature = np.r_[rho, np.zeros(program.columns - compiled.first)]
    if anchor is not None:
        terms = scenario.operating[scenario.operating != 0]
        unit = money_unit(terms, len(terms))
        level = (anchor[0] - scenario.operating_offset) / unit
        deviation = sp.csr_array(np.r_[scenario.operating / unit, -1.0][None, :])
        program = program.with_columns(-np.inf, np.inf).with_rows(deviation, level, level)
        cost, curvature = np.r_[cost, 0.0], np.r_[curvature, anchor[1] * unit**2]
    solution = solve_interior(program, cost, curvature, accuracy=1e-7)
    if solution.status != "solved":
        return None
    return solution.x[: compiled.first], scenario.operating_cost(solution.x[: scenario.constraints.columns])


def lagrangian_bound(compiled: Compiled, index: int, weight: float, linear: Vector) -> float:
    """A bound on min weight v + linear @ x. A failed or unbounded solve proves nothing."""
    scenario = compiled.scenario(index)
    cost = weight * scenario.operating
    cost[: compiled.first] += linear
    solution = solve_lp(scenario.constraints, cost, accuracy=1e-6)
    if solution.status != "solved":
        return -math.inf
    return dual_bound(scenario.constraints, cost, solution) + weight * scenario.operating_offset
