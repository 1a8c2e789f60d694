"""Each layout lists the prices 0.5, 1.5, 2.5, ... in time order, so any misplaced row shows."""

import numpy as np
import pandas as pd
import pytest
from support.price_files import cells, rows, stamps

HOURS = range(1, 25)
BERLIN, CHICAGO = {"timezone": "Europe/Berlin"}, {"timezone": "America/Chicago"}


def case(name, lines, start, step, count, **settings):
    return pytest.param(lines, start, step, count, settings, id=name)


ERCOT_AUTUMN = ["01:00,N", "02:00,N", "02:00,Y", "03:00,N"]
THREE_A_B = ["Hour 1", "Hour 2", "Hour 3A", "Hour 3B", *(f"Hour {hour}" for hour in range(4, 25))]

LAYOUTS = [
    case(
        "days that end at 00:00",
        rows("Date,Time,Price", [f"2024-01-{d},{h % 24:02}:00" for d in (15, 16) for h in HOURS]),
        "2024-01-15 00:00",
        60,
        48,
    ),
    case(
        "times without a colon",
        rows("Date,Hour Ending,Price", [f"2024-01-15,{h}00" for h in HOURS]),
        "2024-01-15 00:00",
        60,
        24,
    ),
    case(
        "fractions of a day",
        rows("Date,Time,Price", [f"45306,{h / 24}" for h in range(24)]),
        "2024-01-15 00:00",
        60,
        24,
    ),
    case(
        "zone and end in one word",
        rows("Interval,GMTIntervalEnd,LMP", [f"2024-01-15 0{h}:00,2024-01-15 0{h + 6}:00" for h in (1, 2)]),
        "2024-01-15 06:00",
        60,
        2,
    ),
    case(
        "a zone for each end",
        rows(
            "Datum;von;Zeitzone von;bis;Zeitzone bis;Preis",
            [f"15.07.2024;0{h}:00;CEST;0{h + 1}:00;CEST" for h in range(3)],
            ";",
        ),
        "2024-07-14 22:00",
        60,
        3,
    ),
    case(
        "offsets from 01:00 to midnight",
        rows("time,DA", stamps("2024-01-15 01:00", 24, "%Y-%m-%dT%H:%M+01:00")),
        "2024-01-15 00:00",
        60,
        24,
    ),
    case(
        "AM and PM, UTC preferred",
        rows(
            "datetime_beginning_ept,datetime_beginning_utc,total_lmp_da",
            map(
                ",".join,
                zip(
                    stamps("2024-01-14 19:00", 30, "%m/%d/%Y %I:%M:%S %p"),
                    stamps("2024-01-15", 30, "%m/%d/%Y %I:%M:%S %p"),
                    strict=True,
                ),
            ),
        ),
        "2024-01-15 00:00",
        60,
        30,
    ),
    case(
        "hours across, with date and zone in the title",
        [
            "Day Ahead LMPs",
            "07/14/2024",
            "",
            ",,,All Hours-Ending are Eastern Standard Time (EST)",
            "Node,Type,Value," + ",".join(f"HE {hour}" for hour in HOURS),
            "A,Hub,LMP," + cells(24),
            "A,Hub,MCC," + cells(24, 50),
            "B,Hub,LMP," + cells(24, 90),
        ],
        "2024-07-14 05:00",
        60,
        24,
        where={"Node": "A", "Value": "LMP"},
    ),
    case(
        "bare hours across",
        [
            "Date," + ",".join(map(str, HOURS)) + ",Average",
            f"2024-02-28,{cells(24)},12.0",
            f"2024-02-29,{cells(24, 24)},36.0",
        ],
        "2024-02-28 00:00",
        60,
        48,
    ),
    case(
        "3A and 3B across, newest first",
        [
            "Delivery day," + ",".join(THREE_A_B),
            f"27/10/2024,{cells(25, 24)}",
            f"26/10/2024,{cells(3)},,{cells(21, 3)}",
        ],
        "2024-10-25 22:00",
        60,
        49,
        **BERLIN,
    ),
    case(
        "3A and 3B across in spring",
        ["Delivery day," + ",".join(THREE_A_B), f"31/03/2024,{cells(2)},,,{cells(21, 2)}"],
        "2024-03-30 23:00",
        60,
        23,
        **BERLIN,
    ),
    case(
        "25 columns for any day",
        [
            "Date," + ",".join(f"H{hour}" for hour in range(1, 26)),
            f"2024-10-26,{cells(24)},",
            f"2024-10-27,{cells(25, 24)}",
        ],
        "2024-10-25 22:00",
        60,
        49,
        **BERLIN,
    ),
    case(
        "half-hours across",
        ["date," + ",".join(stamps("2024-01-01", 48, "%H:%M", "30min")), f"2024-01-01,{cells(48)}"],
        "2024-01-01 00:00",
        30,
        48,
    ),
    case(
        "days across",
        ["Hours,14-01-2024,13-01-2024", *(f"{h:02} - {(h + 1) % 24:02},{h + 24}.5,{h}.5" for h in range(24))],
        "2024-01-13 00:00",
        60,
        48,
    ),
    case(
        "24 hours a day all year",
        rows(
            "\\\\Yearly Report,,\n\\\\Created at 2025-01-31 08:02:24,,\nDate,Hour,HOEP",
            [f"2024-03-10,{hour}" for hour in HOURS],
        ),
        "2024-03-10 05:00",
        60,
        24,
        timezone="UTC-5",
    ),
    case(
        "starred repeat",
        rows(
            'Pool Price\n\n""\n\nDate (HE),Price ($)',
            [f'"11/03/2024 {h}"' for h in ("01", "02", "02*", "03")],
        ),
        "2024-11-03 06:00",
        60,
        4,
        timezone="America/Edmonton",
    ),
    case(
        "spring without hour ending 2",
        rows("Date (HE),Price ($)", [f"2024-03-10 {h}" for h in ("01", "03", "04", "05")]),
        "2024-03-10 07:00",
        60,
        4,
        timezone="America/Edmonton",
    ),
    case(
        "spring without hour ending 3",
        rows("Date,Hour Ending,LMP", [f"2024-03-10,{h}" for h in (1, 2, 4, 5)]),
        "2024-03-10 06:00",
        60,
        4,
        **CHICAGO,
    ),
    case(
        "02X",
        [
            *rows(
                '"C","Hourly LMP"\n"H","Date","Hour Ending","LMP"\n"H","Date","HE","Number"',
                [f'"D","2024-11-03","{h}"' for h in ("01", "02", "02X", "03")],
            ),
            '"T","4 lines"',
        ],
        "2024-11-03 04:00",
        60,
        4,
        timezone="America/New_York",
    ),
    case(
        "repeat flag",
        rows("Delivery Date,Hour Ending,Repeated Hour Flag,Price", [f"2024-11-03,{h}" for h in ERCOT_AUTUMN]),
        "2024-11-03 05:00",
        60,
        4,
        **CHICAGO,
    ),
    case(
        "hour and interval",
        rows(
            "DeliveryDate,DeliveryHour,DeliveryInterval,Price",
            [f"01/15/2024,{hour},{part}" for hour in HOURS for part in (1, 2, 3, 4)],
        ),
        "2024-01-15 06:00",
        15,
        96,
        **CHICAGO,
    ),
    case(
        "year, month, day, hour and minute",
        rows("Year,Month,Day,Hour,Minute,Price", stamps("2024-02-29", 50, "%Y,%m,%d,%H,%M", "30min")),
        "2024-02-29 00:00",
        30,
        50,
    ),
    case(
        "zone column",
        rows(
            "Time Stamp,Time Zone,LBMP",
            [f"2024-11-03 {h}" for h in ("00:00,EDT", "01:00,EDT", "01:00,EST", "02:00,EST")],
        ),
        "2024-11-03 04:00",
        60,
        4,
    ),
    case(
        "five-minute ends through autumn",
        rows(
            "Interval End,Price", stamps("2024-11-03 00:05", 60, "%Y-%m-%d %H:%M", "5min", "America/Chicago")
        ),
        "2024-11-03 05:00",
        5,
        60,
        **CHICAGO,
    ),
    case(
        "no header, 25 numbered hours",
        ["PRICES;", *(f"2024;10;27;{hour + 1};99.5;{hour}.5;" for hour in range(25)), "*"],
        "2024-10-26 22:00",
        60,
        25,
        column="column 6",
        timezone="Europe/Madrid",
    ),
    case("no header", rows("", stamps("2024-01-01", 3, "%Y-%m-%d %H:%M")), "2024-01-01 00:00", 60, 3),
    case(
        "compact dates, 23 numbered hours",
        rows("Data;Ora;PUN", [f"20240331;{hour}" for hour in range(1, 24)], ";"),
        "2024-03-30 23:00",
        60,
        23,
        timezone="Europe/Rome",
    ),
    case(
        "50 settlement periods",
        rows(
            "Settlement Date,Settlement Period,System Sell Price", [f"27/10/2024,{n}" for n in range(1, 51)]
        ),
        "2024-10-26 23:00",
        30,
        50,
        timezone="Europe/London",
    ),
    case(
        "hour and quarter labels",
        rows("Fecha;Periodo;Precio", [f"15/01/2026;H{h}Q{q}" for h in HOURS for q in (1, 2, 3, 4)], ";"),
        "2026-01-15 00:00",
        15,
        96,
    ),
    case(
        "unknown header over 1 to 24",
        rows("Datum,Sat,Cijena", [f"2024-01-15,{hour}" for hour in HOURS]),
        "2024-01-15 00:00",
        60,
        24,
    ),
    case(
        "delivery start and end",
        rows(
            "Delivery End (CET);Delivery Start (CET);NO1 Price (EUR)",
            [f"15.07.2024 0{h + 1}:00:00;15.07.2024 0{h}:00:00" for h in range(4)],
            ";",
        ),
        "2024-07-14 22:00",
        60,
        4,
    ),
    case(
        "range without spaces",
        rows("time,price", [f"2024-01-15 {h:02}:00-{h + 1:02}:00" for h in range(24)]),
        "2024-01-15 00:00",
        60,
        24,
    ),
    case(
        "range without spaces from midday",
        rows("time,price", [f"2024-01-15 {h:02}:00-{h + 1:02}:00" for h in range(12, 18)]),
        "2024-01-15 12:00",
        60,
        6,
    ),
    case(
        "ranges with zone suffixes",
        rows(
            "MTU (CET/CEST),Price",
            [
                "27/10/2024 01:00 - 27/10/2024 02:00 (CEST)",
                "27/10/2024 02:00 (CEST) - 27/10/2024 02:00 (CET)",
                "27/10/2024 02:00 (CET) - 27/10/2024 03:00",
            ],
        ),
        "2024-10-26 23:00",
        60,
        3,
    ),
    case(
        "date on the first row only",
        rows(
            "Date,Time,Price", [f"{'' if h % 24 else f'2024-01-1{h // 24}'},{h % 24}:00" for h in range(48)]
        ),
        "2024-01-10 00:00",
        60,
        48,
    ),
    case(
        "clock to 24:00",
        rows("Date,Time,Price", [f"2024-01-15,{hour:02}:00" for hour in HOURS]),
        "2024-01-15 00:00",
        60,
        24,
    ),
    case(
        "month names",
        rows("Date;Price", stamps("2024-05-31 22:00", 4, "%b %d, %Y %I:%M %p"), ";"),
        "2024-05-31 22:00",
        60,
        4,
    ),
    case(
        "two-digit years",
        rows("time,price", stamps("2024-03-01", 48, "%m/%d/%y %H:%M")),
        "2024-03-01 00:00",
        60,
        48,
    ),
    case(
        "midnight left out",
        rows("time,price", ["2024-01-15 23:00", "2024-01-16", "2024-01-16 01:00"]),
        "2024-01-15 23:00",
        60,
        3,
    ),
    case("serial days", rows("time,price", ["45306", "45306.0417", "45306.0833"]), "2024-01-15 00:00", 60, 3),
    case(
        "Unix milliseconds",
        rows("timestamp,price", [1705276800000 + 900000 * n for n in range(3)]),
        "2024-01-15 00:00",
        15,
        3,
    ),
    case(
        "publication time beside delivery time",
        rows("PublishTime,Time,Price", [f"2024-01-14T12:0{h}Z,2024-01-15T0{h}:00Z" for h in range(3)]),
        "2024-01-15 00:00",
        60,
        3,
    ),
    case(
        "row numbers called id",
        rows("id,time,price", [f"{h + 1},2024-01-15T0{h}:00Z" for h in range(3)]),
        "2024-01-15 00:00",
        60,
        3,
    ),
    case(
        "one wrong offset",
        rows("time,price", [f"2024-01-15T0{h}:00+0{int(h != 2)}:00" for h in range(5)]),
        "2024-01-14 23:00",
        60,
        5,
    ),
    case(
        "groups over repeated names",
        [
            ",North,,South,",
            "time,Price,Volume,Price,Volume",
            *(f"2024-01-15T0{h}:00Z,9,9,{h}.5,9" for h in range(3)),
        ],
        "2024-01-15 00:00",
        60,
        3,
        column="South Price",
    ),
]


