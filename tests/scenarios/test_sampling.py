"""Samplers and the synthetic year. Every draw is seeded, so the statistical checks cannot flicker."""

import pickle
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from scenarios.noise import as_student_t, autocorrelate
from scenarios.sampled import SampledScenarios, Sampler, SamplerError
from scenarios.series import Prices, Timeline
from scenarios.stages import Stages
from scenarios.synthetic import synthetic_year

START = datetime(2025, 1, 1, tzinfo=UTC)
KINDS = ["level", "independent", "autocorrelated", "bootstrap"]
quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)


def flat(steps, step_minutes=60, markets=("DA", "ID"), day_ahead_steps=1, start=START):
    timeline = Timeline(start, step_minutes, steps, markets, day_ahead_steps)
    return Prices(timeline, np.zeros((len(markets), steps)))


def counting(steps, **grid):
    """Each DA price is its own step number, and ID is 1000 more."""
    return replace(flat(steps, **grid), values=np.arange(steps) + np.array([[0.0], [1000.0]]))


def sampled(nominal, count=1, stages=None, history=None, **sampler):
    return SampledScenarios(nominal, Sampler(**sampler), stages or Stages(), count, history=history)


def stacked(scenarios):
    return np.array([scenarios.prices(index) for index in range(scenarios.count)])


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@quick
@given(kind=st.sampled_from(KINDS), seed=st.integers(0, 2**70), number=st.integers(0, 50))
def test_a_scenario_depends_on_its_number_and_not_on_the_others(kind, seed, number):
    many = sampled(counting(96), count=60, kind=kind, seed=seed)
    alone = pickle.loads(pickle.dumps(replace(many, first=number, count=1)))
    assert alone.names == (many.names[number],) == (f"s{number}",)
    assert np.array_equal(alone.prices(0), many.prices(number))


@pytest.mark.parametrize("kind", KINDS)
def test_a_shorter_horizon_and_a_lone_market_keep_their_draws(kind):
    sampler = {"kind": kind, "history": counting(240)}
    whole = sampled(flat(100), **sampler).prices(0)
    assert np.allclose(sampled(flat(30), **sampler).prices(0), whole[:, :30])
    assert np.array_equal(sampled(flat(100, markets=("ID",)), **sampler).prices(0), whole[1:])


def test_streams_and_seeds_are_independent():
    base = sampled(flat(5000), kind="independent")
    others = [
        replace(base, stream=1),
        replace(base, first=1),
        sampled(flat(5000), kind="independent", seed=1),
    ]
    draws = np.array([scenarios.prices(0).ravel() for scenarios in [base, *others]])
    assert np.allclose(np.corrcoef(draws), np.eye(4), atol=0.04)


def test_level_shifts_each_market_once():
    nominal = counting(5)
    scenarios = sampled(nominal, count=2000, sigma={"DA": 10, "ID": 30}, correlation=-0.5)
    shifts = stacked(scenarios) - nominal.values
    assert np.allclose(shifts, shifts[:, :, :1])
    assert shifts[:, :, 0].std(axis=0) == pytest.approx([10, 30], rel=0.05)
    assert shifts[:, :, 0].mean(axis=0) == pytest.approx([0, 0], abs=2)
    assert correlation(shifts[:, 0], shifts[:, 1]) == pytest.approx(-0.5, abs=0.05)
    assert scenarios.probabilities == pytest.approx(np.full(2000, 1 / 2000))


@pytest.mark.parametrize("step_minutes", [5, 60])
@pytest.mark.parametrize(("kind", "expected"), [("independent", 0), ("autocorrelated", 0.7)])
def test_autocorrelation_is_per_hour_and_the_spread_is_full_from_step_zero(step_minutes, kind, expected):
    hour = 60 // step_minutes
    draws = stacked(sampled(flat(3 * hour, step_minutes), 1000, kind=kind, autocorrelation=0.7))
    assert draws.std(axis=(0, 1)) == pytest.approx(np.full(3 * hour, 20), rel=0.07)
    assert correlation(draws[..., hour:], draws[..., :-hour]) == pytest.approx(expected, abs=0.04)


@quick
@given(memory=st.floats(0, 1), steps=st.integers(1, 70))
def test_autocorrelate_equals_the_step_by_step_recursion(memory, steps):
    draws = np.random.default_rng(steps).standard_normal(steps)
    expected = [draws[0]]
    for draw in draws[1:]:
        expected.append(memory * expected[-1] + np.sqrt(1 - memory**2) * draw)
    assert autocorrelate(draws, memory) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("freedom", [2.5, 5, 1000])
def test_student_t_values_are_the_exact_quantiles(freedom):
    normal = np.linspace(-5.5, 5.5, 77)
    expected = stats.t.ppf(stats.norm.cdf(normal), freedom) / stats.t.std(freedom)
    assert as_student_t(normal, freedom) == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("kind", ["independent", "autocorrelated"])
