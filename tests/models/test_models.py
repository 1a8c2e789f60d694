"""Cases small enough to work out on paper."""

import math

import numpy as np
import pandas as pd
import pytest
from support.studies import study_of

import decomp
from models import BessParameters, IhsParameters, ParameterError

IDEAL = {
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "self_discharge_per_hour": 0,
    "fade_per_mwh": 0,
    "max_daily_cycles": 1000,
}
ELECTROLYZER_MW = 150_000 * 0.05 / 0.9142
HEATER_MW = 150_000 * 11.82 / 0.75 / 3600


def battery(prices, **settings):
    result = decomp.solve(study_of("bess", prices, **(IDEAL | settings)), gap=1e-8)
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize(
    ("settings", "cost"),
    [
        ({}, 25 * 10 - 25 * 50),
        ({"minutes": 5}, (25 * 10 - 25 * 50) / 12),
        ({"energy_mwh": 10}, 10 * 10 - 10 * 50),
        ({"charge_efficiency": 0.9, "discharge_efficiency": 0.8}, 25 * 10 - 25 * 0.72 * 50),
        ({"self_discharge_per_hour": 0.19, "minutes": 30}, 12.5 * 10 - 12.5 * 0.9 * 50),
        ({"initial_soc_mwh": 20}, 5 * 10 - 25 * 50),
        ({"final_soc_mwh": 5}, 25 * 10 - 20 * 50),
        # Two hours earn 2.4 / 24 x 2 x 50 = 10 MWh of discharge.
        ({"max_daily_cycles": 2.4}, 10 * 10 - 10 * 50),
        ({"max_daily_cycles": 2.4, "initial_cycle_allowance_mwh": -4}, 6 * 10 - 6 * 50),
    ],
)
def test_a_battery_buys_low_and_sells_high(settings, cost):
    assert battery({"DA": [[10, 50]]}, **settings).expected_cost == pytest.approx(cost)


def test_fade_follows_discharge():
    schedule = battery({"DA": [[10, 50]]}, fade_per_mwh=0.01).schedules["s0"]
    assert schedule["soh_mwh"].tolist() == pytest.approx([50, 49.75])


@pytest.mark.parametrize("netting", [False, True])
def test_a_full_battery_cannot_burn_energy_by_trading_both_ways(netting):
    lossy = {"charge_efficiency": 0.5, "discharge_efficiency": 0.5, "netting": netting}
    result = battery({"DA": [[-100, 0]]}, initial_soc_mwh=50, **lossy)
    assert result.expected_cost == pytest.approx(0, abs=1e-6)


def test_netting_spares_the_cells_a_trade_between_markets():
    prices, lossy = {"DA": [[50, 0]], "ID": [[10, 0]]}, {"charge_efficiency": 0.8}
    assert battery(prices, **lossy).expected_cost == pytest.approx(25 * 10 - 20 * 50)
    netted = battery(prices, netting=True, **lossy)
    assert netted.expected_cost == pytest.approx(25 * 10 - 25 * 50)
    assert netted.schedules["s0"].loc[0, ["sell_DA_mw", "buy_ID_mw", "charge_mw"]].tolist() == pytest.approx(
        [25, 25, 0]
    )


@pytest.mark.parametrize("method", ["ef", "benders", "ph"])
def test_a_limit_scales_back_a_bet(method):
    # Each MWh bought at 20 is sold at 60 or at 10: it gains 15 on average and loses 10 in the bad half.
    study = study_of("bess", {"DA": [[20, 60], [20, 10]]}, stages={"observe_at": 1}, **IDEAL)
    neutral, limited, impossible = (
        decomp.solve(study, method=method, cvar_limit=x, gap=1e-6) for x in (None, 100, -1)
    )
    assert (neutral.expected_cost, neutral.cvar) == pytest.approx((-375, 250), rel=1e-5)
    assert (limited.expected_cost, limited.cvar) == pytest.approx((-150, 100), rel=1e-5)
    assert impossible.status == "infeasible"
    assert impossible.min_cvar == pytest.approx(0, abs=1e-4)