@pytest.mark.parametrize(("lines", "start", "step", "count", "settings"), LAYOUTS)
def test_layout(read, lines, start, step, count, settings):
    prices = read(lines, **settings)
    assert prices.timeline.start == pd.Timestamp(start, tz="UTC")
    assert (prices.timeline.step_minutes, prices.timeline.markets) == (step, ("DA",))
    assert prices.values[0].tolist() == [index + 0.5 for index in range(count)]


def test_japanese_half_hours_per_kwh(read):
    lines = rows(
        "受渡日,時刻コード,システムプライス(円/kWh)", [f"2024/04/01,{code}" for code in range(1, 49)]
    )
    prices = read("\r\n".join(lines).encode("cp932"), timezone="Asia/Tokyo")
    assert prices.timeline.start == pd.Timestamp("2024-03-31 15:00", tz="UTC")
    assert prices.values[0].tolist() == [1000 * code + 500 for code in range(48)]


def test_a_change_from_hours_to_quarter_hours_keeps_the_quarter_hours(read):
    times = stamps("2025-09-29", 48, "%Y-%m-%dT%H:%MZ") + stamps("2025-10-01", 96, "%Y-%m-%dT%H:%MZ", "15min")
    prices = read(rows("time,price", times))
    assert prices.values[0].tolist() == [*np.repeat(np.arange(48) + 0.5, 4), *(np.arange(48, 144) + 0.5)]
    assert any("changes from 60 to 15 minutes at 2025-10-01 00:00Z" in note for note in prices.notes)
    assert read(rows("time,price", times), end="2025-10-01").timeline.step_minutes == 60


