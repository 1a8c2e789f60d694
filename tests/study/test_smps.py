"""SMPS files: a made-up stall whose answers are worked out by hand, and the field's instances if at hand."""

import numpy as np
import pytest
from support import shared
from support.running import decomp_json

import decomp

CORE = """\
* Synthetic. Buy at 2, up to 20, then sell at 5, up to the demand and the stock.
NAME          stall
ROWS
 N  cost
 L  room
 L  stock
 L  demand
COLUMNS
    buy       cost      2.0   room   1.0
    buy       stock     -1.0
    sell      cost      -5.0  stock  1.0
    sell      demand    1.0
RHS
    rhs       room      20.0  demand 5.0
ENDATA
"""
TIME = "TIME stall\nPERIODS\n    buy  room  NOW\n    sell stock LATER\nENDATA\n"
DEMANDS = "INDEP DISCRETE\n RHS demand 2 0.25\n RHS demand 5 LATER 0.25\n RHS demand 9 0.5\n"


@pytest.fixture
def stall(tmp_path):
    def study(stoch=DEMANDS, *, edit=None, risk=None, **scenarios):
        texts = {"cor": CORE, "tim": TIME, "sto": f"STOCH stall\n{stoch}ENDATA\n"}
        for ending, text in texts.items():
            for old, new in (edit or {}).items():
                text = text.replace(old, new)
            (tmp_path / f"stall.{ending}").write_text(text, newline="")
        model = {"smps": str(tmp_path / "stall")}
        return {"model": model, "scenarios": scenarios, "risk": {"alpha": 0.75, **(risk or {})}}

    return study


SCENARIOS = """SCENARIOS DISCRETE
 SC low 'ROOT' 0.333333 LATER
    rhs demand 2
    sell cost -6
 SC high low 0.333333 LATER
    rhs demand 9
 SC spoilt ROOT 0.333333 LATER
    buy stock -0.5
"""
BLOCKS = """BLOCKS DISCRETE
 BL market LATER 0.5
    rhs demand 4
    sell cost -8
 BL market LATER 0.5
    rhs demand 8
INDEP DISCRETE
    buy stock -1 0.5
    buy stock -0.5 0.5
"""


@pytest.mark.parametrize(
    ("stoch", "edit", "count", "bought", "cost"),
    [
        (DEMANDS, None, 3, 9, 18 - 5 * 6.25),
        (SCENARIOS, None, 3, 9, 18 - (12 + 54 + 22.5) / 3),
        (BLOCKS, None, 4, 8, 16 - 8 * (4 + 4 + 8 + 4) / 4),
        ("INDEP DISCRETE ADD\n RHS demand -3 .25\n RHS demand 0 .25\n RHS demand 4 .5\n", None, 3, 9, -13.25),
        ("INDEP DISCRETE MULTIPLY\n sell cost 1 .5\n sell cost 2 .5\n sell cost 9 0\n", None, 2, 5, -27.5),
        (DEMANDS, {"\n": "\r\n", "      ": "\t", "20.0": "2.0D1"}, 3, 9, -13.25),
        (DEMANDS, {"demand 5.0\n": "demand 5.0\n    rhs cost -7\n"}, 3, 9, -6.25),
        (DEMANDS, {"5.0\nENDATA": "5.0\nBOUNDS\n UI b buy 7.5\nENDATA"}, 3, 7, 14 - 5 * 5.25),
        (DEMANDS, {"2.0 ": "3.0 ", "5.0\nENDATA": "5.0\nRANGES\n r demand 1\nENDATA"}, 3, 8, 24 - 5 * 5.75),
        (DEMANDS, {"ROWS": "OBJSENSE MAX\nROWS", " 2.0 ": " -2.0 ", "-5.0": "5.0"}, 3, 9, -13.25),
        (DEMANDS, {" N  cost\n": " N  cost\n N  spare\n", "buy  room": "buy  cost"}, 3, 9, -13.25),
    ],
    ids=str.split("indep scenarios blocks add multiply untidy constant integer range maximised free-row"),
)
def test_the_optimum(stall, stoch, edit, count, bought, cost):
    result = decomp.solve(stall(stoch, edit=edit))
    assert (result.status, len(result.scenario_costs)) == ("optimal", count)
    assert result.design == {"buy": pytest.approx(bought)} and result.expected_cost == pytest.approx(cost)


def test_the_limit_is_on_the_second_stage_unless_it_is_on_the_total(stall):
    assert decomp.solve(stall(risk={"cvar_limit": -10})).design["buy"] == pytest.approx(9)
    assert decomp.solve(stall(risk={"cvar_limit": -2, "on": "total"})).design["buy"] == pytest.approx(4)


def demands(study):
    loaded = decomp.load_study(study)
    return np.array([loaded.scenario_creator(name).rows["demand"].ub for name in loaded.scenario_names])


