import pytest
from support.running import python
from support.studies import random_study

import decomp
from decomp.commands.scale.core import grid
from decomp.engine.methods.table import METHODS, MethodEntry


def test_a_new_method_is_one_entry(monkeypatch):
    entry = MethodEntry("twin", "decomp.engine.methods.benders.method:Benders")
    monkeypatch.setitem(METHODS, "twin", entry)
    comparison = decomp.compare(random_study(0, "bess", {"observe_at": 4}), method="twin")
    assert comparison.decomposed.method == "twin" and comparison.agree
    assert [cell.ranks for cell in grid(["twin", "ef"], [4], [1, 2], weak=False)] == [1, 2, 1]


@pytest.mark.parametrize("call", [decomp.solve, decomp.compare])
def test_an_unknown_method_is_an_error(call):
    with pytest.raises(decomp.InputError, match=r"one of .*ph, benders, not 'bender'"):
        call(random_study(0, "bess", {}), method="bender")


def test_methods_load_on_use():
    code = "import sys, decomp.engine.solver; print([m for m in sys.modules if '.methods.ph' in m])"
    assert python("-c", code).stdout.strip() == "[]"
