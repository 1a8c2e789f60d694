"""What multipliers prove, and what they do not."""

import numpy as np
import pytest
import scipy.sparse as sp

from decomp.engine.lp.constraints import Constraints, Solution
from decomp.engine.lp.duality import affine_bound, dual_bound, proves_infeasible
from decomp.engine.lp.highs import Highs
from decomp.engine.lp.multipliers import sharpened

INF = np.inf


def program(matrix, row_lower, row_upper, lower=0.0, upper=INF):
    rows, columns = np.shape(matrix)
    sides = (np.full(rows, side, dtype=float) for side in (row_lower, row_upper))
    bounds = (np.full(columns, bound, dtype=float) for bound in (lower, upper))
    return Constraints(sp.csr_array(np.array(matrix, dtype=float)), *sides, *bounds)


def test_a_penalty_hides_no_other_price():
    # The multiplier belongs to the dearer supply, at 5. The optimum is 20.
    demand = program([[1, 1, 1]], 10, INF)
    claimed = Solution("solved", np.array([0.0, 10, 0]), np.array([5.0]))
    assert dual_bound(demand, np.array([2, 5, 1e12]), claimed) == pytest.approx(20)


def test_a_bound_that_the_rows_imply_is_not_used_for_a_cut():
    rows, cost = program([[1]], -INF, 4), np.array([-1.0])
    unpriced = Solution("solved", np.zeros(1), np.zeros(1))
    assert dual_bound(rows, cost, unpriced) == pytest.approx(-4)
    assert affine_bound(rows, cost, unpriced)[0] == -INF


@pytest.mark.parametrize("seed", range(20))
def test_no_multipliers_prove_more_than_the_optimum(seed):
    rng = np.random.default_rng(seed)
    rows = program(rng.uniform(-0.3, 1, (3, 5)), rng.uniform(1, 5, 3), INF)
    cost = rng.uniform(1, 3, 5) * [1, 1, 1, 1, 1e12]
    best = Highs(rows).solve(cost)
    for size in (0, 1e-9, 1e-5, 1e-2, 1):
        noisy = Solution("solved", best.x, best.duals + size * rng.normal(size=3))
        assert dual_bound(rows, cost, noisy) <= cost @ best.x * (1 + 1e-12)
    assert dual_bound(rows, cost, best) == pytest.approx(cost @ best.x)


def test_noise_along_a_long_chain_of_free_columns_is_projected_away():
    steps = 500
    chain = sp.hstack([sp.eye_array(steps) - sp.eye_array(steps, k=-1), -sp.eye_array(steps)]).toarray()
    rows = program(chain, 0, 0, np.repeat([-INF, 0], steps), np.repeat([INF, 1], steps))
    cost, x = np.repeat([0.0, -1.0], steps), np.r_[1 + np.arange(steps), np.ones(steps)]
    noise = 1e-9 * np.random.default_rng(0).normal(size=steps)
    assert affine_bound(rows, cost, Solution("solved", x, sharpened(rows, cost, noise)))[0] == pytest.approx(
        -steps
    )


def test_a_row_along_the_whole_chain_keeps_its_multiplier():
    steps = 500
    chain = sp.hstack([sp.eye_array(steps) - sp.eye_array(steps, k=-1), -sp.eye_array(steps)]).toarray()
    lower, upper = np.repeat([-INF, 0], steps), np.repeat([INF, 1], steps)
    total = steps * (steps + 1) / 2
    sides = np.r_[np.zeros(steps), total]
    rows = program([*chain, np.repeat([1.0, 0.0], steps)], sides, sides, lower, upper)
    cost, x = np.repeat([0.0, -1.0], steps), np.r_[1 + np.arange(steps), np.ones(steps)]
    noise = 1e-9 * np.random.default_rng(0).normal(size=steps + 1)
    duals = sharpened(rows, cost, noise)
    assert duals[-1] == noise[-1]
    assert affine_bound(rows, cost, Solution("solved", x, duals))[0] == pytest.approx(-steps)


def test_infeasible_needs_a_ray_that_holds():
    assert proves_infeasible(program([[1, 1]], 3, INF, 0, 1), np.ones(1))
    assert not proves_infeasible(program([[1, 1]], 2, INF, 0, 1), np.ones(1))
    assert Highs(program([[1, 1]], 3, INF, 0, 1)).solve(np.ones(2)).status == "infeasible"


@pytest.mark.parametrize("entry", [1e-10, 1e-14])
def test_an_entry_that_highs_would_drop_never_reads_as_infeasible(entry):
    found = Highs(program([[entry, 1]], 3, INF, 0, [INF, 1])).solve(np.array([entry, 0.0]))
    assert found.status == "failed" or found.x[0] == pytest.approx(2 / entry)
    assert found.status == "solved" or entry < 1e-12
