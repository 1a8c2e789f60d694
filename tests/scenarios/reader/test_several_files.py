import gzip
import io
import json

import pandas as pd
import pytest
from support.price_files import assert_counts_up, curve, market_document, rows, stamps, zipped

from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource, files, read_prices

START = "2024-01-15"


def day(index, count=24):
    return rows("time,price", stamps(f"2024-01-{15 + index}", count), first=24 * index)


def book(*days):
    with pd.ExcelWriter(stream := io.BytesIO()) as writer:
        for index in days:
            pd.read_csv(io.StringIO("\n".join(day(index)))).to_excel(
                writer, sheet_name=f"S{index}", index=False
            )
    return stream.getvalue()


def hours(index):
    return rows("hour,price", range(1, 25), first=24 * index)


def prices_of(index):
    return [24 * index + hour + 0.5 for hour in range(24)]


SETS = {
    "days": {"b.csv": day(0), "a.csv": day(1)},
    "subfolders": {"2024/01/15.csv": day(0), "2024/01/16.csv.gz": gzip.compress("\n".join(day(1)).encode())},
    "among other files": {
        "15.csv": day(0),
        "16.csv": day(1),
        "README.txt": "Synthetic.",
        "empty.csv": "",
        ".hidden.csv": day(3),
        "~$book.xlsx": "x",
        "a.pdf": "x",
        "about.json": '{"a": 1}',
    },
    "overlapping": {"15.csv": day(0, 30), "16.csv": day(1), "16 (1).csv": day(1)},
    "each with a footer": {"15.csv": [*day(0), "end"], "16.csv": [*day(1), "end"]},
    "a column more and another order": {
        "15.csv": day(0),
        "16.csv": [",".join(["x", *line.split(",")[::-1]]) for line in day(1)],
    },
    "dates in the names": {"spot_20240115.csv": hours(0), "spot_2024-01-16.csv": hours(1)},
    "a row in each": {f"{at}.csv": [day(0)[0], line] for at, line in enumerate(day(0, 48)[1:])},
    "archives": {"15.zip": zipped({"in.zip": zipped({"15.csv": day(0)})}), "16.xlsx": book(1)},
    "documents": {
        f"{at}.xml": market_document(curve(f"2024-01-{15 + at}", 24, 60, prices_of(at))) for at in (0, 1)
    }
    | {"2.xml": "<Acknowledgement/>"},
    "answers": {
        f"{at}.json": json.dumps({"t": stamps(f"2024-01-{15 + at}", 24), "price": prices_of(at)})
        for at in (0, 1)
    },
}


@pytest.fixture
def folder(tmp_path, write):
    def folder(contents):
        for name, content in contents.items():
            (tmp_path / "in [1]" / name).parent.mkdir(parents=True, exist_ok=True)
            write(content, f"in [1]/{name}")
        return tmp_path / "in [1]"

    return folder


@pytest.mark.parametrize("contents", SETS.values(), ids=SETS)
def test_a_folder_or_archive_is_one_series(folder, read, contents):
    assert_counts_up(read_prices(PriceSource(folder(contents))), START, 60, 48)
    assert_counts_up(read(zipped(contents)), START, 60, 48)


def test_patterns_and_lists(folder):
    place = folder({"da_15.csv": day(0), "da_16.csv": day(1), "id_15.csv": day(0, 5)[:1] + day(3)[1:]})
    for data in (place / "da_*.csv", f"{place}/**/da_1[56].csv", [place / "da_16.csv", place / "da_15.*"]):
        assert_counts_up(read_prices(PriceSource(data)), START, 60, 48)
    with pytest.raises(PriceDataError, match="no file matches this pattern"):
        read_prices(PriceSource(place / "rt_*.csv"))


def test_an_unfinished_day_of_end_stamps_follows_the_whole_one(folder):
    times = stamps("2024-01-15 01:00", 30)
    place = folder(
        {"15.csv": rows("stamp,price", times[:24]), "16.csv": rows("stamp,price", times[24:], first=24)}
    )
    assert_counts_up(read_prices(PriceSource(place)), START, 60, 30)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ({"15.csv": day(0), "17.csv": day(2)}, "missing for 24 steps starting 2024-01-16"),
        ({"15.csv": day(0), "16.csv": [*day(1)[:3], "2024-01-16 02:00,x"]}, "line 4 of '16.csv': 'x'"),
        ({"15.csv": day(0), "16.csv": "<html>Sign in</html>"}, "16.csv: this is HTML"),
        ({"15.csv": day(0), "16.zip": zipped({"16.csv": day(1)})[:-30]}, "16.zip: the file is damaged"),
        ({"a.pdf": "x"}, "the folder has no CSV"),
        (
            {"a.zip": zipped({"b.zip": zipped({"c.zip": zipped({"d.zip": zipped({"e.csv": day(0)})})})})},
            "3 deep",
        ),
    ],
)
def test_a_fault_names_its_file(folder, contents, message):
    with pytest.raises(PriceDataError, match=message):
        read_prices(PriceSource(folder(contents)))


@pytest.mark.parametrize("sheet", ["S0", "a.xlsx/S0", "s[0]"])
def test_a_sheet_is_found_within_an_archive(read, sheet):
    assert_counts_up(read(zipped({"a.xlsx": book(0, 1), "b.xlsx": book(2)}), sheet=sheet), START, 60, 24)


def test_the_size_limit_holds_for_all_files_together(folder, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(PriceDataError, match="unpacked bytes exceed the limit of 1,000"):
        read_prices(PriceSource(folder({f"{at}.zip": zipped({"a.csv": day(at)}) for at in (0, 1)})))


def test_a_file_whose_price_has_another_unit_is_not_passed_over(folder):
    place = folder({"15.csv": day(0), "16.csv": ["time,price (ct/kWh)", *day(1)[1:]]})
    with pytest.raises(PriceDataError, match="different columns"):
        read_prices(PriceSource(place, column="price"))