def test_student_t_has_equal_variance_and_heavy_tails(kind):
    draws = stacked(sampled(flat(8760), 20, kind=kind, distribution="student-t", correlation=0.6))
    assert draws.std(axis=(0, 2)) == pytest.approx([20, 20], rel=0.03)
    assert np.mean(np.abs(draws) > 60) == pytest.approx(2 * stats.t.sf(3 * stats.t.std(5), 5), rel=0.15)
    assert correlation(draws[:, 0], draws[:, 1]) == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("stages", [Stages(observe_at=5), Stages(first_stage_market="DA")])
def test_first_stage_prices_are_nominal_unless_uncertain(kind, stages):
    nominal = counting(96)
    shared = stages.shared_mask(nominal.timeline)
    known = stacked(sampled(nominal, 10, stages, kind=kind))
    uncertain = stacked(sampled(nominal, 10, stages, kind=kind, first_stage_prices="uncertain"))
    assert (known[:, shared] == nominal.values[shared]).all()
    assert np.array_equal(known[:, ~shared], uncertain[:, ~shared])
    assert (np.ptp(uncertain, axis=0) > 0).all()


def test_scenarios_that_cannot_differ_say_so():
    nominal = flat(4, markets=("DA",))
    assert sampled(nominal).notes == ()
    assert "all scenarios are the same" in sampled(nominal, 2, Stages(first_stage_market="DA")).notes[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_day_ahead_product_has_one_price_even_when_the_first_stage_ends_inside_it(kind):
    nominal, history = flat(98, 15, day_ahead_steps=4), counting(400, step_minutes=15)
    day_ahead, intraday = sampled(nominal, 1, Stages(1.5), history, kind=kind, correlation=0.5).prices(0)
    assert np.array_equal(day_ahead, np.repeat(day_ahead[::4], 4)[:98])
    assert (day_ahead[:8] == 0).all() and (day_ahead[8:] != 0).all()
    assert (intraday[:6] == 0).all() and (intraday[6:] != 0).all()


@quick
@given(block_days=st.integers(1, 6), hour=st.integers(0, 23), steps=st.integers(1, 200))
def test_bootstrap_keeps_time_of_day_markets_and_blocks_together(block_days, hour, steps):
    nominal = flat(steps, start=START + timedelta(days=400, hours=hour))
    history = counting(6 * 24 + hour)
    day_ahead, intraday = sampled(nominal, history=history, kind="bootstrap", block_days=block_days).prices(0)
    assert np.array_equal(day_ahead % 24, (hour + np.arange(steps)) % 24)
    assert np.array_equal(intraday, day_ahead + 1000)
    inside_a_block = np.arange(1, steps) % (24 * block_days) != 0
    assert (np.diff(day_ahead)[inside_a_block] % (6 * 24) == 1).all()


def test_bootstrap_draws_every_day_equally_often():
    days = stacked(sampled(counting(120), 500, kind="bootstrap", block_days=3))[:, 0, ::24] // 24
    assert np.bincount(days.astype(int).ravel()) / days.size == pytest.approx([0.2] * 5, abs=0.03)


@pytest.mark.parametrize(
    ("history", "cause"),
    [
        (flat(47), "2 or more whole days"),
        (flat(48), "block_days is 3, but the history has 2 whole days"),
        (flat(400, 15), "15-minute steps"),
        (flat(96, markets=("DA",)), "no ID prices"),
        (flat(96, start=START + timedelta(minutes=30)), "different minutes"),
    ],
)
def test_a_history_that_does_not_fit_is_refused(history, cause):
    with pytest.raises(SamplerError, match=cause):
        sampled(flat(24), history=history, kind="bootstrap", block_days=3)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("kind", "walk"),
        ("seed", -1),
        ("seed", True),
        ("sigma", float("nan")),
        ("sigma", {"DA": 1}),
        ("sigma", {"DA": 1, "ID": -1}),
        ("degrees_of_freedom", 2),
        ("correlation", 1.01),
        ("autocorrelation", -0.1),
        ("block_days", 1.5),
        ("count", 0),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(SamplerError, match=name) as refusal:
        sampled(flat(2), **{name: value})
    assert refusal.value.name == name


def test_an_index_past_the_count_is_refused():
    with pytest.raises(IndexError):
        sampled(flat(2), count=3).prices(3)


def test_the_synthetic_year_is_labelled_repeatable_and_market_like():
    year = synthetic_year()
    day_ahead, intraday = year.values
    assert "synthetic" in sampled(year).notes[0]
    assert year.values.shape == (2, year.timeline.steps) == (2, 8760)
    assert np.array_equal(year.values, synthetic_year().values)
    assert year.values.mean(axis=1) == pytest.approx([41, 39], rel=0.1)
    assert year.values.std(axis=1) == pytest.approx([30, 40], rel=0.15)
    assert correlation(day_ahead, intraday) == pytest.approx(0.6, abs=0.1)
    assert intraday.min() < 0 < day_ahead.min() and intraday.max() > 1000
    days = day_ahead.reshape(365, 24)
    assert days[:, 18].mean() > 1.4 * days[:, 3].mean()
    assert days[:31].mean() > 1.4 * days[90:120].mean()
