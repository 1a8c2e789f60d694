"""Real sites. Every balance, headroom and money total is worked out again from the written schedules."""

import json

import numpy as np
import pandas as pd
import pytest
from support import shared
from support.running import decomp_json
from support.studies import pyomo_optimum, study_of

import decomp
from models import BessParameters, IhsParameters

CASES = [
    "battery_costs",
    "battery_deliverable",
    "battery_reserves",
    "green_hydrogen",
    "site_sizing",
    "solar_and_load",
]
RESERVES = {
    "regup": {"direction": "up", "duration_hours": 1},
    "regdn": {"direction": "down", "duration_hours": 0.5, "block_hours": 2},
    "fcr": {"direction": "both", "duration_hours": 0.25, "block_hours": 1},
}
METER = {"import_limit_mw": 18, "export_limit_mw": 22}
WINDOW = {"min_soc_share": 0.1, "max_soc_share": 0.9, "initial_soc_mwh": 20}
SIZED = {
    "power_cost_per_mw_year": 40_000,
    "max_power_mw": 60,
    "energy_cost_per_mwh_year": 9000,
    "max_energy_mwh": 200,
}
SITES = {
    "fees": (
        {**WINDOW, "import_fee_per_mwh": "tariff", "export_fee_per_mwh": 1, "import_limit_mw": 18},
        ["tariff"],
    ),
    "wear": ({"wear_cost_per_mwh": 5, "final_soc_value_per_mwh": 45, "deliverable_day_ahead": True}, []),
    "reserves": ({**WINDOW, **METER, "deliverable_day_ahead": True}, list(RESERVES)),
    "sized": ({**SIZED, **WINDOW, "deliverable_day_ahead": True}, ["regup"]),
    "solar": (
        {**METER, "generation_mw": 40, "generation_price_per_mwh": 12, "import_fee_per_mwh": 4},
        ["availability", "load", "fcr"],
    ),
    "sized solar": (
        {**METER, **SIZED, "generation_cost_per_mw_year": 70_000, "max_generation_mw": 90},
        ["availability"],
    ),
}
GREEN = {"generation_cost_per_mw_year": 250_000, "max_generation_mw": 60_000, "generation_price_per_mwh": 9}
DAY_AHEAD = {"first_stage_market": "DA"}
CLOSE = 1e-5


