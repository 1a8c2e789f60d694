"""Where intervals begin and end: end stamps, extra stamps, blocks, padding and trading days."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.price_files import assert_counts_up, cells, rows, stamps

from scenarios.errors import PriceDataError

BERLIN, LONDON, NEW_YORK = ({"timezone": z} for z in ("Europe/Berlin", "Europe/London", "America/New_York"))
HOURS = range(1, 25)


def across(labels, *days, header="date"):
    count = len(labels)
    return [
        ",".join([header, *labels]),
        *(f"{day},{cells(count, count * at)}" for at, day in enumerate(days)),
    ]


def clock(first, count=24, step="h"):
    return stamps(f"2024-01-01 {first}", count, "%H:%M", step)


DAYS = ("2024-01-15", "2024-01-16")
PUBLISHED = [f"2024-02-0{1 + h % 2} {h:02}:17" for h in range(24)]
DAY = stamps("2024-01-15", 24)
COUNTING = {
    "ends, cut at both edges": (
        rows("SETTLEMENTDATE,RRP", stamps("2024-01-15 10:35", 9, step="5min")),
        {},
        "2024-01-15 10:30",
        5,
        9,
    ),
    "ends of a day from 04:00": (
        rows("stamp,price", stamps("2024-01-15 04:05", 288, step="5min")),
        {},
        "2024-01-15 04:00",
        5,
        288,
    ),
    "ends with offsets": (
        rows("stamp,price", stamps("2024-01-15 00:30", 48, "%FT%R+10:00", "30min")),
        {},
        "2024-01-14 14:00",
        30,
        48,
    ),
    "starts beside their ends": (
        rows("time,until,price", map(",".join, itertools.pairwise(DAY[1:10]))),
        {},
        "2024-01-15 01:00",
        60,
        8,
    ),
    "starts to an inclusive midnight": (
        rows("stamp,price", stamps("2024-01-15", 25)),
        {},
        "2024-01-15",
        60,
        25,
    ),
    "inclusive ends": (
        rows("date,from,to,price", [f"2024-01-15,{h:02}:00,{h:02}:59" for h in range(24)]),
        {},
        "2024-01-15",
        60,
        24,
    ),
    "hours from the evening before": (across(clock("23:00"), *DAYS), {}, "2024-01-14 23:00", 60, 48),
    "half-hours from the evening before": (
        across(clock("22:00", 48, "30min"), *DAYS),
        {},
        "2024-01-14 22:00",
        30,
        96,
    ),
    "ranges from the evening before": (
        across([f"{h % 24:02} - {(h + 1) % 24:02}" for h in range(23, 47)], *DAYS),
        {},
        "2024-01-14 23:00",
        60,
        48,
    ),
    "hours ending from the evening before": (
        across([f"HE{h}" for h in (23, 24, *range(1, 23))], *DAYS),
        {},
        "2024-01-14 22:00",
        60,
        48,
    ),
    "bare hours from the evening before": (
        across([str(h % 24) for h in range(23, 47)], *DAYS),
        {},
        "2024-01-14 23:00",
        60,
        48,
    ),
    "24:00 from the evening before": (
        across(["24:00", *clock("01:00", 23)], *DAYS),
        {},
        "2024-01-14 23:00",
        60,
        48,
    ),
    "a remark on the evening before": (
        across(["23:00 (D-1)", *clock("00:00", 23)], *DAYS),
        {},
        "2024-01-14 23:00",
        60,
        48,
    ),
    "a and b from the evening before": (
        across(
            ["23 - 00", "00 - 01", "01 - 02a", "01 - 02b", *(f"{h:02} - {h + 1:02}" for h in range(2, 23))],
            "2024-10-27",
        ),
        LONDON,
        "2024-10-26 22:00",
        60,
        25,
    ),
    "blocks by their first hour": (
        rows("date,hour from,hour to,price", [f"{d},{h},{h + 4}" for d in DAYS for h in range(0, 24, 4)]),
        {},
        "2024-01-15",
        240,
        12,
    ),
    "blocks by their last hour": (
        rows("date,hour ending,price", [f"{d},{h + 4}" for d in DAYS for h in range(0, 24, 4)]),
        {},
        "2024-01-15",
        240,
        12,
    ),
    "ends in UTC": (
        rows("stamp,price", stamps("2024-01-14 23:15", 96, "%FT%RZ", "15min")),
        {},
        "2024-01-14 23:00",
        15,
        96,
    ),
    "negative hours": (across([f"H{h}" for h in range(-1, 23)], *DAYS), {}, "2024-01-14 23:00", 60, 48),
    "a day from 06:00 across": (across(clock("06:00"), *DAYS), {}, "2024-01-15 06:00", 60, 48),
    "a day from 18:00 of its date": (
        across(clock("18:00"), *DAYS),
        {"day_start": "18:00 D"},
        "2024-01-15 18:00",
        60,
        48,
    ),
    "a day from 08:00 in rows": (
        rows("day,time,price", [f"{d},{t}" for d in DAYS for t in clock("08:00", 48, "30min")]),
        {},
        "2024-01-15 08:00",
        30,
        96,
    ),
    "a day of ends from 04:00": (
        rows("day,time,price", [f"{d},{t}" for d in DAYS for t in clock("04:30", 48, "30min")]),
        {"day_start": "04:00"},
        "2024-01-15 04:00",
        30,
        96,
    ),
    "periods from 04:00": (
        rows("day,period,price", [f"{d},{n}" for d in DAYS for n in range(1, 49)]),
        {"day_start": "04:00"},
        "2024-01-15 04:00",
        30,
        96,
    ),
    "periods from 23:00 in autumn": (
        rows("day,period,price", [f"2024-10-27,{n}" for n in range(1, 51)]),
        {"day_start": "23:00", **LONDON},
        "2024-10-26 22:00",
        30,
        50,
    ),
    "hours from 06:00 in spring": (
        rows("day,hour,price", [f"2024-03-30,{n}" for n in range(1, 24)]),
        {"day_start": "06:00", **BERLIN},
        "2024-03-30 05:00",
        60,
        23,
    ),
    "days across from the evening before": (
        ["hours,2024-01-15,2024-01-16", *(f"{t},{n}.5,{n + 24}.5" for n, t in enumerate(clock("23:00")))],
        {},
        "2024-01-14 23:00",
        60,
        48,
    ),
    "products that name their hours": (
        rows(
            "DATE_FROM,DATE_TO,PRODUCT,PRICE",
            [f"{d},{d},POS_{h:02}_{h + 4:02}" for d in DAYS for h in range(0, 24, 4)],
        ),
        {},
        "2024-01-15",
        240,
        12,
    ),
    "a chosen date beside stamps": (
        rows("auction,day,hour,price", [f"{PUBLISHED[h - 1]},2024-01-15,{h}" for h in HOURS]),
        {"time_column": "day+hour"},
        "2024-01-15",
        60,
        24,
    ),
    "a chosen date alone": (
        rows("auction,day,hour,price", [f"{PUBLISHED[h - 1]},2024-01-15,{h}" for h in HOURS]),
        {"time_column": "day"},
        "2024-01-15",
        60,
        24,
    ),
    "a chosen hour alone": (
        rows("auction,day,hour,price", [f"{PUBLISHED[h - 1]},2024-01-15,{h}" for h in HOURS]),
        {"time_column": "hour"},
        "2024-01-15",
        60,
        24,
    ),
    "a chosen date at noon": (
        rows("day,hour,price", [f"2024-01-15 12:00,{h}" for h in HOURS]),
        {"time_column": "day+hour"},
        "2024-01-15",
        60,
        24,
    ),
    "a chosen stamp that sounds like bookkeeping": (
        rows("start utc,created,price", map(",".join, zip(PUBLISHED, DAY, strict=True))),
        {"time_column": "created"},
        "2024-01-15",
        60,
        24,
    ),
    "a chosen date over hour columns": (
        across(
            [f"H{h}" for h in HOURS],
            *(f"2024-02-01 1{n}:17,{d}" for n, d in enumerate(DAYS)),
            header="auction,day",
        ),
        {"time_column": "day"},
        "2024-01-15",
        60,
        48,
    ),
    "a publication time over hour columns": (
        across(
            [f"H{h}" for h in HOURS],
            *(f"2024-02-01 1{n}:17,{d}" for n, d in enumerate(DAYS)),
            header="published,day",
        ),
        {},
        "2024-01-15",
        60,
        48,
    ),
    "chosen parts of a date": (
        rows("auction,y,m,d,hh,price", [f"{PUBLISHED[h - 1]},2024,1,15,{h}" for h in HOURS]),
        {"time_column": "y+m+d+hh"},
        "2024-01-15",
        60,
        24,
    ),
    "chosen year, month and day": (
        rows("auction,Year,Month,Day,Hour,price", [f"{PUBLISHED[h - 1]},2024,1,15,{h}" for h in HOURS]),
        {"time_column": "Year+Month+Day+Hour"},
        "2024-01-15",
        60,
        24,
    ),
    "chosen headers with a plus": (
        rows("Date (GMT+1),hhmm,price", [f"2024-01-15,{h:02}00" for h in range(24)]),
        {"time_column": "Date (GMT+1)+hhmm"},
        "2024-01-14 23:00",
        60,
        24,
    ),
    "UTC beside the offset of local time": (
        rows("time UTC,UTC offset,price", [f"{t},+01:00" for t in DAY]),
        {"time_column": "time UTC"},
        "2024-01-15",
        60,
        24,
    ),
    "rows that share cells with the header": (
        rows("SPOT,EUR,time,price", [f"SPOT,EUR,{t}" for t in DAY]),
        {},
        "2024-01-15",
        60,
        24,
    ),
    "a zero for the skipped hour": (
        ["time,price", *(f"2024-03-31 {h:02}:00,{0 if h == 2 else h - (h > 2) + 0.5}" for h in range(24))],
        BERLIN,
        "2024-03-30 23:00",
        60,
        23,
    ),
    "a copy at the end of a short day": (
        ["date," + ",".join(f"H{h}" for h in HOURS), f"2024-03-31,{cells(23)},22.5"],
        BERLIN,
        "2024-03-30 23:00",
        60,
        23,
    ),
    "a copy for the skipped hour": (
        ["time,price", *(f"2024-03-31 {h:02}:00,{h - (h > 1) + 0.5}" for h in range(24))],
        BERLIN,
        "2024-03-30 23:00",
        60,
        23,
    ),
}


@pytest.mark.parametrize(("lines", "settings", "start", "minutes", "count"), COUNTING.values(), ids=COUNTING)
def test_layout(read, lines, settings, start, minutes, count):
    assert_counts_up(read(lines, **settings), start, minutes, count)


@pytest.mark.parametrize(
    "form",
    [
        "[{}]",
        "({})",
        "'{}'",
        '"=""{}"""',
        "#{}#",
        "<{}>",
        "--{}--",
        "Timestamp('{}')",
        "{};",
        "{}.",
        "[{} (UTC)]",
        "\u201c{}\u201d",
    ],
)
@pytest.mark.parametrize("settings", [{}, {"time_column": "when"}])
def test_punctuation_around_stamps(read, form, settings):
    lines = rows("updated,when,price", [f"2024-02-01,{form.format(time)}" for time in DAY])
    assert_counts_up(read(lines, **settings), "2024-01-15", 60, 24)


