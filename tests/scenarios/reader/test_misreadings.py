"""Layouts that invite a misreading. Whichever advice a user takes, no wrong prices may come of it."""

import numpy as np
import pandas as pd
import pytest
from support.price_files import advice_in, cells, counting, rows, stamps, zipped

from scenarios.errors import PriceDataError
from scenarios.reader.source import CHOICES

BERLIN = {"timezone": "Europe/Berlin"}
DAYS, HOURS = ("2024-01-15", "2024-01-16"), range(1, 25)
TWO_DAYS = stamps(DAYS[0], 48)
REFUSED = None


def joined(labels):
    return ",".join(map(str, labels))


def ranges(day, count, minutes=60):
    edges = [f"{at // 60:02}:{at % 60:02}" for at in range(0, (count + 1) * minutes, minutes)]
    return [f"{day},{edges[at]}-{edges[at + 1]}" for at in range(count)]


def day_columns(title, *days):
    body = (f"H{h},{joined(24 * at + h - 0.5 for at in range(len(days)))}" for h in HOURS)
    return [title, "", f"Hours,{joined(days)}", *body]


def wide(first=0):
    return [f"Date,{joined(HOURS)}", *(f"{day},{cells(24, first + 24 * at)}" for at, day in enumerate(DAYS))]


def beside_delivery(header, times):
    delivery = [f"{day},{hour}" for day in DAYS for hour in HOURS]
    return rows(f"{header},Delivery day,Hour,price", map(",".join, zip(times, delivery, strict=True)))


def early(minutes, form="%F %R"):
    return (pd.date_range(DAYS[0], periods=48, freq="h") - pd.to_timedelta(minutes, "min")).strftime(form)


SCATTERED = np.random.default_rng(0).integers(5, 120, 48)
EVENING = f"zone,22,23,24,{joined(HOURS)}"
PRICES, VOLUMES = rows("time,value", TWO_DAYS), rows("time,value", TWO_DAYS, first=900)
HOURLY = rows("hour,price", HOURS)

