"""A filled or averaged value is no older than the last interval that went into it."""

import numpy as np
import pandas as pd
import pytest
from support.price_files import rows, stamps

from scenarios.reader import PriceSource, read_prices
from scenarios.reader.provenance import last_source
from scenarios.synthetic import synthetic_year


def sources(prices):
    return [part.tolist() for part in last_source(prices, "DA")]


@pytest.mark.parametrize("seed", range(24))
def test_the_last_source_is_the_last_row_that_moves_the_value(seed):
    random = np.random.default_rng(seed)
    own, step = random.choice([15, 30, 60], 2).tolist()
    times = pd.date_range("2024-01-15", periods=16, freq=f"{own}min", tz="UTC")
    values = random.normal(size=16)
    values[random.choice(16, 2)] = values[random.integers(15) :][:3] = np.nan

    def read(values):
        source = PriceSource(pd.DataFrame({"DA": values}, times), fill_gaps=["linear", "previous"][seed % 2])
        return read_prices(source, step_minutes=step, end="2024-01-15T03:00")

    prices = read(values)
    last = np.zeros(prices.timeline.steps, int)
    for row in np.flatnonzero(~np.isnan(values)):
        last[read(values + np.eye(16)[row]).values[0] != prices.values[0]] = row
    starts = last * own - step * np.arange(len(last))
    assert sources(prices) == [starts.tolist(), (starts + own).tolist()]


@pytest.mark.parametrize(("side", "first"), [("start", "00:00"), ("end", "00:05")])
def test_a_further_dispatch_counts_from_when_it_began(read, side, first):
    lines = [*rows("stamp,price", stamps(f"2024-01-15 {first}", 6, step="5min")), "2024-01-15 00:07,9"]
    assert sources(read(lines, stamps=side)) == [[0, 2, 0, 0, 0, 0], [5] * 6]


def test_a_value_that_no_file_gave_is_its_own_source():
    assert [set(part) for part in sources(synthetic_year())] == [{0}, {60}]
