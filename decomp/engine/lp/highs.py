"""HiGHS: the simplex method, warm starts and branch and bound."""

import math
from functools import cache
from typing import Any

import highspy
import numpy as np

from decomp.engine.lp.constraints import Constraints, Solution, Vector, magnitude
from decomp.runtime.usage import IN_SOLVERS

_STATUS = highspy.HighsModelStatus
_DEVEX = 1


def _new_solver() -> Any:
    """Untyped, because highspy's stubs lack some of its methods."""
    solver = highspy.Highs()
    solver.silent()
    return solver


@cache
def _threads() -> int:
    """One, unless an earlier solve in this process fixed another count: HiGHS would then refuse to run."""
    probe = _new_solver()
    probe.setOptionValue("threads", 1)
    return 0 if probe.run() == highspy.HighsStatus.kError else 1


class Highs:
    """One program, kept loaded so that new costs and bounds start from a basis."""

    def __init__(self, constraints: Constraints, *, integer: bool = False, **options: Any) -> None:
        self._highs = _new_solver()
        # Devex, because exact steepest-edge weights cost more to rebuild than a warm solve takes.
        defaults = {"threads": _threads(), "parallel": "off", "simplex_dual_edge_weight_strategy": _DEVEX}
        for name, value in (defaults | options).items():
            self._highs.setOptionValue(name, value)
        matrix = constraints.matrix.tocsc()
        rows, columns = matrix.shape
        kinds = np.zeros(columns, dtype=np.int32)
        kinds[constraints.integer] = integer
        self._rows, self._columns = np.arange(rows, dtype=np.int32), np.arange(columns, dtype=np.int32)
        self._scale = 1.0
        self._highs.passModel(
            *(columns, rows, matrix.nnz, highspy.MatrixFormat.kColwise, highspy.ObjSense.kMinimize, 0.0),
            *(np.zeros(columns), constraints.lower, constraints.upper),
            *(constraints.row_lower, constraints.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, kinds),
        )

    def set_bounds(self, constraints: Constraints) -> None:
        rows, columns = self._rows, self._columns
        self._highs.changeColsBounds(len(columns), columns, constraints.lower, constraints.upper)
        self._highs.changeRowsBounds(len(rows), rows, constraints.row_lower, constraints.row_upper)

    @property
    def basis(self) -> highspy.HighsBasis:
        return self._highs.getBasis()

    def start_from(self, basis: highspy.HighsBasis) -> None:
        """Rows added since `basis` was taken start as slack."""
        if basis.valid and self._highs.setBasis(basis) != highspy.HighsStatus.kOk:
            missing = len(self._rows) - len(basis.row_status)
            basis.row_status = basis.row_status + [highspy.HighsBasisStatus.kBasic] * missing
            self._highs.setBasis(basis)

    @property
    def pivots(self) -> int:
        """Of the last solve."""
        return int(self._highs.getInfo().simplex_iteration_count)

    @property
    def branching_bound(self) -> float:
        return float(self._highs.getInfo().mip_dual_bound) * self._scale

    def solve(self, cost: Vector, seconds: float = math.inf, integer_gap: float = 0.0) -> Solution:
        # The dual tolerance is absolute, so costs are brought to one size first.
        self._scale = magnitude(cost) / 1000
        self._highs.changeColsCost(len(self._columns), self._columns, cost / self._scale)
        self._highs.setOptionValue("mip_abs_gap", integer_gap / self._scale)
        # HiGHS's clock runs on across solves.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(seconds, 0.0))
        status = self._run()
        if status not in (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kUnbounded, _STATUS.kTimeLimit):
            # A bad basis can defeat a solve, and presolve cannot tell infeasible from unbounded.
            self._highs.clearSolver()
            self._highs.setOptionValue("presolve", "off")
            status = self._run()
        if status == _STATUS.kInfeasible:
            return Solution("infeasible")
        if status in (_STATUS.kUnbounded, _STATUS.kUnboundedOrInfeasible):
            return Solution("unbounded")
        if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit):
            return Solution("failed")
        if status == _STATUS.kTimeLimit and self._highs.getInfo().primal_solution_status != 2:
            return Solution("stopped")
        found = self._highs.getSolution()
        return Solution(
            "solved" if status == _STATUS.kOptimal else "stopped",
            np.fromiter(found.col_value, float, len(self._columns)),
            np.fromiter(found.row_dual, float, len(self._rows)) * self._scale,
        )

    def _run(self) -> Any:
        with IN_SOLVERS.running():
            self._highs.run()
        return self._highs.getModelStatus()