def test_draws_follow_the_distribution_and_the_seed(stall):
    normal = demands(stall("INDEP NORMAL\n RHS demand 10 4\n", count=300, seed=1))
    assert (normal.mean(), normal.std()) == pytest.approx((10, 2), abs=0.3)
    assert list(demands(stall("INDEP NORMAL\n RHS demand 10 4\n", count=5, seed=1))) == list(normal[:5])
    assert not set(demands(stall("INDEP NORMAL\n RHS demand 10 4\n", count=5, seed=2))) & set(normal)
    uniform = demands(stall("INDEP UNIFORM\n RHS demand 3 LATER 7\n", count=200))
    assert (uniform.min(), uniform.max()) == pytest.approx((3, 7), abs=0.15)
    mixed = demands(stall(f"{DEMANDS}INDEP UNIFORM\n sell cost -6 -4\n", count=300))
    assert [np.mean(mixed == value) for value in (2, 5, 9)] == pytest.approx([0.25, 0.25, 0.5], abs=0.07)


def test_a_count_that_covers_every_outcome_enumerates_them(stall):
    assert list(demands(stall(count=3))) == list(demands(stall(count=50))) == [2, 5, 9]
    assert decomp.load_study(stall(), count=2).scenario_names == ["draw0", "draw1"]
    assert decomp.load_study(stall(SCENARIOS)).scenario_names == ["low", "high", "spoilt"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"sell      demand": "sell      demnad"}, r"stall.cor, line 12: demnad is not a row"),
        ({"20.0": "2O.0"}, r"stall.cor, line 14: '2O.0' is not a finite number"),
        ({"5.0\nENDATA": "5.0"}, r"stall.cor, line 14: the file ends without ENDATA"),
        ({"5.0\nENDATA": "5.0\nQUADOBJ\n buy buy 1\nENDATA"}, r"cor, line 15: the section 'QUADOBJ' is not"),
        ({"5.0\nENDATA": "5.0\nBOUNDS\n SC b buy 4\nENDATA"}, r"cor, line 16: the bound SC is not supported"),
        ({"5.0\nENDATA": "5.0\nBOUNDS\n UP b by 4\nENDATA"}, r"cor, line 16: by is not a column"),
        ({"5.0\nENDATA": "5.0\n other stock 1\nENDATA"}, r"cor, line 15: RHS has a second set"),
        ({"LATER\nENDATA": "LATER\n sell demand LAST\nENDATA"}, r"stall.tim, line 5: only two stages"),
        ({"PERIODS": "PERIODS EXPLICIT"}, r"stall.tim, line 2: 'PERIODS EXPLICIT' is not supported"),
        ({"sell stock LATER": "sell demand LATER"}, r"tim, line 4: this puts the row stock in the first"),
        ({"DISCRETE": "GAMMA"}, r"stall.sto, line 2: 'INDEP GAMMA' is not supported"),
        ({"9 0.5": "9 0.4"}, r"stall.sto, line 3: the probabilities of RHS demand sum to 0.9"),
        ({"RHS demand 9": "rng demand 9"}, r"stall.sto, line 5: rng is neither a column"),
        ({"RHS demand 9": "UP b sell 9"}, r"stall.sto, line 5: random bounds are not supported"),
        ({"RHS demand": "RHS room"}, r"stall.sto, line 3: this changes a row of the first stage"),
        ({"9 0.5\n": f"9 0.5\n{BLOCKS}"}, r"stall.sto, line 8: rhs demand is already set by RHS demand"),
        ({DEMANDS: "INDEP NORMAL\n RHS demand 5 1\n"}, r"continuous distribution: say how many to draw"),
    ],
)
def test_a_refusal_names_the_file_and_the_line(stall, edit, message):
    with pytest.raises(decomp.InputError, match=message):
        decomp.load_study(stall(edit=edit))


def test_a_missing_file_and_a_key_without_effect(stall, tmp_path):
    with pytest.raises(decomp.InputError, match="sigma has no effect with smps"):
        decomp.load_study(stall(sigma=1))
    study = stall()
    (tmp_path / "stall.tim").unlink()
    with pytest.raises(decomp.InputError, match=r"no time file: looked for .*stall\.tim"):
        decomp.load_study(study)


def test_the_commands_work_on_it(stall, tmp_path):
    study = stall(risk={"cvar_limit": -2, "on": "total"})
    assert decomp.compare(study, method="benders").agree
    decomp.frontier(study, points=3, out=tmp_path / "out")
    decomp.metrics(study, out=tmp_path / "out")
    decomp.solve(study, out=tmp_path / "out")
    checked = decomp.validate(study, samples=120, out=tmp_path / "out")
    # Buying 4 costs -2 a quarter of the time, and otherwise -12.
    assert checked.expected_cost.estimate == pytest.approx(-9.5, abs=1.2)
    assert "buy" in decomp.report(tmp_path / "out").read_text()


def test_two_ranks_read_it_from_a_study_file(stall, tmp_path):
    stall()
    (tmp_path / "study.toml").write_text('[model]\nsmps = "stall"\n')
    result = decomp_json("solve", tmp_path / "study.toml", "--method=benders", ranks=2)
    assert result["expected_cost"] == pytest.approx(-13.25, rel=1e-4)


@pytest.mark.exhaustive
def test_a_published_instance():
    study = {"model": {"smps": str(shared("faults", "classic", "pgp2.cor"))}}
    result = decomp.solve(study | {"risk": {"alpha": 0.8, "cvar_limit": 539.92134, "on": "total"}}, gap=1e-6)
    assert result.expected_cost == pytest.approx(447.754286, rel=1e-6)