def site(kind, model, series, *, seed=0, stages=DAY_AHEAD, minutes=60, hours=8, count=4):
    """Synthetic prices and series."""
    random, shape = np.random.default_rng(seed), (count, hours * 60 // minutes)
    inputs = {
        market: 45 + random.normal(0, 6, (count, 1)) + random.normal(0, 16, shape) for market in ("DA", "ID")
    }
    inputs |= {name: random.uniform(0, 1 if name == "availability" else 9, shape) for name in series}
    if "load" in inputs:
        inputs["load"][:, : 2 * 60 // minutes] = 4
    study = study_of(
        kind, inputs, minutes=minutes, stages=stages, probabilities=random.dirichlet([5] * count), **model
    )
    reserves = {name: RESERVES[name] for name in series if name in RESERVES}
    return study | ({"reserves": reserves} if reserves else {})


def written(study, folder, **options):
    result = decomp.solve(study, out=folder, **options)
    assert result.status == "optimal"
    table = pd.read_csv(folder / "schedules.csv").drop(columns="time")
    schedules = {name: {c: rows[c].to_numpy() for c in rows} for name, rows in table.groupby("scenario")}
    return json.loads((folder / "result.json").read_text()), schedules


def at_most(low, high):
    assert np.all(low <= high + CLOSE * np.maximum(1, np.abs(high)))


def same(found, wanted):
    assert found == pytest.approx(wanted, abs=CLOSE, rel=1e-6)


def check_cells(p, dt, power, soc, charge, discharge, full, first_full, meter, offers):
    before = np.r_[p.initial_soc_mwh, soc[:-1]]
    stored = dt * (p.charge_efficiency * charge - discharge / p.discharge_efficiency)
    same(soc, (1 - p.self_discharge_per_hour) ** dt * before + stored)
    at_most(charge + discharge, power)
    backed = {
        way: [
            (offer, RESERVES[name]["duration_hours"])
            for name, offer in offers.items()
            if RESERVES[name]["direction"] in (way, "both")
        ]
        for way in ("up", "down")
    }
    up, down = (sum(offer for offer, _ in backed[way]) for way in backed)
    up_energy, down_energy = (sum(offer * hours for offer, hours in backed[way]) for way in backed)
    at_most(discharge - charge + up, power)
    at_most(charge - discharge + down, power)
    at_most(up - meter, p.export_limit_mw or np.inf)
    at_most(down + meter, p.import_limit_mw or np.inf)
    for level, capacity in [(soc, full), (before, np.r_[first_full, full[:-1]])][: 2 if offers else 1]:
        at_most(p.min_soc_share * capacity, level - up_energy / p.discharge_efficiency)
        at_most(level + down_energy * p.charge_efficiency, p.max_soc_share * capacity)


def check_money(saved, by_scenario, capital):
    expected = {}
    for name, sources in by_scenario.items():
        same(saved["scenario_costs"][name], sum(sources.values()))
        for source, cost in sources.items():
            expected[source] = expected.get(source, 0) + saved["probabilities"][name] * cost
    assert set(saved["source_costs"]) <= set(expected)
    same({source: saved["source_costs"].get(source, 0) for source in expected}, expected)
    same(saved["capital_cost"], capital)
    same(saved["expected_cost"], capital + sum(expected.values()))


def mean_of(saved, schedules, amount):
    return sum(saved["probabilities"][name] * amount(s) for name, s in schedules.items())


@pytest.mark.parametrize(
    ("method", "minutes", "stages"),
    [("ef", 15, DAY_AHEAD), ("benders", 60, {"observe_at": 2}), ("ph", 30, DAY_AHEAD)],
)
@pytest.mark.parametrize("name", SITES)
def test_a_battery_site_adds_up(name, method, minutes, stages, tmp_path):
    model, series = SITES[name]
    saved, schedules = written(
        site("bess", model, series, minutes=minutes, stages=stages), tmp_path, method=method
    )
    p, dt, design = BessParameters(**model), minutes / 60, saved["design"]
    power, energy = design.get("power_mw", p.power_mw), design.get("energy_mwh", p.energy_mwh)
    plant, money, first = design.get("generation_mw", p.generation_mw or 0), {}, schedules["s0"]
    shared_steps = slice(round(stages["observe_at"] / dt) if "observe_at" in stages else None)
    for scenario, s in schedules.items():
        charge, discharge, health = s["charge_mw"], s["discharge_mw"], s["soh_mwh"]
        position = {market: s[f"buy_{market}_mw"] - s[f"sell_{market}_mw"] for market in ("DA", "ID")}
        meter, available = position["DA"] + position["ID"], plant * s.get("availability", 0 * charge)
        offers = {name: s[f"reserve_{name}_mw"] for name in series if name in RESERVES}
        same(meter, s.get("load", 0) + charge - discharge - s.get("generated_mw", 0))
        same(np.minimum(charge, discharge), 0)
        same(health, energy - np.cumsum(p.fade_per_mwh * dt * discharge))
        at_most(discharge.sum() / p.discharge_efficiency, p.max_daily_cycles / 24 * health.sum())
        check_cells(p, dt, power, s["soc_mwh"], charge, discharge, health, energy, meter, offers)
        if p.deliverable_day_ahead:
            planned = s["da_soc_mwh"], s["da_charge_mw"], s["da_discharge_mw"]
            same(position["DA"], planned[1] - planned[2])
            check_cells(p, dt, power, *planned, np.full(len(meter), energy), energy, position["DA"], offers)
        if "availability" in s:
            same(s["generated_mw"] + s["curtailed_mw"], available)
            at_most(-p.export_limit_mw, position["DA"])
            at_most(position["DA"], p.import_limit_mw)
        else:
            at_most(np.abs(list(position.values())), power)
        if "import_mw" in s:
            same(s["import_mw"] - s["export_mw"], meter)
        for product, offer in offers.items():
            blocks = offer.reshape(-1, round(RESERVES[product].get("block_hours", 1) / dt))
            same(blocks.min(axis=1), blocks.max(axis=1))
        for column in ("buy_DA_mw", "sell_DA_mw", *(f"reserve_{product}_mw" for product in offers)):
            same(s[column][shared_steps], first[column][shared_steps])
        import_fee = s.get("price_tariff", p.import_fee_per_mwh)
        money[scenario] = {
            **{market: dt * s[f"price_{market}"] @ net for market, net in position.items()},
            **{product: -dt * s[f"price_{product}"] @ offer for product, offer in offers.items()},
            "fees": dt
            * (import_fee * np.maximum(meter, 0) + p.export_fee_per_mwh * np.maximum(-meter, 0)).sum(),
            "wear": dt * p.wear_cost_per_mwh * discharge.sum(),
            "contract": dt * p.generation_price_per_mwh * available.sum(),
            "stored_energy": -p.final_soc_value_per_mwh * s["soc_mwh"][-1],
        }
    yearly = {"power_mw": 40_000, "energy_mwh": 9000, "generation_mw": 70_000}
    check_money(saved, money, sum(yearly[unit] * size for unit, size in design.items()) * 8 / 8760)
    discharged = mean_of(saved, schedules, lambda s: dt * s["discharge_mw"].sum())
    assert discharged > 1
    same(saved["figures"]["cycles_per_day"], discharged / p.discharge_efficiency / energy * 3)
    if "availability" in series:
        same(
            saved["figures"]["curtailed_mwh"],
            mean_of(saved, schedules, lambda s: dt * s["curtailed_mw"].sum()),
        )


@pytest.mark.parametrize(
    ("method", "minutes", "stages"),
    [("ef", 15, DAY_AHEAD), ("benders", 60, {"observe_at": 2}), ("ph", 30, {})],
)
def test_a_green_plant_adds_up(method, minutes, stages, tmp_path):
    model = GREEN | {"min_green_share": 0.55}
    saved, schedules = written(
        site("ihs", model, ["availability"], minutes=minutes, stages=stages), tmp_path, method=method
    )
    p, dt, design, money, shares = IhsParameters(**model), minutes / 60, saved["design"], {}, []
    for scenario, s in schedules.items():
        load = 1.1 * 50 / 0.9142 * s["produced_t_per_h"] + 11.82 / 3.6 / 0.75 * s["heated_t_per_h"]
        load += p.compressor_mwh_per_t * s["compressed_t_per_h"]
        own, available = s["own_use_mw"], design["generation_mw"] * s["availability"]
        same(s["buy_DA_mw"] + s["buy_ID_mw"] + own, load)
        output = 0.9 * p.fuel_cell_mwh_per_t * s["fuel_cell_t_per_h"]
        same(s["sell_DA_mw"] + s["sell_ID_mw"], output + s["generated_mw"] - own)
        same(s["generated_mw"] + s["curtailed_mw"], available)
        at_most(own, s["generated_mw"])
        same(
            s["inventory_t"],
            dt * np.cumsum(s["produced_t_per_h"] - s["heated_t_per_h"] - s["fuel_cell_t_per_h"]),
        )
        shares.append(own.sum() / load.sum())
        money[scenario] = {
            m: dt * s[f"price_{m}"] @ (s[f"buy_{m}_mw"] - s[f"sell_{m}_mw"]) for m in ("DA", "ID")
        }
        money[scenario]["contract"] = dt * 9 * available.sum()
    yearly = dict(zip(design, (41_500, 110_000, 7500, 7500, 41_500, 250_000), strict=True))
    check_money(saved, money, sum(yearly[unit] * size for unit, size in design.items()) * 8 / 8760)
    at_most(0.55, min(shares))
    figures, kilograms = saved["figures"], 150_000 * 8
    same(figures["least_green_share"], min(shares))
    same(figures["cost_per_kg"], saved["expected_cost"] / kilograms)
    same(figures["tail_cost_per_kg"], (saved["capital_cost"] + saved["cvar"]) / kilograms)


@pytest.mark.parametrize("name", ["reserves", "solar", "sized solar"])
def test_the_repeated_matrices_give_the_value_of_the_full_pyomo_model(name):
    study = decomp.load_study(site("bess", *SITES[name], hours=9, count=2, stages={"observe_at": 2}))
    assert decomp.solve(study, gap=1e-8).expected_cost == pytest.approx(pyomo_optimum(study), rel=1e-6)


@pytest.mark.parametrize("method", ["ef", "benders", "ph"])
def test_energypylinears_known_answer(method):
    inputs = {"DA": [[40, 20, 10, 60, 100]], "availability": np.array([[10, 20, 30, 20, 10]]) / 30}
    cells = {"power_mw": 10, "energy_mwh": 20, "charge_efficiency": 0.9, "discharge_efficiency": 1}
    ideal = {"self_discharge_per_hour": 0, "fade_per_mwh": 0, "max_daily_cycles": 100, "final_soc_mwh": 0}
    meter = {"generation_mw": 30, "export_limit_mw": 25, "import_limit_mw": 1000}
    result = decomp.solve(study_of("bess", inputs, **cells, **ideal, **meter), method=method)
    assert result.expected_cost == pytest.approx(-4366.67, abs=0.005)


def test_a_capex_is_spread_over_the_lifetime_and_appraised():
    """One MW of sun all the time, sold at 50 through a 10 MW meter beside a 4 MW load."""
    inputs = {"DA": np.full((1, 6), 50), "availability": np.ones((1, 6)), "load": np.full((1, 6), 4)}
    model = {
        "generation_capex_per_mw": 2e6,
        "max_generation_mw": 99,
        "lifetime_years": 10,
        "discount_rate": 0.08,
    }
    result = decomp.solve(study_of("bess", inputs, import_limit_mw=10, export_limit_mw=10, **model))
    annuity, saved = sum(1.08**-year for year in range(1, 11)), 14 * 50 * 8760
    same(result.design, {"generation_mw": 14})
    same(result.capital_cost, 14 * 2e6 / annuity * 6 / 8760)
    wanted = {
        "capex": 28e6,
        "yearly_cash_flow": saved,
        "npv": annuity * saved - 28e6,
        "payback_years": 28e6 / saved,
    }
    same({name: result.figures[name] for name in wanted}, wanted)
    assert any("10 years" in note and "8%" in note for note in result.notes)
    stranded = decomp.solve(study_of("bess", inputs, import_limit_mw=1, export_limit_mw=10, **model))
    assert "npv" not in stranded.figures and any("the site cannot run" in note for note in stranded.notes)


@pytest.mark.parametrize(
    ("cost", "size", "remark"), [(1e3, 60, "it is the upper bound"), (1e8, 0, "the least allowed")]
)
def test_a_bare_battery_is_all_or_nothing(cost, size, remark):
    model = SIZED | {"power_cost_per_mw_year": cost, "energy_cost_per_mwh_year": 1}
    result = decomp.solve(site("bess", model, []))
    same(result.design["power_mw"], size)
    assert any(remark in note for note in result.notes)


def test_a_site_key_implies_netting_even_at_its_default():
    costs = [
        decomp.solve(site("bess", model, [])).expected_cost
        for model in ({"wear_cost_per_mwh": 0}, {"netting": True}, {})
    ]
    assert costs[0] == pytest.approx(costs[1]) != costs[2]


def test_the_papers_battery_leaves_a_load_column_alone():
    study = site("bess", {}, ["load"])
    result, without = decomp.solve(study), study["scenarios"]["file"].drop(columns="load")
    assert result.expected_cost == decomp.solve(study | {"scenarios": {"file": without}}).expected_cost
    assert any("not used: 'load'" in note for note in result.notes)


@pytest.mark.parametrize(
    ("kind", "model", "series", "cause"),
    [
        ("bess", {"netting": False, "wear_cost_per_mwh": 2}, [], "netting is false, but wear_cost_per_mwh"),
        ("bess", {"netting": False}, ["regup"], "netting is false, but reserves"),
        (
            "bess",
            {"generation_mw": 5, "import_limit_mw": 5},
            ["availability"],
            "export_limit_mw must be given",
        ),
        ("bess", {"import_fee_per_mwh": 1}, ["load"], "import_limit_mw must be given beside the series load"),
        (
            "bess",
            {**METER, "deliverable_day_ahead": True},
            ["load"],
            "deliverable_day_ahead cannot hold beside",
        ),
        ("bess", {**METER, "generation_mw": 5}, [], "availability"),
        ("bess", {"import_fee_per_mwh": "tariff"}, [], "tariff"),
        ("bess", {"import_fee_per_mwh": "3"}, [], "a number or the name of a series"),
        ("bess", {"export_fee_per_mwh": -1}, [], "export_fee_per_mwh must be at least 0"),
        ("bess", {"power_cost_per_mw_year": 1}, [], "needs max_power_mw"),
        ("bess", {"max_energy_mwh": 9}, [], "no effect without energy_cost_per_mwh_year"),
        ("bess", {**SIZED, "power_mw": 3}, [], "power_mw is a decision"),
        ("bess", {"power_capex_per_mw": 1, "max_power_mw": 5}, [], "needs lifetime_years"),
        ("bess", {**SIZED, "power_capex_per_mw": 1}, [], "two ways to give one cost"),
        ("bess", {"min_soc_share": 0.6, "max_soc_share": 0.5}, [], "must be at most max_soc_share"),
        ("bess", {"min_soc_share": 0.2}, ["regup"], "initial_soc_mwh must lie within .* from 10 to 50 MWh"),
        ("bess", {"min_green_share": 0.5}, [], 'belongs to kind = "ihs"'),
        ("ihs", {"min_green_share": 0.5}, [], "needs a solar or wind plant"),
        ("ihs", {}, ["regup"], r'\[reserves\] has no effect with kind = "ihs"'),
    ],
)
def test_unsupported_pairings_are_refused_with_the_reason(kind, model, series, cause):
    with pytest.raises(decomp.InputError, match=cause):
        decomp.load_study(site(kind, model, series))


@pytest.mark.parametrize(
    ("name", "reserve", "cause"),
    [
        ("regup", {"direction": "up"}, r"\[reserves.regup\] needs duration_hours"),
        ("regup", {"direction": "out", "duration_hours": 1}, 'must be "up" or "down" or "both"'),
        (
            "regup",
            {"direction": "up", "duration_hours": 1, "block_hours": 1.5},
            "whole number of 60-minute steps",
        ),
        ("regup", {"direction": "up", "duration_hour": 1}, "did you mean duration_hours"),
        ("ID", RESERVES["regup"], "cannot name a reserve"),
    ],
)
def test_a_faulty_reserve_is_refused(name, reserve, cause):
    with pytest.raises(decomp.InputError, match=cause):
        decomp.load_study(site("bess", {}, ["regup"]) | {"reserves": {name: reserve}})


@pytest.mark.parametrize("case", CASES)
def test_the_extensive_form_gives_the_reference_values(case):
    folder = shared("reference", "site", case)
    expected, study = (
        json.loads((folder / "expected.json").read_text()),
        decomp.load_study(folder / "study.toml"),
    )
    for goal in (expected["risk_neutral"], expected["limited"]):
        result = decomp.solve(study, method="ef", gap=1e-7, cvar_limit=goal.get("cvar_limit"))
        assert result.status == "optimal"
        assert result.expected_cost == pytest.approx(goal["expected_cost"], rel=1e-6)
    result = decomp.solve(study, method="ef", gap=1e-7, cvar_limit=expected["infeasible_limit"])
    assert (result.status, result.min_cvar) == ("infeasible", pytest.approx(expected["min_cvar"], rel=1e-6))


@pytest.mark.parametrize(("method", "gap"), [("benders", 1e-4), ("ph", 1e-3)])
@pytest.mark.parametrize(
    "case", [c if c == "site_sizing" else pytest.param(c, marks=pytest.mark.exhaustive) for c in CASES]
)
def test_the_decompositions_give_the_reference_values_on_two_ranks(case, method, gap):
    folder = shared("reference", "site", case)
    expected, solve = (
        json.loads((folder / "expected.json").read_text()),
        ("solve", folder / "study.toml", "--method", method),
    )
    for goal in (expected["risk_neutral"], expected["limited"]):
        found, optimum = (
            decomp_json(*solve, f"--cvar-limit={goal.get('cvar_limit', 'none')}", ranks=2),
            goal["expected_cost"],
        )
        assert found["status"] == "optimal"
        assert found["lower_bound"] <= optimum + 1e-6 * abs(optimum)
        assert found["expected_cost"] == pytest.approx(optimum, rel=gap * 1.01)
    found = decomp_json(*solve, f"--cvar-limit={expected['infeasible_limit']}", ranks=2, code=3)
    assert found["min_cvar"] == pytest.approx(expected["min_cvar"], rel=gap * 1.01)
