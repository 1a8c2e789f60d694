import pytest

import decomp
from decomp.engine.solver import Solver

DAY_AHEAD = {"first_stage_market": "DA"}


@pytest.mark.parametrize(
    ("model", "stages", "hours", "count", "method"),
    [
        ({"kind": "bess", "netting": True}, DAY_AHEAD, 48, 20, "ef"),
        ({"kind": "bess", "netting": True}, DAY_AHEAD, 48, 500, "benders"),
        ({"kind": "bess"}, DAY_AHEAD, 48, 500, "benders"),
        ({"kind": "ihs"}, DAY_AHEAD, 48, 300, "ef"),
        ({"kind": "ihs"}, DAY_AHEAD, 48, 5000, "benders"),
        ({"kind": "ihs"}, {}, 744, 35, "benders"),
        ({"kind": "bess"}, DAY_AHEAD, 8760, 70, "ph"),
    ],
)
def test_auto_weighs_links_against_scenarios(model, stages, hours, count, method):
    prices = {"synthetic": True, "hours": hours}
    study = {"model": model, "stages": stages, "prices": prices, "scenarios": {"count": count}}
    assert Solver(decomp.load_study(study).problem).method == method
