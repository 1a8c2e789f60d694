import numpy as np
import pandas as pd
import pytest

from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource, read_scenarios, scenario_columns


def listing(probabilities, header="scenario,time,DA,probability"):
    return [header] + [
        f"{name},2024-01-15T0{hour}:00Z,{10 * index + hour},{probability}"
        for index, (name, probability) in enumerate(probabilities.items())
        for hour in range(3)
    ]


EVEN = listing({"a": 0.5, "b": 0.5})


def changed(line, old, new):
    return [text.replace(old, new) if number == line else text for number, text in enumerate(EVEN, start=1)]


def test_names_stay_as_written_and_in_order(write):
    read = read_scenarios(PriceSource(write(listing({"NA": 0.1, "007": "20%", "7": "3/10", "Total": 0.4}))))
    assert read.names == ("NA", "007", "7", "Total")
    assert read.probabilities == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert read.prices(1).tolist() == [[10, 11, 12]]


def test_rounded_probabilities_are_scaled_and_reported(write):
    read = read_scenarios(PriceSource(write(listing(dict.fromkeys("abc", 0.333)))))
    assert read.probabilities == pytest.approx([1 / 3] * 3)
    assert "sum to 0.999" in read.notes[0]


def test_a_misspelt_probability_header_is_not_ignored(write):
    lines = listing({"a": 0.9, "b": 0.1}, header="Scenario,time,DA,probabilty")
    assert read_scenarios(PriceSource(write(lines))).probabilities.tolist() == [0.9, 0.1]


def test_one_column_per_scenario(write):
    read = read_scenarios(
        PriceSource(write(["time,s1,s2", "2024-01-15T00:00Z,1,2", "2024-01-15T01:00Z,3,4"]))
    )
    assert (read.names, read.values.tolist()) == (("s1", "s2"), [[[1, 3]], [[2, 4]]])
    assert read.probabilities.tolist() == [0.5, 0.5]


REFUSED = {
    "sum": (listing({"a": 0.5, "b": 0.49}), ["sum to 0.99"]),
    "coarse rounding": (listing(dict.fromkeys("abc", 0.3)), ["sum to 0.9"]),
    "zero": (listing({"a": 1, "b": 0}), ["line 5", "above 0"]),
    "NaN probability": (changed(3, "0.5", "nan"), ["line 3", "'nan'"]),
    "varying": (changed(4, "0.5", "0.4"), ["line 4", "0.5 on line 2"]),
    "none": (listing({"a": 1, "b": ""}), ["line 5", "'b' has no probability"]),
    "short": (EVEN[:-1], ["line 6", "unequal length", "'b' has 2 steps", "'a' has 3 steps"]),
    "hole": (EVEN[:5] + EVEN[6:], ["01:00Z in scenario 'b'", "unequal length"]),
    "shifted": (changed(5, "T00", "T03"), ["different times"]),
    "NaN price": (changed(6, ",11,", ",NaN,"), ["line 6", "scenario 'b'", "'NaN'"]),
    "mistyped name": (changed(3, "a,", "A,"), ["line 3", "'A' has only 1 row"]),
    "no name": (changed(3, "a,", ","), ["line 3", "no name"]),
    "twice": ([*EVEN, EVEN[-1]], ["line 8", "in scenario 'b'", "first on line 7"]),
    "no scenarios": ([line.partition(",")[2] for line in EVEN], ["no 'scenario' column"]),
}


@pytest.mark.parametrize(("lines", "parts"), REFUSED.values(), ids=REFUSED)
def test_faults_are_named(write, lines, parts):
    with pytest.raises(PriceDataError) as refusal:
        read_scenarios(PriceSource(write(lines)))
    assert [part for part in parts if part not in str(refusal.value)] == []


def test_the_number_of_scenarios_is_limited(write, monkeypatch):
    monkeypatch.setattr(scenario_columns, "MAX_SCENARIOS", 1)
    with pytest.raises(PriceDataError, match="2 scenarios exceed the limit of 1"):
        read_scenarios(PriceSource(write(EVEN)))


@pytest.mark.parametrize("by_time", [False, True])
def test_each_scenario_has_its_own_repeated_hour(write, by_time):
    hours = [1, 2, 2, 3]
    cells = sorted(((s, t) for s in range(2) for t in range(4)), key=lambda cell: cell[by_time])
    lines = ["scenario,time,DA", *(f"{s},2024-10-27 0{hours[t]}:00,{10 * s + t}" for s, t in cells)]
    read = read_scenarios(PriceSource(write(lines), timezone="Europe/Berlin"))
    assert read.values[:, 0].tolist() == [[0, 1, 2, 3], [10, 11, 12, 13]]


@pytest.mark.parametrize("seed", range(6))
def test_shuffled_scenarios_come_back_exactly(tmp_path, seed):
    random = np.random.default_rng(seed)
    count, steps = random.integers(1, 9), random.integers(2, 60)
    values, weights = random.normal(40, 60, (count, 2, steps)), random.dirichlet(np.ones(count))
    times = pd.date_range("2024-02-28", periods=steps, freq="30min", tz="UTC")
    parts = [
        pd.DataFrame(
            {"scenario": s, "time": times, "DA": values[s, 0], "ID": values[s, 1], "probability": weights[s]}
        )
        for s in range(count)
    ]
    frame = pd.concat(parts).sample(frac=1, random_state=seed)
    frame.to_csv(tmp_path / "scenarios.csv", index=bool(seed % 2))
    for data in (frame, tmp_path / "scenarios.csv"):
        read = read_scenarios(PriceSource(data))
        order = frame["scenario"].unique()
        assert read.names == tuple(map(str, order))
        np.testing.assert_array_equal(read.values, values[order])
        np.testing.assert_allclose(read.probabilities, weights[order])
