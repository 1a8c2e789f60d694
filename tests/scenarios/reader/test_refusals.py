import gzip
import re

import numpy as np
import pytest

from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource, files, read_prices


def hourly(*prices, header="time,price", day="2024-01-15", separator=","):
    """A price of None leaves the row out."""
    rows = [f"{day} {hour:02}:00{separator}{price}" for hour, price in enumerate(prices) if price is not None]
    return [header, *rows]


GOOD = hourly(1, 2, 3)
TWO_NODES = hourly("A,1", "A,2", header="time,node,price") + hourly("B,3", "B,4")[1:]

REFUSED = {
    "gap": (
        hourly(1, 2, None, 4),
        {},
        ["line 3", "hour starting 2024-01-15 02:00Z", "fill_gaps", "--fill-gaps"],
    ),
    "empty first price": (hourly("", 2, 3), {}, ["line 2", "the cell is empty", "--start 2024-01-15T01:00Z"]),
    "empty last prices": (hourly(1, 2, "-", "-"), {}, ["line 4", "2 steps", "--end 2024-01-15T02:00Z"]),
    "word": (hourly(1, "about 2", 3), {}, ["line 3", "'about 2'", "not a number"]),
    "infinity": (hourly("inf", 2, 3), {}, ["line 2", "'inf'"]),
    "huge": (hourly(1, "1e999", 3), {}, ["line 3", "too large"]),
    "duplicate": ([*GOOD, GOOD[2]], {}, ["line 5", "first on line 3", "--duplicates"]),
    "several series": (TWO_NODES, {}, ["'node' ('A', 'B')", "--where node=A"]),
    "unknown value": (TWO_NODES, {"where": {"node": "C"}}, ["no row has 'C'", "'A', 'B'"]),
    "value as column": (TWO_NODES, {"column": "B"}, ["--where node=B"]),
    "several columns": (
        hourly("1,2", "3,4", header="time,north,south"),
        {},
        ["'north', 'south'", "--column"],
    ),
    "vague column": (
        hourly("1,2", "3,4", header="time,N1,N2"),
        {"column": "N"},
        ["fits several", "'N1', 'N2'"],
    ),
    "misspelt column": (GOOD, {"column": "prise"}, ["Did you mean 'price'"]),
    "volumes only": (hourly(1, 2, header="time,Load (MW)"), {}, ["do not look like prices"]),
    "empty market": (hourly("1,", "2,", header="time,DA,ID"), {}, ["'ID' has no prices"]),
    "words in a market": (hourly("1,x", "2,y", header="time,DA,ID"), {}, ["line 2", "'x'"]),
    "day or month": (hourly(1, 2, day="01/02/2024"), {}, ["01 February 2024", "02 January", "--date-order"]),
    "thousands": (hourly(980, "1.020", header="time;price", separator=";"), {}, ["line 3", "--decimal"]),
    "mixed marks": (hourly("1,5", "2.5", "3,5", header="time;price", separator=";"), {}, ["line 3", "'2.5'"]),
    "unquoted comma": (hourly(1, "2,5", 3), {}, ["line 3", "3 cells"]),
    "open quote": (hourly(1, '"2', 3, 4), {}, ["line 3"]),
    "broken first time": (["time,price", "noon,0", *GOOD[1:]], {}, ["line 2", "'noon'"]),
    "broken last time": ([*GOOD, "2024-01-15 3x:00,4"], {}, ["line 5", "not a date or time"]),
    "no such day": (hourly(1, 2, day="2023-02-29"), {}, ["line 2", "not a possible date"]),
    "off the grid": ([*hourly(*range(9)), "2024-01-15 04:20,1"], {}, ["line 11", "60-minute steps"]),
    "spring without zone": (
        hourly(1, 2, None, 4, 5, day="2024-03-31"),
        {"fill_gaps": "linear"},
        ["--timezone"],
    ),
    "skipped hour": (hourly(1, 2, 3, 4, day="2024-03-31"), {"timezone": "CET"}, ["line 4", "UTC+01:00"]),
    "some offsets": ([*GOOD, "2024-01-15 03:00+01:00,4"], {}, ["line 2", "no UTC offset"]),
    "start or end": (["date,hour,price", "2024-01-15,8,1", "2024-01-15,9,2"], {}, ["--stamps"]),
    "two clocks": (
        ["a,b,price", *(f"2024-01-15 0{h}:00,2024-01-16 0{h}:00,1" for h in (0, 1))],
        {},
        ["--time-column"],
    ),
    "no times": (["a,b", "1,2", "3,4"], {}, ["holds dates"]),
    "unknown zone": (
        ["time,price", "2024-01-15 00:00 IST,1", "2024-01-15 01:00 IST,2"],
        {},
        ["'IST'", "--timezone"],
    ),
    "one row": (hourly(1), {}, ["at least two"]),
    "header only": (["time,price"], {}, ["no rows"]),
    "empty": (b"", {}, ["empty"]),
    "web page": (["<html><body>Sign in</body></html>"], {}, ["HTML"]),
    "other script": ("\n".join(["Отчёт", *GOOD]).encode("koi8-r"), {}, ["line 1", "--encoding"]),
    "broken workbook": (b"PK\x03\x04 cut short", {}, ["damaged"]),
    "broken Parquet": (b"PAR1 cut short", {}, ["Parquet"]),
    "mistyped year": ([*GOOD, "2194-01-15 03:00,4"], {}, ["line 5", "limit of 1,100,000"]),
    "long gap": ([*GOOD, "2024-02-15 03:00,4"], {"fill_gaps": "linear"}, ["up to 7 days"]),
    "range after the data": (GOOD, {"start": "2025-01-01"}, ["after all the data", "2024-01-15 03:00Z"]),
}


