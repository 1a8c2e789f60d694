"""From a Pyomo model to matrices, so that the physics is written only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
import scipy.sparse as sp
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import BoundType, LinearStandardFormCompiler, StandardFormFormat

from decomp.engine.lp.constraints import Constraints, Indices, Vector
from decomp.runtime.errors import InputError, UnsupportedModelError


@dataclass(frozen=True, eq=False)
class Matrices:
    constraints: Constraints
    variables: list[Any]
    position: dict[int, int]
    """Each variable's column, by the variable's `id`."""
    rows: Sequence[Any]
    """Pyomo's record of each row, with its `constraint`."""

    def columns_of(self, variables: Sequence[Any]) -> Indices:
        return np.fromiter((self.position[id(v)] for v in variables), dtype=np.intp, count=len(variables))

    def linear(self, expression: Any, what: str) -> tuple[Vector, float]:
        """An expression's coefficients and constant."""
        terms = _linear_terms(expression, what)
        if stray := [v.name for v in terms.linear_vars if id(v) not in self.position]:
            raise UnsupportedModelError(f"{what} uses {stray[0]}, which no constraint or objective mentions")
        coefficients = np.zeros(self.constraints.columns)
        coefficients[self.columns_of(terms.linear_vars)] = terms.linear_coefs
        if not (np.isfinite(coefficients).all() and np.isfinite(terms.constant)):
            raise InputError(f"{what} has a coefficient that is NaN or infinite")
        return coefficients, float(terms.constant)


def compile_model(model: Any, leading: Sequence[Any]) -> Matrices:
    """The model's constraints, with `leading` as the first columns, used or not."""
    try:
        form = LinearStandardFormCompiler().write(
            model, format=StandardFormFormat.EXTENDED_MIXED_STANDARD_FORM
        )
    except InfeasibleConstraintException as error:
        raise InputError(str(error)) from error
    except (PyomoException, ValueError) as error:
        reason = " ".join(str(error).split())
        raise UnsupportedModelError(f"only linear models are supported. {reason}") from error
    by_id = {id(v): v for v in (*leading, *form.columns)}
    variables = list(by_id.values())
    position = {key: column for column, key in enumerate(by_id)}
    moved = np.array([position[id(v)] for v in form.columns], dtype=np.int32)
    rows = form.A.tocsr()
    matrix = sp.csr_array(
        (rows.data, moved[rows.indices], rows.indptr), shape=(rows.shape[0], len(variables))
    )
    matrix.eliminate_zeros()
    matrix.sort_indices()

    side = np.asarray(form.rhs, dtype=float)
    if not (np.isfinite(matrix.data).all() and np.isfinite(side).all()):
        raise InputError("a constraint has a coefficient that is NaN or infinite")
    at_least = np.fromiter((row.bound_type is BoundType.LOWER for row in form.rows), bool, len(side))
    row_lower = np.where(at_least, side, side - form.rhs_range)
    row_upper = np.where(at_least, np.inf, side)
    bounds = np.array([(v.value, v.value) if v.fixed else v.bounds for v in variables], dtype=float)
    lower = np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0])
    upper = np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1])
    whole = [column for column, v in enumerate(variables) if v.domain is not pyo.Reals and _is_integer(v)]
    integer = np.array(whole, dtype=np.intp)
    return Matrices(
        Constraints(matrix, row_lower, row_upper, lower, upper, integer=integer),
        variables,
        position,
        form.rows,
    )


def _is_integer(variable: Any) -> bool:
    if variable.fixed or variable.is_continuous():
        return False
    if not variable.is_integer():
        raise UnsupportedModelError(f"the domain of {variable.name} is neither continuous nor integer")
    return True


def _linear_terms(expression: Any, what: str) -> Any:
    terms = generate_standard_repn(expression, quadratic=False)
    if not terms.is_linear():
        raise UnsupportedModelError(f"only linear models are supported, and {what} is not linear")
    return terms
