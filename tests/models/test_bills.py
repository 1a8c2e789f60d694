"""The whole bill and ordinary sites. Each value is worked out by hand, on made-up data."""

import numpy as np
import pandas as pd
import pytest
from support.studies import pyomo_optimum, study_of

import decomp

every_method = pytest.mark.parametrize("method", ["ef", "benders", "ph"])
IDEAL = {
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "self_discharge_per_hour": 0,
    "fade_per_mwh": 0,
    "max_daily_cycles": 100,
}
METER = {"import_limit_mw": 10, "export_limit_mw": 10}
PLANT = {
    "electrolyzer_degradation": 1,
    "electrolyzer_ac_per_dc": 1,
    "electrolyzer_ramp_per_hour": 1,
    "heater_mj_per_kg": 3.6,
    "heater_efficiency": 1,
    "heater_cost_per_mw_year": 0,
    "electrolyzer_cost_per_mw_year": 0,
    "compressor_cost_per_mw_year": 0,
    "max_electrolyzer_mw": 200,
    "max_storage_t": 0,
    "max_fuel_cell_mw": 0,
    "min_compressor_mw": 0,
    "max_compressor_mw": 0,
}
"""A tonne takes 50 MWh to make and 1 MWh to heat."""


def as_it_stands(start, columns, kind="bess", zone="UTC", **model):
    steps = len(next(iter(columns.values())))
    frame = pd.DataFrame(columns, pd.date_range(start, periods=steps, freq="h", tz=zone))
    return {"model": {"kind": kind, **model}, "prices": {"file": frame}, "scenarios": {"sampler": "actual"}}


def sized(part, per_unit, hours, most):
    """A cost of `per_unit` over the horizon."""
    unit = "mwh" if part == "energy" else "mw"
    return {f"{part}_cost_per_{unit}_year": per_unit * 8760 / hours, f"max_{part}_{unit}": most}


def solved(study, method, cost):
    result = decomp.solve(study, method=method, gap=1e-5)
    assert (result.status, result.expected_cost) == ("optimal", pytest.approx(cost, rel=2e-5, abs=1e-4))
    return result


@every_method
def test_a_factory_in_february(method):
    load = np.tile(np.where(np.isin(np.arange(24), (18, 19)), 3, 1), 28)
    model = {"power_mw": 1, "energy_mwh": 2, "demand_charge_per_mw_month": 10_000, **IDEAL, **METER}
    result = solved(as_it_stands("2025-02-01", {"DA": 100 + 0 * load, "load": load}, **model), method, 98_400)
    assert result.figures["saving"] == pytest.approx(10_000, rel=1e-5)
    assert result.costs_without_battery == pytest.approx({"DA": 78_400, "demand_charge": 30_000})
    assert result.source_costs == pytest.approx({"DA": 78_400, "demand_charge": 20_000}, rel=1e-5)


@pytest.mark.parametrize(
    ("start", "zone", "hours"),
    [
        ("2025-01-31 22:00", "UTC", (744, 672)),
        ("2025-02-28 22:00", "America/New_York", (672, 743)),
        ("2024-02-29 22:00", "Asia/Kolkata", (696, 744)),
    ],
)
def test_each_part_of_a_month_pays_its_share_on_the_prices_clock(start, zone, hours):
    columns, model = {"DA": [0] * 5, "load": [1, 5, 2, 3, 1]}, {"demand_charge_per_mw_month": 1e4, **METER}
    study = as_it_stands(start, columns, zone=zone, max_daily_cycles=0, **model)
    result = solved(study, "ef", 1e4 * (5 * 2 / hours[0] + 3 * 3 / hours[1]))
    assert list(result.schedules["actual"]["peak_import_mw"]) == pytest.approx([1, 5, 2, 3, 3], abs=1e-6)


