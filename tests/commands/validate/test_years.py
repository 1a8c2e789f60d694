"""Holding out years, and counting the samples that a site cannot run in."""

from dataclasses import replace

import pandas as pd
import pytest

import decomp
from decomp.commands.validate.text import describe

PRICES = {2021: 10, 2022: 20, 2023: 60}


def plant(last_year=2023):
    """With no storage it draws 51 MW at all times, and its capital is 50 MW at 1,000 a year."""
    times = pd.date_range("2021-01-01", f"{last_year}-12-31 23:00", freq="h", tz="UTC")
    model = {"kind": "ihs", "demand_kg_per_hour": 1000, "max_storage_t": 0, "max_fuel_cell_mw": 0}
    model |= {"electrolyzer_degradation": 1, "electrolyzer_ac_per_dc": 1, "heater_mj_per_kg": 2.7}
    model |= {"electrolyzer_cost_per_mw_year": 1000, "heater_cost_per_mw_year": 0, "min_compressor_mw": 0}
    return {
        "model": model,
        "prices": {"file": pd.Series(times.year.map(PRICES), times)},
        "scenarios": {"sampler": "years"},
        "risk": {"alpha": 0.5, "on": "total", "cvar_limit": 1e7},
    }


def test_the_last_year_is_held_out(tmp_path):
    checked = decomp.validate(plant(), method="benders", out=tmp_path)
    assert list(checked.plan.scenario_costs) == ["2021", "2022"] and checked.verdict == "undecided"
    assert checked.held_out_years == pytest.approx({"2023": 51 * 60 * 8760 + 50_000}, rel=1e-4)
    assert "2023" in checked.sentence and "beyond the limit" in checked.sentence
    assert "2022  solved for" in describe(checked, "")
    assert "held-out year" in decomp.report(tmp_path).read_text()
    for options, cause in [
        ({"plan": checked.plan, "hold_out": [2022]}, "2022 is not held out"),
        ({"hold_out": [2020]}, "whole years 2021, 2022, 2023"),
        ({"hold_out": list(PRICES)}, "leaves no year"),
        ({"tighten": True}, "years are few"),
    ]:
        with pytest.raises(decomp.InputError, match=cause):
            decomp.validate(plant(), **options)
    with pytest.raises(decomp.InputError, match="may have seen every year"):
        decomp.validate(plant(2022), plan=checked.plan)


def test_samples_that_miss_a_green_share_are_counted():
    model = {"kind": "ihs", "demand_kg_per_hour": 300, "min_green_share": 0.7, "max_electrolyzer_mw": 17}
    model |= {"generation_cost_per_mw_year": 2e6, "max_generation_mw": 100, "max_storage_t": 0}
    study = {
        "model": model | {"allow_surplus": False, "max_fuel_cell_mw": 0},
        "prices": {"synthetic": True, "markets": ["DA"], "hours": 2},
        "series": {"availability": {"value": 0.5}},
        "scenarios": {"count": 2},
        "risk": {"alpha": 0.5},
    }
    checked = decomp.validate(study, samples=20)
    scenarios = decomp.load_study(study)._spec.subject.scenarios
    darkest = min(scenarios.prices(k)[1, 0] for k in range(2))
    fresh = replace(scenarios, stream=1, count=20)
    darker = sum(fresh.prices(k)[1, 0] < darkest for k in range(20))
    assert (checked.verdict, checked.infeasible_samples) == ("fails", darker) and 0 < darker < 20
