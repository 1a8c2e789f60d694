"""A new asset is one file and one entry, and what cannot be repeated over the horizon is refused."""

from dataclasses import replace

import numpy as np
import pyomo.core as pyo
import pytest
from support.studies import pyomo_optimum, study_of
from support.toy_asset import PUMP, PumpParameters, build_pump

import decomp
from decomp.cli import main
from models import ASSETS, kind_of


@pytest.fixture
def pump(monkeypatch):
    def pump(change=None, **options):
        def build(p, horizon):
            asset = build_pump(p, horizon)
            change(asset.model, horizon)
            return asset

        monkeypatch.setitem(ASSETS, "pump", replace(PUMP, build=build) if change else PUMP)
        random, shape = np.random.default_rng(3), (4, 30)
        inputs = {
            "DA": random.normal(40, 15, shape),
            "breeze": np.clip(random.normal(0.4, 0.4, shape), 0, 1),
            "thirst": random.uniform(1, 4, shape),
        }
        if "stages" in options:
            inputs["thirst"][:, :5] = 2
        return study_of("pump", inputs, probabilities=[0.1, 0.2, 0.3, 0.4], tank_mwh=5, **options)

    return pump


@pytest.mark.parametrize("options", [{}, {"stages": {"observe_at": 5}}], ids=["sizing", "shared steps"])
def test_every_method_reaches_the_value_of_the_full_pyomo_model(pump, options):
    study = decomp.load_study(pump(**options))
    optimum = pyomo_optimum(study)
    for method, gap in (("ef", 1e-7), ("benders", 1e-5), ("ph", 1e-3)):
        result = decomp.solve(study, method=method, gap=gap)
        assert result.status == "optimal"
        assert result.lower_bound <= optimum * (1 + 1e-8)
        assert result.expected_cost == pytest.approx(optimum, rel=gap)
        assert result.design["windmill_mw"] > 1


def test_the_study_reader_init_and_the_report_follow_from_the_entry(pump, tmp_path):
    tables = pump()
    result = decomp.solve(tables, out=tmp_path)
    assert list(result.source_costs) == ["DA", "greasing"]
    assert "<h1>Pump: study</h1>" in decomp.report(tmp_path).read_text()
    assert main(["init", "pump", str(tmp_path / "pump.toml")]) == 0
    assert "# tank_mwh = 6  # MWh: of pumping that the tank holds" in (tmp_path / "pump.toml").read_text()
    tables["model"]["tank_mwh"] = -1
    with pytest.raises(decomp.InputError, match="tank_mwh must be at least 0"):
        decomp.load_study(tables)


def test_parameters_of_no_listed_asset_are_an_error():
    with pytest.raises(TypeError, match="PumpParameters are not the parameters of any of ihs, bess"):
        kind_of(PumpParameters())


def test_integrality_is_repeated(pump):
    def whole_megawatts(model, horizon):
        model.blown.domain = pyo.NonNegativeIntegers

    relaxed = decomp.solve(pump()).expected_cost
    study = pump(whole_megawatts)
    table = study["scenarios"]["file"]
    study["scenarios"]["file"] = table[table["scenario"] == "s0"].drop(columns="probability")
    result = decomp.solve(study, gap=1e-7)
    blown = result.schedules["s0"]["blown_mw"]
    assert blown.to_numpy() == pytest.approx(blown.round().to_numpy(), abs=1e-6)
    assert result.expected_cost == pytest.approx(pyomo_optimum(decomp.load_study(study)), rel=1e-6)
    assert blown.iloc[3:].max() >= 1 and result.expected_cost != pytest.approx(relaxed)


def rows(rule):
    def change(model, horizon):
        model.added = pyo.Constraint(range(horizon.steps), rule=lambda m, t: rule(m, t, horizon.inputs))

    return change


def sun_by_the_clock(model, horizon):
    for t in range(horizon.steps):
        model.blown[t].setub(5 if 6 <= t % 24 < 18 else 0)


def one_total(model, horizon):
    model.total = pyo.Constraint(expr=sum(model.bought.values()) <= 40)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (sun_by_the_clock, "bounds cannot be repeated"),
        (one_total, "rows cannot be repeated"),
        (rows(lambda m, t, s: m.bought[t] <= 9 + t), "rows cannot be repeated"),
        (rows(lambda m, t, s: m.bought[t] + m.bought[max(t - 2, 0)] <= 9), "cannot be repeated"),
        (rows(lambda m, t, s: m.bought[t] <= 9 + s["thirst"][t - 1]), "rows cannot be repeated"),
        (rows(lambda m, t, s: m.bought[t] <= 9 + s["thirst"][t] * s["breeze"][t]), "rows cannot be repeated"),
        (rows(lambda m, t, s: m.bought[t] <= 9 + max(s["DA"][t], 0)), "rows cannot be repeated"),
        (
            rows(lambda m, t, s: s["breeze"][t] * m.bought[t] <= 9),
            "breeze, in step 0, multiplies a second-stage",
        ),
    ],
)
def test_what_cannot_be_repeated_is_refused(pump, change, cause):
    with pytest.raises(decomp.UnsupportedModelError, match=cause):
        decomp.solve(pump(change))


def test_shared_steps_cannot_balance_different_demands(pump):
    with pytest.raises(decomp.UnsupportedModelError, match="thirst, in step 5, differs between scenarios"):
        decomp.solve(pump(stages={"observe_at": 6}))