@every_method
def test_shared_steps_leave_each_scenario_its_own_peak(method):
    inputs = {"DA": np.zeros((2, 3)), "load": [[1, 2, 1], [1, 1, 6]]}
    model = {"demand_charge_per_mw_month": 744 / 3, "max_daily_cycles": 0, **METER}
    solved(study_of("bess", inputs, stages={"observe_at": 1}, **model), method, (2 + 6) / 2)


@every_method
def test_a_demand_charge_sizes_the_battery(method):
    """Shaving a MW saves 100. The peaks level out at 2 and 3 MW, with 1 and 2 MW of power."""
    inputs = {"DA": np.full((2, 4), 10), "load": [[1, 2, 3, 1], [2, 2, 5, 1]]}
    model = {"demand_charge_per_mw_month": 100 * 744 / 4, **sized("power", 40, 4, 9), **IDEAL, **METER}
    result = solved(study_of("bess", inputs, **model), method, 10 * 8.5 + 100 * 2.5 + 40 * 2)
    assert result.design["power_mw"] == pytest.approx(2, rel=1e-3)


@every_method
@pytest.mark.parametrize(("price", "earned"), [(4, 4 * 1), ("feed_in", 70 * 1 + 70 * 2)])
def test_exports_earn_their_own_price(method, price, earned):
    """Of 3 MWh of spare sun, 2 serve the later load, unless exports earn more than imports cost."""
    inputs = {"DA": np.full((2, 2), 50), "availability": [[1, 0]] * 2, "load": [[1, 2]] * 2}
    inputs |= {"feed_in": [[70, 0]] * 2} if price == "feed_in" else {}
    model = {"generation_mw": 4, "export_price_per_mwh": price, **sized("power", 1, 2, 9), **IDEAL, **METER}
    result = solved(study_of("bess", inputs, **model), method, 2 - earned if price == 4 else 100 - earned)
    assert result.source_costs["exports"] == pytest.approx(-earned, abs=1e-2)
    assert result.costs_without_battery["DA"] == pytest.approx(100)


@every_method
def test_solar_and_wind_together(method):
    """Each fills the meter in an hour of its own."""
    inputs = {"DA": np.full((2, 2), 50), "availability": [[1, 0]] * 2, "wind_availability": [[0, 0.5]] * 2}
    model = {**sized("generation", 20, 2, 99), **sized("wind", 10, 2, 99), "wind_price_per_mwh": 3, **METER}
    result = solved(study_of("bess", inputs, max_daily_cycles=0, **model), method, 200 + 200 + 30 - 1000)
    assert result.design == pytest.approx({"generation_mw": 10, "wind_mw": 20}, rel=1e-3)


@every_method
@pytest.mark.parametrize(
    ("duration", "power", "energy"),
    [({}, 10, 20), ({"min_duration_hours": 3}, 10, 30), ({"max_duration_hours": 1}, 20, 20)],
)
def test_durations(method, duration, power, energy):
    model = {**sized("power", 5, 4, 99), **sized("energy", 2, 4, 99), **IDEAL, **METER, **duration}
    study = study_of("bess", {"DA": [[0, 0, 40, 40], [0, 0, 60, 60]]}, **model)
    result = solved(study, method, 5 * power + 2 * energy - 20 * 50)
    assert result.design == pytest.approx({"power_mw": power, "energy_mwh": energy}, rel=1e-2)


@every_method
def test_no_charging_from_the_grid(method):
    inputs = {"DA": [[10, 100]] * 2, "availability": [[0.5, 0], [1, 0]]}
    model = {"generation_mw": 4, "grid_charging": False, **sized("power", 1, 2, 99), **IDEAL, **METER}
    solved(study_of("bess", inputs, **model), method, 4 - 100 * 3)


