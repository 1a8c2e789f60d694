"""Synthetic look-alikes of operators' files, with their right readings."""

from pathlib import Path

import pandas as pd
import pytest

from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource, read_prices

NEW_YORK, LONDON = {"timezone": "America/New_York"}, {"timezone": "Europe/London"}
BERLIN = {"timezone": "Europe/Berlin"}
NEM = {"column": "RRP", "timezone": "UTC+10"}
ZONE_A = {"where": {"column 1": "Precio zona A (EUR/MWh)"}, "timezone": "Europe/Madrid"}
PROVIDER_A = {"where": {"column 2": "PROVA"}, "column": "column 5", **LONDON}
DOWNLOADS = {
    "mms_idc_rows.csv": ({"where": {"REGIONID": "AA1"}, **NEM}, "2024-05-13 14:00", 96, 30, 57.3703),
    "rt_extra_dispatch_stamps.csv": (
        {"column": "LBMP", "where": {"Name": "ZONEA"}, **NEW_YORK},
        "2024-05-14 04:00",
        576,
        5,
        57.8388,
    ),
    "hour_25_several_series.txt": (ZONE_A, "2024-10-26 22:00", 25, 60, 64.7836),
    "workbook_in.zip": (
        {"where": {"Point": "HUB_A"}, "timezone": "America/Chicago"},
        "2024-05-14 05:00",
        48,
        60,
        62.8481,
    ),
    "four_hour_blocks_clock_change.csv": (LONDON, "2024-03-29 23:00", 71, 60, 48.6),
    "padded_spring_day.csv": (NEW_YORK, "2024-03-11 04:00", 48, 60, 58.8154),
    "headerless_yyyymmdd_period.csv": (PROVIDER_A, "2024-05-13 23:00", 96, 30, 58.3194),
    "end_stamps_cut_midday.csv": (NEM, "2024-05-13 14:00", 122, 30, 62.29),
    "entsoe_style.xml": ({}, "2024-05-13 22:00", 48, 60, 55.4046),
    "auction_with_previous_evening.txt": (ZONE_A, "2024-05-13 22:00", 24, 60, 57.65),
    "ranges_to_24_25.json": ({"column": "PCB", **BERLIN}, "2024-10-26 22:00", 25, 60, 58.264),
    "day_columns_without_year.xlsx": (
        {"where": {"column 2": "EUR/MWh"}, **BERLIN},
        "2024-05-13 22:00",
        72,
        60,
        59.9296,
    ),
    "second_table_below.xlsx": (
        {"where": {"section": "Auction prices (EUR/MWh)"}, **BERLIN},
        "2024-05-13 22:00",
        48,
        60,
        59.2819,
    ),
    "date_in_header_corner.xlsx": (
        {"where": {"section": "Market Clearing Price"}, **BERLIN},
        "2024-05-13 22:00",
        24,
        60,
        57.13375,
    ),
    "last_trade_stamp.csv": ({"column": "Average Price", **BERLIN}, "2024-05-13 22:00", 48, 60, 60.1821),
    "stray_dates_beside_table.xlsx": (
        {"column": "Market Price", "timezone": "Australia/Darwin"},
        "2024-05-13 14:30",
        24,
        60,
        60.0025,
    ),
    "records.json": ({}, "2024-05-13 22:00", 48, 60, 55.4046),
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_download(name):
    settings, start, steps, minutes, mean = DOWNLOADS[name]
    source = PriceSource(Path(__file__).with_name("downloads") / name, **settings)
    prices = read_prices(source, start="2024-03-11" if name.startswith("padded") else None)
    timeline = prices.timeline
    assert (timeline.start, timeline.steps, timeline.step_minutes) == (
        pd.Timestamp(start, tz="UTC"),
        steps,
        minutes,
    )
    assert prices.values.mean() == pytest.approx(mean, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "settings", "part"),
    [
        ("dollar_cell_references.xlsx", {}, "save it again as xlsx or CSV"),
        ("date_in_header_corner.xlsx", {}, '--where "section=Market Clearing Price"'),
        *(
            ("second_table_below.xlsx", {"duplicates": rule}, "Auction volumes")
            for rule in (None, "last", "mean")
        ),
    ],
)
def test_refused_download(name, settings, part):
    with pytest.raises(PriceDataError, match=part):
        read_prices(PriceSource(Path(__file__).with_name("downloads") / name, **settings))