# Each has the file, its settings, and the start and count of its prices, or that it can only be refused.
LAYOUTS = {
    "an empty evening before": ([DAYS[0], EVENING, f"A,,,,{cells(24)}"], {}, (DAYS[0], 24)),
    "a priced evening before": ([DAYS[0], EVENING, f"A,{cells(27)}"], {}, ("2024-01-14 21:00", 27)),
    "half an evening before": ([DAYS[0], EVENING, f"A,,,{cells(25)}"], {}, ("2024-01-14 23:00", 25)),
    "an evening before 25 hours": (
        ["2024-10-27", f"{EVENING},25", f"A,{cells(28)}"],
        BERLIN,
        ("2024-10-26 19:00", 28),
    ),
    "an evening before, by the clock": (
        ["date," + joined(stamps("2024-01-01 21:00", 27, "%R")), f"{DAYS[0]},{cells(27)}"],
        {},
        ("2024-01-14 21:00", 27),
    ),
    "an evening before on each of two days": (
        [EVENING.replace("zone", "date"), f"{DAYS[0]},{cells(27)}", f"{DAYS[1]},,,,{cells(24, 27)}"],
        {},
        ("2024-01-14 21:00", 51),
    ),
    "an evening before in rows": (
        rows("date,hour,price", [f"{DAYS[0]},{h}" for h in (22, 23, 24, *HOURS)]),
        {},
        REFUSED,
    ),
    "one hour before in rows": (
        rows("date,hour,price", [f"{DAYS[0]},{h}" for h in (24, *HOURS)]),
        {},
        REFUSED,
    ),
    "the morning after": ([f"date,{joined(HOURS)},1,2", f"{DAYS[0]},{cells(26)}"], {}, REFUSED),
    "ranges to 25:00": (rows("date,time,price", ranges("2024-10-27", 25)), BERLIN, ("2024-10-26 22:00", 25)),
    "ranges to 25:00 without a zone": (
        rows("date,time,price", ranges("2024-10-27", 25) + ranges("2024-10-28", 24)),
        {},
        ("2024-10-26 22:00", 49),
    ),
    "one day of them": (rows("date,time,price", ranges("2024-10-27", 25)), {}, ("2024-10-26 22:00", 25)),
    "quarter-hours to 25:00": (
        rows("date,time,price", ranges("2024-10-27", 100, 15)),
        BERLIN,
        ("2024-10-26 22:00", 100),
    ),
    "ranges to 23:00 in spring": (
        rows("date,time,price", ranges("2024-03-31", 23) + ranges("2024-04-01", 24)),
        BERLIN,
        ("2024-03-30 23:00", 47),
    ),
    "the same without a zone": (
        rows("date,time,price", ranges("2024-03-31", 23) + ranges("2024-04-01", 24)),
        {},
        ("2024-03-30 23:00", 47),
    ),
    "starts to 24:00": (
        rows("date,time,price", [f"2024-10-27,{h:02}:00" for h in range(25)]),
        BERLIN,
        ("2024-10-26 22:00", 25),
    ),
    "whole stamps to 24:00": (
        rows("stamp,price", [f"2024-10-27 {h:02}:00" for h in range(25)]),
        BERLIN,
        ("2024-10-26 22:00", 25),
    ),
    "hours 0 to 24": (
        rows("date,hour,price", [f"2024-10-27,{h}" for h in range(25)]),
        BERLIN,
        ("2024-10-26 22:00", 25),
    ),
    "summer time in a fixed zone": (
        rows("time,price", stamps("2024-03-30", 71, zone="CET")),
        {"timezone": "UTC+1"},
        REFUSED,
    ),
    "winter time in another's zone": (
        rows("time,price", stamps("2024-11-02", 73, zone="America/Chicago")),
        BERLIN,
        REFUSED,
    ),
    "days without a year": (day_columns("16.01.2024", "Mo 15.01.", "Di 16.01."), {}, (DAYS[0], 48)),
    "days by name": (day_columns("Week to 21 Jan 2024", "15 Jan", "16 Jan"), {}, (DAYS[0], 48)),
    "days month first": (day_columns("2024-01-16", "Jan 15", "Jan 16"), {}, (DAYS[0], 48)),
    "days into a new year": (day_columns("2025-01-01", "31/12", "01/01"), {}, ("2024-12-31", 48)),
    "days far from the title": (day_columns("2024-06-30", "15/01", "16/01"), {}, REFUSED),
    "days without any year": (day_columns("Prices", "15/01", "16/01"), {}, REFUSED),
    "weekdays": (day_columns(DAYS[1], "Monday", "Tuesday"), {}, REFUSED),
    "weekdays in Dutch": (day_columns(DAYS[1], "ma 15-01", "di 16-01"), {}, REFUSED),
    "a weekday chosen": (day_columns(DAYS[1], "Mon", "Tue"), {"column": "Mon"}, REFUSED),
    "days of the month": (day_columns("2024-01-31", *range(11, 18)), {}, REFUSED),
    "one day without a year": (day_columns("2024-01-18", "Mon 15/01"), {}, (DAYS[0], 24)),
    "numbered markets": (day_columns("2024-03-01", "Market 1", "Market 2"), {}, ("2024-03-01", 24)),
    "quarters across": (
        ["date,hour,Q1,Q2,Q3,Q4", *(f"{DAYS[0]},{h},{cells(4, 4 * h - 4)}" for h in HOURS)],
        {},
        REFUSED,
    ),
    "hours under an unknown word": (
        ["date," + joined(f"Std {h}" for h in HOURS), *wide()[1:]],
        {},
        REFUSED,
    ),
    "hours without a header": (wide()[1:], {}, REFUSED),
    "volumes below": (["Prices", *wide(), "", "Volumes", *wide(900)], {}, (DAYS[0], 48)),
    "volumes above": (["Traded volume", *wide(900), "", "Results", *wide()], {}, (DAYS[0], 48)),
    "volumes below, with no title": ([*PRICES, "", "time,volume", *VOLUMES[1:]], {}, (DAYS[0], 48)),
    "volumes for one day": ([*PRICES, "Energy (MWh)", *VOLUMES[:25]], {}, (DAYS[0], 48)),
    "volumes for two hours": ([*PRICES, "Energy (MWh)", *VOLUMES[:3]], {}, (DAYS[0], 48)),
    "a second table with no heading": ([*PRICES, "", *VOLUMES], {}, REFUSED),
    "a short one": ([*PRICES, "", *VOLUMES[:9]], {}, REFUSED),
    "a file of volumes": (zipped({"a volumes.csv": VOLUMES, "b.csv": PRICES}), {}, (DAYS[0], 48)),
    "rows of volumes": (
        ["time,what,value", *(f"{t},Volume,900\n{t},Result,{n}.5" for n, t in enumerate(TWO_DAYS))],
        {},
        (DAYS[0], 48),
    ),
    "merged dates on the volumes' rows": (
        [
            f"Date,what,{joined(HOURS)}",
            *(f"{d},MWh,{cells(24, 900)}\n,EUR,{cells(24, 24 * n)}" for n, d in enumerate(DAYS)),
        ],
        {},
        (DAYS[0], 48),
    ),
    "only volumes": (rows("time,Volume (MWh)", TWO_DAYS), {}, REFUSED),
    "volumes beside prices": (
        rows("time,Energy (MWh),Close", [f"{t},900.5" for t in TWO_DAYS]),
        {},
        (DAYS[0], 48),
    ),
    "columns that change places": (
        [
            *rows("time,volume,price", [f"{t},9" for t in TWO_DAYS[:24]]),
            "time,price,volume",
            f"{TWO_DAYS[24]},24.5,9",
        ],
        {},
        REFUSED,
    ),
    "a table for each day": (
        [f"Prices {DAYS[0]}", *HOURLY, "", f"Prices {DAYS[1]}", *rows("hour,price", HOURS, first=24)],
        {},
        (DAYS[0], 48),
    ),
    "a date above each day": ([DAYS[0], *HOURLY, *rows(DAYS[1], HOURS, first=24)], {}, (DAYS[0], 48)),
    "a date below the header": (
        ["hour,price", DAYS[0], *HOURLY[1:], *rows(DAYS[1], HOURS, first=24)],
        {},
        (DAYS[0], 48),
    ),
    "a remark and a count below": ([*PRICES, "End of report", ",48"], {}, (DAYS[0], 48)),
    "stamps beside hubs that sound like hours": (
        rows("time,H1,H2,H3", [f"{t},7,8" for t in TWO_DAYS]),
        {"time_column": "time", "column": "H3"},
        (DAYS[0], 48),
    ),
    "two products with their last trades": (
        rows("time,last trade,price", [f"{t},2024-01-14 0{n}:17" for t in TWO_DAYS for n in (1, 2)]),
        {},
        REFUSED,
    ),
    "a weekday above each day": ([DAYS[0], *HOURLY, *rows("Tuesday", HOURS, first=24)], {}, REFUSED),
    "a second week of day columns": (
        [
            *day_columns("Week 3", *DAYS),
            "Week 4",
            "Hours,2024-01-22,2024-01-23",
            *(f"H{h},7,8" for h in HOURS),
        ],
        {},
        REFUSED,
    ),
    "the last trade": (beside_delivery("Time of last trade", early(SCATTERED)), {}, (DAYS[0], 48)),
    "scattered stamps": (beside_delivery("Timestamp", early(SCATTERED)), {}, (DAYS[0], 48)),
    "scattered stamps in UTC": (beside_delivery("Timestamp", early(SCATTERED, "%FT%RZ")), {}, (DAYS[0], 48)),
    "scattered times of day": (beside_delivery("Time", early(SCATTERED, "%R")), {}, (DAYS[0], 48)),
    "stamps just before": (beside_delivery("Timestamp", early(5)), {}, (DAYS[0], 48)),
    "stamps an hour before": (beside_delivery("Timestamp", early(60)), {}, (DAYS[0], 48)),
    "stamps a day before": (beside_delivery("Auction time", early(1440)), {}, (DAYS[0], 48)),
    "times of day just before": (beside_delivery("Order time", early(30, "%R")), {}, (DAYS[0], 48)),
    "an auction at noon": (
        beside_delivery("Auction", [f"2024-01-{14 + at // 24} 12:00" for at in range(48)]),
        {},
        (DAYS[0], 48),
    ),
    "a date of publication in the title": (["Published: 2024-01-14", *HOURLY], {}, REFUSED),
    "one beside the date of delivery": (
        ["Created,2024-01-14", f"Prices for {DAYS[0]}", *HOURLY],
        {},
        (DAYS[0], 24),
    ),
    "a date in the corner": (["Printed 2024-01-20", *rows(f"{DAYS[0]},price", HOURS)], {}, (DAYS[0], 24)),
    "a date in each table's corner": (
        [
            line
            for n, day in enumerate(DAYS)
            for line in (
                f"{day},{joined(HOURS)}",
                *(f"{z},{cells(24, 24 * n + ord(z) - 65)}" for z in "ABCD"),
            )
        ],
        {},
        (DAYS[0], 48),
    ),
    "a date beside the first row": (
        [DAYS[0], "hour,price,,", f"{HOURLY[1]},,2024-02-20", *HOURLY[2:]],
        {"time_column": "hour"},
        (DAYS[0], 24),
    ),
    "dates beside later rows": (
        [DAYS[0], "hour,price,note", *HOURLY[1:9], f"{HOURLY[9]},2024-02-20", *HOURLY[10:]],
        {},
        (DAYS[0], 24),
    ),
    "a 12-hour clock": (rows("time,price", stamps(DAYS[0], 48, "%F %I:%M")), {}, REFUSED),
    "midnight at both ends": (rows("time,price", [*TWO_DAYS[:24], TWO_DAYS[0]]), {}, REFUSED),
    "numbered zones": (
        ["date,hour,zone,price", *(f"{DAYS[0]},{h},{z},{h - 1.5 + z}" for h in HOURS for z in range(1, 5))],
        {},
        (DAYS[0], 24),
    ),
    "peak hours": (rows("time,price", TWO_DAYS[8:20] + TWO_DAYS[32:44]), {}, REFUSED),
    "no 24th hour": (rows("time,price", [t for t in stamps(DAYS[0], 96) if "23:" not in t]), {}, REFUSED),
    "a mistyped hour": (rows("time,price", [*TWO_DAYS[:5], *TWO_DAYS[4:5], *TWO_DAYS[6:]]), {}, REFUSED),
    "quarters without their minutes": (rows("time,price", np.repeat(TWO_DAYS, 4)), {}, REFUSED),
    "quarters under an unknown word": (
        rows("date,hour,kwartier,price", [f"{DAYS[0]},{h},{q}" for h in HOURS for q in range(1, 5)]),
        {},
        (DAYS[0], 96),
    ),
    "revisions, newest first": (
        [
            "time,published,price",
            *(f"{t},01.02.2024,{n}.5\n{t},31.01.2024,9" for n, t in enumerate(TWO_DAYS)),
        ],
        {},
        (DAYS[0], 48),
    ),
}