def sunny_evening(**model):
    sun = np.tile(np.repeat([0, 1, 0], [2, 2, 2]), 2)
    columns = {"DA": np.tile(np.repeat([0, 0, 100], 2), 2), "availability": sun}
    site = {"generation_mw": 20, "import_limit_mw": 0, "export_limit_mw": 20, "power_mw": 10, **IDEAL}
    return as_it_stands(
        "2025-01-01", columns, **site | sized("energy", 9, 12, 400) | model, min_soc_share=0.2
    )


@pytest.mark.parametrize("loss", [0, 1e-4])
def test_a_sized_battery_starts_at_its_floor(loss):
    """20 MWh move twice, through the 80% of 25 MWh that may be used."""
    result = decomp.solve(sunny_evening(self_discharge_per_hour=loss))
    assert result.design["energy_mwh"] == pytest.approx(25, rel=2e-3)
    assert result.expected_cost == pytest.approx(9 * 25 - 4000, rel=2e-3)


@pytest.mark.parametrize("level", [{"initial_soc_mwh": 0}, {"initial_soc_mwh": 2}, {"final_soc_mwh": 2}])
def test_a_charge_in_mwh_that_caps_the_size_is_named(level):
    result, (key,) = decomp.solve(sunny_evening(**level)), level
    assert result.design["energy_mwh"] == pytest.approx(level[key] / 0.2, abs=1e-4)
    notes = " ".join(result.notes)
    assert f"{key} = {level[key]} breaks min_soc_share" in notes and "does not pay" not in notes


@every_method
def test_the_plants_meter(method):
    """A tonne an hour draws 51 MW, of which its own plant gives 80 in the first hour."""
    inputs = {"DA": [[10, 30], [30, 50]], "availability": [[1, 0]] * 2}
    meter = {"export_limit_mw": 9, "import_fee_per_mwh": 2, "export_fee_per_mwh": 1, "generation_mw": 80}
    model = PLANT | meter | {"demand_kg_per_hour": 1000, "demand_charge_per_mw_month": 744}
    result = solved(study_of("ihs", inputs, **model), method, 51 * (40 + 2 + 2) - 9 * (20 - 1))
    assert list(result.schedules["s0"]["export_mw"]) == pytest.approx([9, 0], abs=1e-3)
    assert decomp.solve(study_of("ihs", inputs, import_limit_mw=50, **model)).status == "infeasible"


@every_method
@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({}, 2 * 10 + 2 * 30),
        ({"demand_kg_per_hour": 500}, 1.5 * 10 + 0.5 * 90 + 1.5 * 30 + 0.5 * 50),
        ({"min_load_share": 0.1, "min_electrolyzer_mw": 200}, 1.6 * 10 + 0.4 * 90 + 1.6 * 30 + 0.4 * 50),
    ],
)
def test_a_daily_demand_is_met_in_each_days_cheapest_hours(method, keys, cost):
    """Two hours of each of two days, in each of which 2 t are due."""
    columns = {"DA": [10, 90, 30, 50]}
    study = as_it_stands("2025-01-01 22:00", columns, "ihs", demand_kg_per_day=24_000, **PLANT | keys)
    solved(study, method, 51 * cost)


@every_method
@pytest.mark.parametrize("demand", [{"demand_kg_per_hour": 1000}, {"demand_kg_per_day": 24_000}])
def test_a_surplus_is_reported_or_forbidden(method, demand):
    """At a negative price the plant makes all that it can, 4 t an hour."""
    inputs = {"DA": [[-10, -10]] * 2}
    free = solved(study_of("ihs", inputs, **PLANT, **demand), method, -10 * 51 * 8)
    assert free.figures["surplus_t"] == pytest.approx(6, rel=1e-4)
    assert any("surplus of 6 t" in note and "allow_surplus" in note for note in free.notes)
    exact = solved(study_of("ihs", inputs, **PLANT, **demand, allow_surplus=False), method, -10 * 51 * 2)
    assert not any("surplus of" in note for note in exact.notes)


