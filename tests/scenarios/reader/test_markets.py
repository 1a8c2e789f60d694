import numpy as np
import pandas as pd
import pytest

from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource, read_prices
from scenarios.synthetic import synthetic_year


def counting(start, count, minutes, **settings):
    times = pd.date_range(start, periods=count, freq=f"{minutes}min")
    return PriceSource(pd.DataFrame({"time": times, "price": np.arange(count) * 1.0}), **settings)


def test_hourly_day_ahead_joins_quarter_hour_intraday_from_another_zone():
    day_ahead = counting("2024-01-15", 6, 60, timezone="Europe/Berlin")
    prices = read_prices({"ID": counting("2024-01-15 00:30Z", 12, 15), "DA": day_ahead})
    timeline = prices.timeline
    assert (timeline.markets, timeline.step_minutes, timeline.day_ahead_steps) == (("DA", "ID"), 15, 4)
    assert timeline.start == pd.Timestamp("2024-01-15 01:00Z")
    assert prices.values.tolist() == [[2] * 4 + [3] * 4, list(range(2, 10))]
    assert any("common span" in note for note in prices.notes)


def test_hourly_day_ahead_in_the_same_file(read):
    times = pd.date_range("2024-01-15", periods=8, freq="15min")
    prices = read(["time,DA,ID", *(f"{t},{'' if t.minute else t.hour},{n}" for n, t in enumerate(times))])
    assert prices.values.tolist() == [[0] * 4 + [1] * 4, list(range(8))]
    assert prices.timeline.day_ahead_steps == 4


def test_each_market_takes_its_own_column(write):
    source = PriceSource(write(["time,DA,ID", "2024-01-15T00:00Z,1,2", "2024-01-15T01:00Z,3,4"]))
    prices = read_prices({"ID": source})
    assert (prices.timeline.markets, prices.values.tolist()) == (("ID",), [[2, 4]])


@pytest.mark.parametrize(
    ("other", "message"),
    [("2025-01-15 00:00Z", "no time in common"), ("2024-01-15 00:30Z", "do not line up")],
)
def test_markets_that_cannot_be_joined(other, message):
    with pytest.raises(PriceDataError, match=message):
        read_prices({"DA": counting("2024-01-15 00:00Z", 9, 60), "ID": counting(other, 9, 60)})


def test_a_range_is_in_the_zone_of_the_source_and_leaves_out_its_end():
    source = counting("2024-01-15 00:00Z", 72, 60, timezone="Europe/Berlin")
    assert read_prices(source, start="2024-01-16", end="2024-01-17").values[0].tolist() == list(range(23, 47))
    assert read_prices(source, start="2024-01-17T22:00Z").values[0].tolist() == [70, 71]


def test_averages_begin_on_the_hour_and_finer_steps_repeat():
    coarser = read_prices(counting("2024-01-15 00:30Z", 11, 15), step_minutes=60)
    assert (coarser.timeline.start.hour, coarser.values.tolist()) == (1, [[3.5, 7.5]])
    finer = read_prices(counting("2024-01-15 00:00Z", 2, 60), step_minutes=30)
    assert (finer.timeline.day_ahead_steps, finer.values.tolist()) == (2, [[0, 0, 1, 1]])


@pytest.mark.parametrize("seed", range(8))
def test_resampling_keeps_the_mean(seed):
    before, after = np.random.default_rng(seed).choice([5, 15, 30, 60, 120], 2).tolist()
    prices = read_prices(counting("2024-02-29 00:00Z", 1440 // before, before), step_minutes=after)
    assert prices.timeline.steps == 1440 // after
    assert prices.values.mean() == pytest.approx((1440 // before - 1) / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "15/01/2024"}, "start must be a date"),
        ({"start": "2024-01-15T02:00", "end": "2024-01-15T01:00"}, "must be later"),
        ({"step_minutes": 7}, "must divide a day"),
        ({"step_minutes": 20}, "cannot be put on 20-minute steps"),
        ({"step_minutes": 1440}, "no whole"),
    ],
)
def test_bad_ranges_and_steps(options, message):
    with pytest.raises(PriceDataError, match=message):
        read_prices(counting("2024-01-15 00:00Z", 12, 15), **options)


def warnings_for(values, shift, minutes=60):
    times = pd.date_range("2024-01-15", periods=values.shape[1], freq=f"{minutes}min", tz="UTC")
    day_ahead, intraday = (pd.DataFrame({"price": row}, index=times) for row in values)
    prices = read_prices({"DA": PriceSource(day_ahead), "ID": PriceSource(intraday.shift(shift, "h"))})
    return [note for note in prices.notes if note.startswith("warning")]


@pytest.mark.parametrize("shift", [-6, -1, 1, 2, 10])
def test_markets_that_match_at_a_shift_get_a_warning(shift):
    (warning,) = warnings_for(synthetic_year().values[:, : 24 * 14], shift)
    assert f"shift of {abs(shift)} hour" in warning
    assert ("late" if shift > 0 else "early") in warning


def test_a_periodic_series_is_taken_to_be_shifted_the_shortest_way():
    wave = 60 + 30 * np.sin(np.arange(4 * 72) * np.pi / 24)
    (warning,) = warnings_for(np.array([wave, wave]), 1, minutes=15)
    assert "shift of 1 hour:" in warning


@pytest.mark.parametrize("seed", range(6))
def test_aligned_unrelated_or_flat_markets_get_no_warning(seed):
    random = np.random.default_rng(seed)
    first, hours = random.integers(8000), [24, 48, 336][seed % 3]
    aligned = synthetic_year().values[:, first : first + hours]
    for values in (aligned, random.normal(size=(2, hours)).cumsum(axis=1), np.ones((2, hours))):
        assert warnings_for(values, 0) == []
