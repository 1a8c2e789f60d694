"""Changing a price leaves every decision that was made before it was known exactly as it was."""

import numpy as np
import pandas as pd
import pytest
from support.markets import (
    DAY_AHEAD,
    HISTORY_DAYS,
    INTRADAY,
    backtest,
    market,
    site_study,
    steps_of,
    trading_study,
)

DAYS = 5  # The last gate must know a whole changed day, since forecasts learn from whole days only.
FIRST = 24 * HISTORY_DAYS
PLANNED = ["status", "gap", "expected_cost", "cvar", "var", "planning_limit"]
PUBLISHED_WITH_DA = ("DA", "up", "down")


def from_step(table, step, columns):
    """Everything from `step` on is changed, so that one run stands for each of those values."""
    other = table.copy()
    for name in columns:
        values = other.loc[FIRST + step :, name]
        noise = np.random.default_rng(step).uniform(0, 1, len(values))
        other.loc[FIRST + step :, name] = {"sun": values * noise, "demand": 4 + 8 * noise}.get(
            name, 400 * noise
        )
    return other


def assert_same_until(ours, theirs, *, steps, gates):
    """`steps` of ID trades, and the orders of `gates` days with all that their plans expected."""
    for policy in ("stochastic", "mean_price"):
        one, other = steps_of(ours, policy), steps_of(theirs, policy)
        orders = [name for name in one if name in DAY_AHEAD or name.startswith("reserve_")]
        held = steps if len(orders) > len(DAY_AHEAD) else 24 * gates
        assert one[DAY_AHEAD][: 24 * gates].to_numpy().sum() > 1
        for columns, count in ((DAY_AHEAD, 24 * gates), (orders, held), ([*INTRADAY, "soc_mwh"], steps)):
            pd.testing.assert_frame_equal(one[columns][:count], other[columns][:count], check_exact=True)
        assert not np.allclose(one[INTRADAY][steps:], other[INTRADAY][steps:])
    plans = [pd.DataFrame(run.to_dict()["days"])[PLANNED] for run in (ours, theirs)]
    pd.testing.assert_frame_equal(plans[0][:gates], plans[1][:gates], check_exact=True)
    assert not plans[0].equals(plans[1])


@pytest.fixture(scope="module")
def table():
    return market(HISTORY_DAYS + DAYS)


def calibrated(table, **options):
    return backtest(trading_study(table, limit=-4900, count=3), DAYS, calibrate=True, **options)


@pytest.fixture(scope="module")
def unchanged(table):
    result = calibrated(table)
    assert result.details["planning_limit"].min() < -4900
    return result


@pytest.mark.parametrize(
    "step",
    [0, 11, 12, 24 + 12, *(pytest.param(step, marks=pytest.mark.exhaustive) for step in range(13, 60, 5))],
)
def test_an_id_price_is_unknown_before_its_step(table, unchanged, step):
    # The gate for the next day closes as step 12 begins.
    gates = step // 24 + 1 + (step % 24 >= 12)
    assert_same_until(unchanged, calibrated(from_step(table, step, ["ID"])), steps=step, gates=gates)


@pytest.mark.parametrize("day", [1])
def test_a_da_price_is_unknown_at_its_own_gate_and_on_the_day_before(table, unchanged, day):
    changed = calibrated(from_step(table, 24 * day, ["DA", "ID"]))
    assert_same_until(unchanged, changed, steps=24 * day, gates=day + 1)


def test_an_id_price_is_used_in_its_own_step_unless_it_is_delayed(table):
    step = 3
    spiked, collapsed = table.copy(), table.copy()
    spiked.loc[FIRST + step, "ID"], collapsed.loc[FIRST + step, "ID"] = 3000, -3000

    def first_difference(**options):
        runs = [
            steps_of(backtest(trading_study(one), 1, policy="free", **options))[INTRADAY]
            for one in (spiked, collapsed)
        ]
        return int((runs[0] != runs[1]).any(axis=1).argmax())

    assert first_difference() == step
    assert first_difference(id_delay=5) == step + 1
    assert first_difference(id_delay=120) == step + 2


def test_an_earlier_gate_knows_less(table):
    runs = [calibrated(one, gate_hours=20) for one in (table, from_step(table, 4, ["ID"]))]
    assert_same_until(*runs, steps=4, gates=2)


@pytest.mark.parametrize(
    ("scenarios", "window"),
    [
        ({"sampler": "bootstrap", "first_stage_prices": "uncertain"}, 1),
        pytest.param({"sampler": "autocorrelated"}, 2, marks=pytest.mark.exhaustive),
    ],
)
def test_other_samplers_and_longer_windows_see_no_further(table, scenarios, window):
    runs = [
        backtest(trading_study(one, count=3, scenarios=scenarios), 3, window_days=window)
        for one in (table, from_step(table, 12, ["ID"]))
    ]
    assert_same_until(*runs, steps=12, gates=2)


def test_a_forecast_file_is_read_no_further_than_the_window(table):
    forecast = market(HISTORY_DAYS + DAYS, seed=1)[["time", "DA", "ID"]]
    runs = [
        backtest(trading_study(table, tables={"forecast": {"file": one}}), 3)
        for one in (forecast, from_step(forecast, 48, ["DA", "ID"]))
    ]
    assert_same_until(*runs, steps=48, gates=2)


@pytest.mark.parametrize(
    ("columns", "step", "gates"),
    [(["ID", "sun", "demand"], 13, 2), pytest.param(PUBLISHED_WITH_DA, 24, 2, marks=pytest.mark.exhaustive)],
)
def test_a_sites_series_are_known_no_earlier_than_prices(table, columns, step, gates):
    runs = [backtest(site_study(one, count=2), 3) for one in (table, from_step(table, step, columns))]
    assert_same_until(*runs, steps=step, gates=gates)
