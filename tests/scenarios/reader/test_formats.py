import gzip
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource, read_prices, read_scenarios

PLAIN = "time,DA,ID\n2024-01-15 00:00,1.5,-2\n2024-01-15 01:00,1234.25,4\n2024-01-15 02:00,5,6\n"
VALUES = [[1.5, 1234.25, 5], [-2, 4, 6]]
SEMICOLONS = PLAIN.replace(",", ";")
HEADER, BODY = PLAIN.split("\n", 1)

SAVED = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": PLAIN.encode("utf-16-le"),
    "cp1252": ("Börse €\n" + PLAIN).encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "spaces between thousands": SEMICOLONS.replace(".", ",").replace("1234", "1\u00a0234"),
    "quoted thousands": PLAIN.replace("1234.25", '"$1,234.25"'),
    "accountant's minus": PLAIN.replace("-2\n", "(2)\n"),
    "typographic minus": PLAIN.replace("-2\n", "\u22122\n"),
    "separator line": "sep=;\n" + SEMICOLONS,
    "spaces and quotes": PLAIN.replace(",", ", ").replace("1.5", '"1.5"'),
    "title and units": f"Report,,\nMade,2024-02-01,\n,,\n{HEADER}\nUTC,EUR/MWh,EUR/MWh\n{BODY}",
    "totals and remarks": PLAIN + ",,\nTotal,1240.75,8\nSource: synthetic\n",
    "pasted together": PLAIN.replace("-2\n", f"-2\n\n{HEADER}\n"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "other header case": PLAIN.replace(HEADER, "Time , da (EUR/MWh),Id"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_ways_to_save_a_file(read, content):
    prices = read(content)
    assert prices.values.tolist() == VALUES
    assert prices.timeline.start == pd.Timestamp("2024-01-15", tz="UTC")


@pytest.mark.parametrize(
    ("header", "settings", "factor"),
    [
        ("price [EUR/kWh]", {}, 1000),
        ("Preis ct/kWh", {}, 10),
        ("pris (öre/kWh)", {}, 10),
        ("price_eur_per_kwh", {}, 1000),
        ("price ($/MWh)", {}, 1),
        ("price", {"unit": "kwh"}, 1000),
    ],
)
def test_prices_are_converted_to_mwh(read, header, settings, factor):
    prices = read([f"time,{header}", "2024-01-15T00:00Z,0.25", "2024-01-15T01:00Z,2"], **settings)
    assert prices.values.tolist() == [[0.25 * factor, 2 * factor]]
    assert any("per MWh" in note for note in prices.notes) == (factor != 1)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def day_sheet(day, first_price):
    hours = [time(hour) for hour in range(1, 24)] + [timedelta(hours=24)]
    return [["Synthetic"], [], ["Date", "Hour Ending", "Price"]] + [
        [date(2024, 1, day), hour, first_price + index] for index, hour in enumerate(hours)
    ]


def test_sheets_with_the_same_columns_are_one_table(tmp_path):
    sheets = {"Notes": [["Read me"]], "B": day_sheet(16, 24), "A": day_sheet(15, 0)}
    prices = read_prices(PriceSource(workbook(tmp_path / "book.xlsx", sheets)))
    assert prices.values[0].tolist() == list(range(48))
    assert prices.timeline.start == pd.Timestamp("2024-01-15", tz="UTC")


def test_sheets_for_the_same_times_need_a_choice(tmp_path):
    path = workbook(tmp_path / "book.xlsx", {"North": day_sheet(15, 0), "South": day_sheet(15, 100)})
    with pytest.raises(PriceDataError, match=r"row 4 of 'South'.*--sheet North"):
        read_prices(PriceSource(path))
    assert read_prices(PriceSource(path, sheet="south")).values[0, 0] == 100
    with pytest.raises(PriceDataError, match="Did you mean 'South'"):
        read_prices(PriceSource(path, sheet="Suth"))


def test_typed_numbers_beside_text_with_decimal_commas(tmp_path):
    rows = [["time", "price"], [datetime(2024, 1, 15), 1.234], [datetime(2024, 1, 15, 1), "2,5"]]
    assert read_prices(PriceSource(workbook(tmp_path / "b.xlsx", {"S": rows}))).values.tolist() == [
        [1.234, 2.5]
    ]


def test_a_zip_archive_of_days(tmp_path):
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for day in (15, 16):
            lines = [f"2024-01-{day} {hour:02}:00,{(day - 15) * 24 + hour}" for hour in range(24)]
            archive.writestr(f"{day}.csv", "\n".join(["time,price", *lines]))
    assert read_prices(PriceSource(tmp_path / "days.zip")).values[0].tolist() == list(range(48))


@pytest.mark.parametrize("form", ["index", "column", "parquet"])
def test_frames_keep_their_zone_and_every_digit(tmp_path, form):
    times = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Berlin")
    values = [1 / 3, 1.234, -2e-9, 980, 1e6]
    data = pd.DataFrame({"DA": values}, index=times)
    if form == "column":
        data = data.reset_index(names="time")
    if form == "parquet":
        data.to_parquet(data := tmp_path / "prices.parquet")
    prices = read_prices(PriceSource(data))
    assert prices.values.tolist() == [values]
    assert (prices.timeline.start, prices.notes) == (times[0], ())


def test_nan_in_a_frame_names_its_row():
    frame = pd.DataFrame({"DA": [1, None, 3]}, index=pd.date_range("2024-01-15", periods=3, freq="h"))
    with pytest.raises(PriceDataError, match=r"the DataFrame, row 2: .* 2024-01-15 01:00Z"):
        read_prices(PriceSource(frame))


@pytest.mark.parametrize("decimal", [None, ",", "."])
def test_typed_prices_read_like_their_text(decimal):
    """Doubles skip the text, unless a gap is among them. Neither may change a digit or a message."""
    exact = [0.1 + 0.2, 1.234, -1e-7, 5.0, 2 / 3]
    frame = pd.DataFrame({"time": pd.date_range("2024-01-15", periods=5, freq="h", tz="UTC"), "DA": exact})
    padded = pd.concat([frame, pd.DataFrame({"DA": [float("nan")]})], ignore_index=True)
    for table in (frame, padded):
        assert read_prices(PriceSource(table, decimal=decimal)).values.tolist() == [exact]
        with pytest.raises(PriceDataError, match=r"row 3: '1e\+20' in column 'DA' is too large"):
            read_prices(PriceSource(table.replace({"DA": {-1e-7: 1e20}}), decimal=decimal))


def test_a_column_of_doubles_can_select_rows():
    times = pd.date_range("2024-01-15", periods=2, freq="h", tz="UTC").repeat(2)
    frame = pd.DataFrame({"time": times, "node": [7.0, 8.5] * 2, "DA": [1.0, 2.0, 3.0, 4.0]})
    assert read_prices(PriceSource(frame, where={"node": "7"})).values.tolist() == [[1, 3]]


@pytest.mark.parametrize(("name", "market"), [(None, "DA"), ("ID", "ID")])
def test_a_series_is_one_column(name, market):
    series = pd.Series([1.5, 2.5], pd.date_range("2024-01-15", periods=2, freq="h", tz="UTC"), name=name)
    prices = read_prices(PriceSource(series))
    assert (prices.timeline.markets, prices.values.tolist()) == ((market,), [[1.5, 2.5]])


@pytest.mark.parametrize(
    ("header", "offset", "setting", "zone"),
    [
        ("time", "Z", "Europe/Berlin", "Europe/Berlin"),
        ("time (CET)", "", None, "Europe/Brussels"),
        ("time", "-06:00", None, "America/Chicago"),
        ("time", "+05:30", None, "UTC+05:30"),
        ("time", "", None, "UTC"),
    ],
)
def test_prices_keep_their_own_clock(write, header, offset, setting, zone):
    lines = [f"scenario,{header},DA", *(f"a,2024-01-15T0{hour}:00{offset},1" for hour in range(3))]
    source = PriceSource(write(lines), timezone=setting)
    assert str(read_prices(source).zone) == str(read_scenarios(source).zone) == zone
