from dataclasses import replace

import pytest
from support.studies import study_of

import decomp


@pytest.mark.parametrize("money", [1.0, 1e-9])
def test_differences_are_relative_in_any_unit_of_money(money):
    comparison = decomp.compare(study_of("bess", {"DA": [[10 * money, 50 * money]] * 2}), method="benders")
    cost = comparison.monolithic.expected_cost
    assert cost < 0 and comparison.agree
    wrong = replace(comparison.decomposed, expected_cost=0.9 * cost, lower_bound=0.9 * cost)
    apart = replace(comparison, decomposed=wrong)
    assert not apart.agree and apart.cost_difference == pytest.approx(0.1)
