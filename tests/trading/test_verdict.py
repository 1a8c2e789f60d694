"""The test of the daily limits, the steering that shares its score, and what a backtest says of both."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support.markets import HISTORY_DAYS, backtest, market, trading_study

import decomp
from decomp.output.trading.text import summary
from decomp.trading.policies.calibration import margin, planning_limit
from decomp.trading.verdict import risk_test

NORMAL_VAR, NORMAL_CVAR = 1.2815516, 1.7549833
"""Of a standard normal cost, at alpha 0.9."""


def days(costs, var, cvar=0.0, spread=NORMAL_CVAR):
    return [
        {"realised_cost": c, "var": v, "cvar": cvar, "expected_cost": cvar - spread}
        for c, v in np.broadcast(costs, var)
    ]


def verdicts(mean, count=300, draws=40):
    random = np.random.default_rng(0)
    samples = (days(random.normal(mean, 1, count), NORMAL_VAR) for _ in range(draws))
    return pd.Series([risk_test(rows, 0.9, NORMAL_CVAR).verdict for rows in samples]).value_counts(
        normalize=True
    )


def test_a_limit_that_is_just_met_is_seldom_called_held_or_broken():
    assert verdicts(0)["undecided"] >= 0.8


def test_a_clear_excess_is_called_broken_and_a_clear_margin_held():
    assert verdicts(0.6, draws=10)["broken"] == 1
    assert verdicts(-1.2, draws=10)["held"] == 1


def test_a_few_days_prove_nothing():
    assert verdicts(-5, count=30, draws=2)["undecided"] == verdicts(5, count=5, draws=2)["undecided"] == 1


def test_days_that_each_meet_the_limit_are_not_called_broken_for_their_pooled_cvar():
    # Calm days cost nearly the limit for certain, and wild ones have a CVaR just below it.
    spread = np.tile([0, 10], 1000)
    mean = -0.5 - spread * NORMAL_CVAR
    rows = days(mean + spread * np.random.default_rng(1).normal(size=2000), mean + spread * NORMAL_VAR)
    found = risk_test(rows, 0.9, 0.0)
    assert found.realised_cvar_interval[0] > 0 and found.verdict != "broken"


HEAVY_TAILS = {
    "student": lambda random, size: random.standard_t(3, size),
    "lognormal": lambda random, size: random.lognormal(0, 1, size),
    "pareto": lambda random, size: random.pareto(2.5, size),
    "spells": lambda random, size: np.exp(lfilter([0.75**0.5], [1, -0.5], random.normal(size=size))),
}


@pytest.mark.parametrize("name", HEAVY_TAILS)
@pytest.mark.parametrize(
    ("count", "draws"), [(100, 150), pytest.param(330, 1000, marks=pytest.mark.exhaustive)]
)
def test_heavy_tailed_costs_at_the_limit_are_seldom_called_held(name, count, draws):
    random = np.random.default_rng(0)
    many = np.sort(HEAVY_TAILS[name](random, 1_000_000))
    var, limit = many[900_000], many[900_000:].mean()
    samples = (days(HEAVY_TAILS[name](random, count), var) for _ in range(draws))
    held = sum(risk_test(rows, 0.9, limit).verdict == "held" for rows in samples)
    assert held <= 0.05 * draws


def test_steering_lowers_the_limit_while_days_score_above_it_and_never_raises_it():
    assert planning_limit(days([-100.0] * 50, -90.0), 7.0, 0.9) == 7.0
    assert planning_limit(days([30.0], 10.0, spread=100), 10.0, 0.9) == pytest.approx(10 - 0.05 * 200)
    assert planning_limit(days([3.0] * 200, 3.0), 0.0, 0.9) == pytest.approx(-3, abs=1e-3)


@pytest.mark.parametrize("loss", [2e4, 2e7])
def test_one_loss_does_not_hold_the_planning_limit_down(loss):
    rows = days([loss, *[-1500.0] * 15], -200.0, spread=1600)
    assert planning_limit(rows[:1], 500, 0.9) == -100
    assert planning_limit(rows, 500, 0.9) == 500


@pytest.mark.parametrize("bias", [-0.5, 0.7])
def test_the_margin_brings_the_days_beyond_their_var_to_their_share(bias):
    rows = []
    for cost in np.random.default_rng(2).normal(bias, 1, 300):
        rows += days([cost], NORMAL_VAR * (1 + margin(rows, 0.9)))
    assert 0.085 <= risk_test(rows, 0.9, 0).days_beyond_var / 300 <= 0.115


@pytest.mark.parametrize("intraday", ["stepwise", pytest.param("foresight", marks=pytest.mark.exhaustive)])
def test_summary_json_and_report_tell_the_same_truth(tmp_path, intraday):
    study = trading_study(market(HISTORY_DAYS + 5), limit=-4900, count=3)
    result = backtest(study, 5, intraday=intraday, calibrate=True, out=tmp_path)
    saved, table = json.loads((tmp_path / "rolling.json").read_text()), pd.read_csv(tmp_path / "rolling.csv")
    costs = table["realised_cost"]
    assert saved["realised_cvar"] == pytest.approx(costs.nlargest(2).mean())
    assert saved["realised_cvar_interval"][0] <= saved["realised_cvar"] <= saved["realised_cvar_interval"][1]
    assert (saved["worst_day"]["day"], saved["worst_day"]["cost"]) == (
        costs.argmax() + 1,
        pytest.approx(costs.max()),
    )
    assert saved["promised_profit"] == pytest.approx(-table["expected_cost"].sum())
    assert saved["settled_profit"] == pytest.approx(-costs.sum())
    assert ("paper's" in saved["foresight"]) == (intraday == "foresight")
    ended = saved["days"][: 3 if intraday == "stepwise" else 4]
    assert saved["days"][4]["planning_limit"] == pytest.approx(planning_limit(ended, -4900, 0.6))
    text = summary(result, "")
    assert all(
        part in text for part in (saved["sentence"], saved["foresight"], f"{saved['realised_cvar']:,.2f}")
    )
    if intraday == "stepwise":
        page = decomp.report(tmp_path).read_text()
        assert all(
            part in page for part in ("not proven either way", "Realised CVaR", "planned VaR", "12 hours")
        )