def test_an_hourly_day_ahead_trade_is_constant_over_its_quarter_hours():
    def table(minutes, prices):
        times = pd.date_range("2030-01-01", periods=len(prices), freq=f"{minutes}min", tz="UTC")
        return {"file": pd.DataFrame({"time": times, "price": prices})}

    prices = {"DA": table(60, [30.0, 35]), "ID": table(15, [10.0, 60, 10, 60, 70, 5, 70, 5])}
    study = {"model": {"kind": "bess"}, "prices": prices, "scenarios": {"count": 1, "sigma": 0}}
    schedule = decomp.solve(study).schedules["s0"]
    day_ahead = (schedule["buy_DA_mw"] - schedule["sell_DA_mw"]).to_numpy().reshape(2, 4)
    assert np.ptp(day_ahead, axis=1) == pytest.approx([0, 0], abs=1e-6)
    assert np.ptp(schedule["buy_ID_mw"][:4]) > 1


@pytest.mark.parametrize("minutes", [15, 60])
def test_at_a_flat_price_the_plant_just_meets_demand_from_the_cheaper_market(minutes):
    result = decomp.solve(study_of("ihs", {"DA": [[50] * 4], "ID": [[40] * 4]}, minutes=minutes), gap=1e-8)
    hours = 4 * minutes / 60
    capital = (41_500 * ELECTROLYZER_MW + 7_500 * (HEATER_MW + 100)) * hours / 8760
    energy = 40 * hours * (1.1 * ELECTROLYZER_MW + HEATER_MW)
    assert result.expected_cost == pytest.approx(capital + energy)
    assert result.cvar == pytest.approx(energy)
    assert result.market_costs == pytest.approx({"DA": 0, "ID": energy})
    assert list(result.design.values()) == pytest.approx([ELECTROLYZER_MW, 0, HEATER_MW, 100, 0], abs=1e-4)


def test_the_fuel_cell_runs_at_a_spike_and_its_bound_is_reported():
    study = study_of(
        "ihs",
        {"DA": [[1, 1, 5000]]},
        demand_kg_per_hour=0,
        max_fuel_cell_mw=100,
        electrolyzer_ramp_per_hour=1,
    )
    result = decomp.solve(study, gap=1e-8)
    schedule = result.schedules["s0"]
    assert schedule["sell_DA_mw"][2] == pytest.approx(90)
    assert schedule["fuel_cell_t_per_h"][2] == pytest.approx(100 / 17.015, rel=1e-4)
    assert result.design["storage_t"] == pytest.approx(100 / 17.015 / 0.9, rel=1e-4)
    assert any("fuel_cell_mw sits on its upper bound" in note for note in result.notes)


@pytest.mark.parametrize("method", ["ef", "benders", "ph"])
def test_an_end_state_out_of_reach_is_infeasible_whatever_the_limit(method):
    study = study_of("bess", {"DA": [[1, 2], [3, 4]]}, stages={"observe_at": 1}, power_mw=1, final_soc_mwh=50)
    result = decomp.solve(study, method=method)
    assert (result.status, result.min_cvar) == ("infeasible", None)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (BessParameters, "energy_mwh", 0),
        (BessParameters, "charge_efficiency", 1.2),
        (BessParameters, "power_mw", math.nan),
        (BessParameters, "power_mw", True),
        (BessParameters, "initial_soc_mwh", 51),
        (BessParameters, "netting", "yes"),
        (IhsParameters, "min_heater_mw", 3000),
        (IhsParameters, "max_electrolyzer_mw", 5000),
        (IhsParameters, "electrolyzer_pressure_mpa", 15),
    ],
)
def test_a_bad_parameter_is_named(kind, name, value):
    with pytest.raises(ParameterError, match=name):
        kind(**{name: value})