@pytest.mark.parametrize("seed", range(12))
def test_extra_stamps_are_weighted_by_time(read, seed):
    """Against the price of each second, for starts and ends, in either order, across both clock changes."""
    random = np.random.default_rng(seed)
    step, ends = 60 * [5, 15][seed % 2], seed % 4 < 2
    begin = pd.Timestamp(["2024-05-14", "2024-03-10", "2024-11-03"][seed % 3], tz="America/New_York")
    length = 60 * step
    edges = np.union1d(np.arange(0, length + 1, step), random.integers(1, length, 12))
    prices = random.normal(50, 40, len(edges) - 1).round(2)
    times = (begin + pd.to_timedelta(edges[1:] if ends else edges[:-1], "s")).strftime("%Y-%m-%d %H:%M:%S")
    lines = [f"{time},{price}" for time, price in zip(times, prices, strict=True)]
    result = read(
        ["stamp,price", *lines[:: -1 if seed > 8 else 1]], stamps="end" if ends else "start", **NEW_YORK
    )
    assert (result.timeline.start, result.timeline.step_minutes) == (begin, step // 60)
    np.testing.assert_allclose(
        result.values[0], np.repeat(prices, np.diff(edges)).reshape(-1, step).mean(axis=1)
    )
    assert any("12 stamps between" in note and "time-weighted" in note for note in result.notes)


def test_extra_stamps_hide_neither_gaps_nor_duplicates(read):
    lines = [*rows("interval end,price", stamps("2024-01-15 00:05", 12, step="5min")), "2024-01-15 00:07,9"]
    with pytest.raises(PriceDataError, match="missing for the 5 minutes starting 2024-01-15 00:20Z"):
        read(lines[:5] + lines[6:])
    for again in ("2024-01-15 00:07,4", "2024-01-15 00:10,4"):
        with pytest.raises(PriceDataError, match="occurs 2 times"):
            read([*lines, again])
    assert read([*lines, "2024-01-15 00:07,4"], duplicates="last").values[0, 1] == pytest.approx(2.5)
    assert read([*lines, "2024-01-15 01:02,4"]).timeline.steps == 12


BLOCK_FORMS = {
    "two columns": ("from,to", "{0:%F %R},{1:%F %R}", True),
    "two clocks": ("date,start time,end time", "{0:%F},{0:%R},{1:%R}", True),
    "one range": ("delivery", "{0:%d.%m.%Y %R} - {1:%d.%m.%Y %R}", True),
    "starts alone": ("start", "{0:%F %R}", True),
    "ends alone": ("end", "{1:%F %R}", True),
    "offsets": ("from,to", "{0:%FT%R%z},{1:%FT%R%z}", False),
    "offsets of starts alone": ("start", "{0:%FT%R%z}", False),
    "labels": ("from,to", "{0:%F %R %Z},{1:%F %R %Z}", False),
}


@pytest.mark.parametrize("form", BLOCK_FORMS)
@pytest.mark.parametrize("first", ["2024-03-29 23:00", "2024-10-25 23:00"])
@pytest.mark.parametrize("hours", [2, 4, 24])
def test_blocks_across_a_clock_change(read, form, first, hours):
    header, pattern, needs_zone = BLOCK_FORMS[form]
    wall = pd.date_range(first, periods=96 // hours + 1, freq=f"{hours}h") + pd.Timedelta(
        hours=int(hours != 4)
    )
    edges = wall.tz_localize("Europe/London", ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")
    lines = rows(f"{header},price", map(pattern.format, edges[:-1], edges[1:]))
    prices = read(lines, step_minutes=60, **(LONDON if needs_zone else {}))
    assert prices.timeline.start == edges[0]
    lengths = (edges[1:] - edges[:-1]) // pd.Timedelta(hours=1)
    assert prices.values[0].tolist() == np.repeat(np.arange(len(lengths)) + 0.5, lengths).tolist()


def test_blocks_of_unequal_length_and_a_range_within_one(read):
    lines = [
        "from,to,price",
        "2024-01-15T00:00Z,2024-01-15T08:00Z,1",
        "2024-01-15T08:00Z,2024-01-15T20:00Z,2",
        "2024-01-15T20:00Z,2024-01-16T00:00Z,3",
    ]
    assert read(lines).values.tolist() == [[1, 1, 2, 2, 2, 3]]
    assert read(lines, start="2024-01-15T04:00").values.tolist() == [[1, 2, 2, 2, 3]]


def test_a_padded_day_matters_only_within_the_range(read):
    lines = across([f"HE{h}" for h in HOURS], "2024-03-09", "2024-03-10", "2024-03-11")
    assert_counts_up(read(lines, end="2024-03-10", **NEW_YORK), "2024-03-09 05:00", 60, 24)
    after = read(lines, start="2024-03-11", **NEW_YORK)
    assert (after.timeline.start, after.values[0, 0]) == (pd.Timestamp("2024-03-11 04:00Z"), 48.5)
    with pytest.raises(PriceDataError, match="'2024-03-10 HE3' does not exist"):
        read(lines, **NEW_YORK)


def test_a_padded_autumn_day_repeats_its_hour(read):
    prices = read(across([f"HE{h}" for h in HOURS], "2024-11-03"), clock_change="padded", **NEW_YORK)
    assert prices.values[0].tolist() == [0.5, 1.5, *(np.arange(1, 24) + 0.5)]