def outcomes(read, content, settings, depth=4):
    """What is read in the end, by every choice that a message offers but those of a placeholder."""
    try:
        return [read(content, **settings)]
    except PriceDataError as refusal:
        message = str(refusal)
    assert depth, message
    offered = [pair for pair in advice_in(message) if pair[1] not in ("NAME", "AREA/CITY")]
    offered += [(name, v) for name, _ in offered for v in CHOICES.get(name, ()) if f'or "{v}"' in message]
    return [
        found
        for pair in offered
        for found in outcomes(read, content, {**settings, pair[0]: pair[1]}, depth - 1)
    ]


@pytest.mark.parametrize(("content", "settings", "right"), LAYOUTS.values(), ids=LAYOUTS)
def test_no_advice_leads_to_wrong_prices(read, content, settings, right):
    found = [
        (prices.timeline.start, prices.values[0].tolist()) for prices in outcomes(read, content, settings)
    ]
    assert found == ([] if right is REFUSED else [(pd.Timestamp(right[0], tz="UTC"), counting(right[1]))])


@pytest.mark.parametrize(
    ("name", "settings"),
    [("no 24th hour", {"fill_gaps": "linear"}), ("a short one", {"duplicates": "first"})],
)
def test_a_setting_that_was_not_advised_is_obeyed_with_a_warning(read, name, settings):
    assert any(note.startswith("warning: check") for note in read(LAYOUTS[name][0], **settings).notes)


@pytest.mark.parametrize("seed", range(10))
def test_accidents_still_get_their_advice(read, seed):
    random = np.random.default_rng(seed)
    header, *lines = rows("time,price", stamps(DAYS[0], 24 * 14))
    hit = random.choice(range(1, len(lines) - 1), random.integers(1, 8), replace=False)
    with pytest.raises(PriceDataError, match="--fill-gaps"):
        read([header, *np.delete(lines, hit)])
    with pytest.raises(PriceDataError, match="--duplicates"):
        read([header, *np.insert(lines, hit, [f"{lines[at]}1" for at in hit])])


def test_another_column_that_could_be_the_time_is_named(read):
    lines = rows("Timestamp,Date,Hour,price", [f"{t},{t[:10]},{int(t[11:13]) + 1}" for t in TWO_DAYS])
    assert any("--time-column Date+Hour" in note for note in read(lines).notes)
    noon = [line.replace(line[11:16], "12:00", 1) if line[11:13] == "13" else line for line in lines]
    with pytest.raises(PriceDataError, match=r"--time-column Date\+Hour"):
        read(noon)
    assert read(noon, time_column="Date+Hour").values[0].tolist() == counting(48)