def test_a_green_share_cannot_be_reached_by_waste():
    inputs = {"DA": [[30, 30]], "availability": [[1, 0]]}
    model = PLANT | {"demand_kg_per_hour": 1000, "generation_mw": 300, "min_green_share": 0.7}
    wasteful = decomp.solve(study_of("ihs", inputs, **model))
    assert wasteful.figures["surplus_t"] == pytest.approx(0.7 / 0.3 - 1)
    assert decomp.solve(study_of("ihs", inputs, **model, allow_surplus=False)).status == "infeasible"


def test_a_default_bound_that_sets_a_size_is_named():
    notes = decomp.solve(study_of("ihs", {"DA": [[30, 40]]}, demand_kg_per_hour=300)).notes
    assert any("lower bound of 100, the default of min_compressor_mw" in note for note in notes)


@pytest.mark.parametrize("kind", ["bess", "ihs"])
def test_the_repeated_matrices_agree_with_the_full_model_across_a_months_end(kind):
    random, steps = np.random.default_rng(1), 30
    columns = {"DA": random.normal(50, 30, steps), "availability": random.random(steps)}
    model = {"generation_mw": 8, "demand_charge_per_mw_month": 9000, "export_price_per_mwh": 25, **METER}
    if kind == "bess":
        columns["load"], model["power_mw"] = random.uniform(1, 6, steps), 3
    else:
        model |= {"demand_kg_per_day": 2000, "allow_surplus": False, "min_load_share": 0.1}
    study = decomp.load_study(as_it_stands("2025-10-31 08:00", columns, kind, "Europe/Berlin", **model))
    assert decomp.solve(study, gap=1e-8).expected_cost == pytest.approx(pyomo_optimum(study), rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "model", "keys"),
    [
        (
            "bess",
            {"min_duration_hours": 4, "max_duration_hours": 2},
            "min_duration_hours.*max_duration_hours",
        ),
        ("bess", {"min_duration_hours": 4}, r"min_duration_hours .*energy_mwh \(50\).*power_mw \(25\)"),
        ("bess", {"max_duration_hours": 1, **sized("power", 1, 1, 5)}, "max_duration_hours.*max_power_mw"),
        ("bess", {"grid_charging": False}, "grid_charging.*generation_mw"),
        ("bess", {"initial_soc_mwh": 1, "initial_soc_share": 0.5}, "initial_soc_share.*initial_soc_mwh"),
        ("bess", {"min_soc_share": 0.2, "initial_soc_share": 0.1}, "min_soc_share.*initial_soc_share"),
        ("bess", {"min_soc_share": 0.2, "final_soc_mwh": 0}, "final_soc_mwh.*min_soc_share"),
        ("bess", {"export_price_per_mwh": 5}, "export_price_per_mwh.*markets"),
        ("bess", {"wind_price_per_mwh": 5}, "wind_price_per_mwh.*wind_mw"),
        ("bess", {"import_fee_per_mwh": "month_share"}, "import_fee_per_mwh.*something else"),
        ("bess", {"energy_fade_per_year": 0.02}, "energy_fade_per_year.*energy_capex_per_mwh"),
        ("bess", {"power_upkeep_per_mw_year": 1}, "power_upkeep_per_mw_year.*power_capex_per_mw"),
        ("bess", {"investment_credit_share": 0.3}, "investment_credit_share.*capex"),
        ("ihs", {"storage_lifetime_years": 9}, "storage_lifetime_years.*storage_capex_per_kg"),
        ("ihs", {"demand_kg_per_day": 99, "demand_kg_per_hour": 9}, "demand_kg_per_day.*demand_kg_per_hour"),
        ("ihs", {"demand_kg_per_day": 1e8}, "max_electrolyzer_mw.*demand_kg_per_day"),
    ],
)
def test_contradictory_keys_are_both_named(kind, model, keys):
    with pytest.raises(decomp.InputError, match=keys):
        decomp.load_study(study_of(kind, {"DA": [[1, 2]], "ID": [[1, 2]]}, **model))