@pytest.mark.parametrize(("content", "settings", "parts"), REFUSED.values(), ids=REFUSED)
def test_the_message_names_file_place_and_cure(read, content, settings, parts):
    with pytest.raises(PriceDataError) as refusal:
        read(content, **settings)
    assert [part for part in ["prices.csv", *parts] if part not in str(refusal.value)] == []


@pytest.mark.parametrize(
    ("name", "settings", "values"),
    [
        ("gap", {"fill_gaps": "linear"}, [1, 2, 3, 4]),
        ("gap", {"fill_gaps": "previous"}, [1, 2, 2, 4]),
        ("gap", {"end": "2024-01-15T02:00"}, [1, 2]),
        ("gap", {"fill_gaps": "linear", "start": "2024-01-15T02:00"}, [3, 4]),
        ("duplicate", {"duplicates": "mean"}, [1, 2, 3]),
        ("several series", {"where": {"node": "b"}}, [3, 4]),
        ("several series", {"duplicates": "last"}, [3, 4]),
        ("several columns", {"column": "sou"}, [2, 4]),
        ("day or month", {"date_order": "mdy"}, [1, 2]),
        ("thousands", {"decimal": ","}, [980, 1020]),
        ("spring without zone", {"timezone": "Europe/Berlin"}, [1, 2, 4, 5]),
        ("skipped hour", {"timezone": "UTC+01:00"}, [1, 2, 3, 4]),
        ("start or end", {"stamps": "end"}, [1, 2]),
        ("two clocks", {"time_column": "b"}, [1, 1]),
        ("other script", {"encoding": "koi8-r"}, [1, 2, 3]),
    ],
)
def test_the_named_setting_settles_it(read, name, settings, values):
    assert read(REFUSED[name][0], **settings).values.tolist() == [values]


def test_filling_and_assuming_utc_are_reported(read):
    notes = " ".join(read(hourly(1, 2, None, 4), fill_gaps="linear").notes)
    assert "filled 1 missing price" in notes
    assert "read as UTC" in notes


@pytest.mark.parametrize(
    ("settings", "part"),
    [
        ({"timezone": "Berlin"}, "did you mean Europe/Berlin"),
        ({"timezone": "Europe"}, "not known"),
        ({"fill_gaps": "yes"}, "'linear' or 'previous'"),
        ({"column": 3}, "must be text"),
        ({"where": {"node": 7}}, "columns to text"),
        ({"encoding": "hex"}, "not known"),
    ],
)
def test_settings_are_checked_at_once(settings, part):
    with pytest.raises(PriceDataError, match=re.escape(part)):
        PriceSource("prices.csv", **settings)


def test_a_missing_file_gets_a_suggestion(write):
    with pytest.raises(PriceDataError, match=r"Did you mean 'prices\.csv'"):
        read_prices(PriceSource(write(GOOD).with_name("price.csv")))


def test_size_is_limited_before_and_after_unpacking(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    for content in (b"0" * 2000, gzip.compress(b"0" * 2000)):
        with pytest.raises(PriceDataError, match="bytes exceed the limit of 1,000"):
            read(content)


def test_damaged_files_are_read_or_refused_but_never_crash(read):
    random = np.random.default_rng(0)
    original = "\n".join(
        hourly(*(f"A,{hour}.5,{hour}" for hour in range(5)), header="time,node,DA,ID")
    ).encode()
    refused = 0
    for _ in range(100):
        damaged = bytearray(original)
        for at in random.integers(len(original), size=random.integers(1, 5)):
            damaged[at] = random.choice(list(b'0159,;.:-+ "\n\0\xe9TZx'))
        try:
            assert np.isfinite(read(bytes(damaged)).values).all()
        except PriceDataError:
            refused += 1
    assert 0 < refused < 100