@pytest.mark.parametrize("seed", range(16))
def test_local_times_around_any_clock_change_come_back_in_order(read, seed):
    random = np.random.default_rng(seed)
    zone, days = [
        ("Europe/Berlin", ["2024-03-30", "2024-10-26"]),
        ("Europe/Dublin", ["2021-03-27", "2021-10-30"]),
        ("America/New_York", ["2023-03-11", "2023-11-04"]),
        ("Australia/Adelaide", ["2024-04-06", "2024-10-05"]),
    ][seed % 4]
    step = int(random.choice([15, 30, 60]))
    times = pd.date_range(days[random.integers(2)], periods=3 * 1440 // step, freq=f"{step}min", tz=zone)
    form = str(random.choice(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M"]))
    values = random.normal(50, 900, len(times)).round(2)
    separator, mark = [(",", "."), (";", ","), ("\t", ","), ("|", ".")][random.integers(4)]
    lines = [
        f"{time}{separator}{str(value).replace('.', mark)}"
        for time, value in zip(times.strftime(form), values, strict=True)
    ]
    prices = read([f"time{separator}price", *lines[:: random.choice([1, -1])]], timezone=zone)
    assert (prices.timeline.start, prices.timeline.step_minutes) == (times[0], step)
    np.testing.assert_array_equal(prices.values[0], values)


@pytest.mark.parametrize("seed", range(5))
def test_rows_with_offsets_may_come_in_any_order(read, seed):
    header, *lines = rows("time,price", stamps("2024-10-27", 40, "%Y-%m-%dT%H:%M%z", "15min", "Europe/Paris"))
    prices = read([header, *np.random.default_rng(seed).permutation(lines)])
    assert prices.values[0].tolist() == [index + 0.5 for index in range(40)]
