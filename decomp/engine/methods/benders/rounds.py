"""Solving a small master in rounds, each of which adds only the rows that its last solution broke."""

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Constraints, Solution, Vector
from decomp.engine.methods.benders.aim import Aim
from decomp.engine.methods.benders.cut_pool import CutPool
from decomp.engine.methods.benders.groups import Groups, Reading
from decomp.engine.methods.benders.warm_program import WarmProgram
from decomp.engine.search.plans import Plan

_MOST_ROUNDS = 200
_ROUGHNESS = 0.05
"""The rows may understate the cuts by this share of the gain that they promise,"""
_SHARPNESS = 0.03
"""and in the end by this share of the gap."""
_LEAST_PRICE = 0.05
_BREACH = 2e-7
"""HiGHS would take a row that is broken by less as met."""


class Rounds:
    """For one pool of cuts, whose rows stay loaded from one solve to the next."""

    def __init__(self, groups: Groups, fixed: Constraints) -> None:
        self._groups, self.program = groups, WarmProgram(fixed)

    def solve(self, cuts: CutPool, aim: Aim, centre: Plan, allowed: float, *, for_bound: bool) -> Solution:
        """`allowed` is the gap in money. A solve `for_bound` gives up once that cannot be closed."""
        groups, program, best = self._groups, self.program, centre
        cost, offset = groups.objective(aim)
        program.add(*self._rows(cuts, aim, groups.read(cuts, centre.first_stage)))
        for done in range(_MOST_ROUNDS):
            solution = program.solve(cost)
            if solution.status != "solved":
                return solution
            x, reading = solution.x, groups.read(cuts, solution.x)
            price = max(groups.price(solution), _LEAST_PRICE)
            least, before = float(cost @ x) + offset, aim.merit(centre, price)
            if aim.merit(reading.plan, price) - least <= max(
                _ROUGHNESS * (before - least), _SHARPNESS * allowed
            ):
                break
            best = min(best, reading.plan, key=lambda plan: aim.merit(plan, price))
            if for_bound and done and aim.merit(best, price) < before - allowed:
                break
            added = self._add_broken(x, *self._rows(cuts, aim, reading, groups.var(x)))
            if best is not reading.plan and not groups.are_single:
                # Rows from halfway back to the best point keep the solutions from swinging.
                halfway = groups.read(cuts, (best.first_stage + reading.plan.first_stage) / 2)
                best = min(best, halfway.plan, key=lambda plan: aim.merit(plan, price))
                added += self._add_broken(x, *self._rows(cuts, aim, halfway))
            if not added:
                break
        return solution

    def _rows(
        self, cuts: CutPool, aim: Aim, reading: Reading, var: float | None = None
    ) -> tuple[sp.csr_array, Vector]:
        groups = self._groups
        rows, lower = groups.mean_rows(cuts, reading)
        if groups.are_single or not (aim.least_cvar or aim.limit is not None):
            return rows, lower
        tail, tail_lower = groups.tail_rows(cuts, reading, var)
        return sp.vstack([rows, tail], format="csr"), np.r_[lower, tail_lower]

    def _add_broken(self, x: Vector, rows: sp.csr_array, lower: Vector) -> int:
        broken = np.flatnonzero(rows @ x < lower - _BREACH)
        return self.program.add(rows[broken], lower[broken])
