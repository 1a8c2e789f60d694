"""XML, JSON and files of several tables."""

import json

import pandas as pd
import pytest
from support.price_files import assert_counts_up, curve, market_document, stamps

from scenarios.errors import PriceDataError
from scenarios.reader.formats import records, xml

START = "2024-01-15 00:00"
TIMES = stamps(START, 25, "%FT%RZ")
UNIX = [1705276800 + 3600 * hour for hour in range(25)]
PRICES = [hour + 0.5 for hour in range(24)]
RECORDS = [{"time": time, "value": price} for time, price in zip(TIMES, PRICES, strict=False)]
FRAME = pd.DataFrame({"price": PRICES}, index=pd.to_datetime(TIMES[:24]))
HOLDS = "<curveType>A03</curveType>"

SHAPES = {
    "records": (RECORDS, {}),
    "lines": ("\n".join(map(json.dumps, RECORDS)), {}),
    "pages": (json.dumps(RECORDS[:12]) + json.dumps(RECORDS[12:]), {}),
    "wrapped": ({"total": 24, "start": TIMES[0], "result": {"version": 3, "records": RECORDS}}, {}),
    "two lists": ({"data": {"homes": [{"today": RECORDS[:20], "tomorrow": RECORDS[20:]}]}}, {}),
    "days with a start": ([{"start": TIMES[at], "rows": RECORDS[at : at + 12]} for at in (0, 12)], {}),
    "areas within records": (
        {
            "deliveryDateCET": "2024-01-15",
            "updatedAt": "2024-01-14T11:12:20.6032491Z",
            "deliveryAreas": ["AA", "BB"],
            "entries": [
                {
                    "deliveryStart": TIMES[h],
                    "deliveryEnd": TIMES[h + 1],
                    "perArea": {"AA": 9, "BB": PRICES[h]},
                }
                for h in range(24)
            ],
            "blocks": [
                {"deliveryStart": TIMES[h], "deliveryEnd": TIMES[h + 8], "mean": {"BB": {"average": 9}}}
                for h in (0, 8, 16)
            ],
        },
        {"column": "BB"},
    ),
    "records within areas": (
        [{"area": "AA", "prices": RECORDS[::-1][:5]}, {"area": "BB", "prices": RECORDS}],
        {"where": {"area": "BB"}},
    ),
    "lists of areas within records": (
        [
            {"time": t, "areas": [{"id": 1, "price": 9}, {"id": 2, "price": p}]}
            for t, p in zip(TIMES, PRICES, strict=False)
        ],
        {"where": {"id": "2"}, "column": "price"},
    ),
    "areas as keys": ({"AA": RECORDS[:13], "BB": RECORDS}, {"sheet": "BB"}),
    "arrays side by side": (
        {"licence": "synthetic", "unix_seconds": UNIX[:24], "price": PRICES, "unit": "EUR / MWh"},
        {},
    ),
    "pairs": (
        {
            "meta": {"created": 1705000000000},
            "series": [[1000 * t, p] for t, p in zip(UNIX, PRICES, strict=False)],
        },
        {},
    ),
    "bare pairs": ([[t, p] for t, p in zip(TIMES, PRICES, strict=False)], {}),
    "keyed by time": (dict(zip(TIMES, PRICES, strict=False)), {}),
    "hours keyed by date": ({"2024-01-15": [{"hour": h + 1, "price": PRICES[h]} for h in range(24)]}, {}),
    "a start and a resolution": (
        {"start": "2024-01-14T23:00-01:00", "resolution": "PT1H", "prices": PRICES},
        {},
    ),
    "numbered points": (
        {
            "start": TIMES[0],
            "end": TIMES[24],
            "resolution": "PT60M",
            "points": [{"position": h + 1, "price": PRICES[h]} for h in range(24)],
        },
        {},
    ),
    "records with lists of remarks": ([{**record, "tags": [{"a": "b"}]} for record in RECORDS], {}),
    "a day's array": ([{"date": "2024-01-15", "prices": PRICES}], {}),
    "a unit in each record": (
        {
            "data": [
                {
                    "start_timestamp": 1000 * UNIX[h],
                    "end_timestamp": 1000 * UNIX[h + 1],
                    "marketprice": str(PRICES[h] / 1000),
                    "unit": "Eur/kWh",
                }
                for h in range(24)
            ]
        },
        {},
    ),
    **{
        f"pandas {orient}": (FRAME.to_json(orient=orient, date_format="iso"), {})
        for orient in ("columns", "index", "split", "table")
    },
    "XML elements": (
        "<r><made>2024-02-01</made>"
        + "".join(f"<Row><Data>20240115</Data><Ora>{h + 1}</Ora><PUN>{h},5</PUN></Row>" for h in range(24))
        + "</r>",
        {},
    ),
    "XML attributes": (
        '<a:r xmlns:a="x">' + "".join(f'<a:p time="{TIMES[h]}">{h}.5</a:p>' for h in range(24)) + "</a:r>",
        {},
    ),
    "curves in any order, one of them twice": (
        market_document(
            *[curve("2024-01-15 12:00", 12, 60, PRICES[12:])] * 2, curve(START, 12, 60, PRICES[:12])
        ),
        {},
    ),
    "a curve in its declared encoding": (
        market_document("<text>Отчёт</text>", curve(START, 24, 60, PRICES))
        .replace("utf-8", "cp1251")
        .encode("cp1251"),
        {},
    ),
    "a curve in UTF-16": (
        market_document(curve(START, 24, 60, PRICES)).replace("utf-8", "utf-16").encode("utf-16"),
        {},
    ),
}


@pytest.mark.parametrize(("content", "settings"), SHAPES.values(), ids=SHAPES)
def test_shapes(read, content, settings):
    prices = read(content if isinstance(content, str | bytes) else json.dumps(content), **settings)
    assert (prices.timeline.start, prices.timeline.step_minutes) == (pd.Timestamp(START, tz="UTC"), 60)
    assert prices.values[0] == pytest.approx(PRICES, abs=1e-12)


def test_a_curve_may_leave_out_repeated_prices(read):
    assert read(market_document(curve(START, 6, 60, {1: 5, 4: -2}, HOLDS))).values.tolist() == [
        [5] * 3 + [-2] * 3
    ]
    assert read(market_document(curve(START, 2, 60, {1: 5}, HOLDS))).values.tolist() == [[5, 5]]
    for document in (curve(START, 6, 60, {1: 5, 4: -2}), curve(START, 6, 60, {2: 5}, HOLDS)):
        with pytest.raises(PriceDataError, match=r"point 1: .*missing"):
            read(market_document(document))


@pytest.mark.parametrize(("before", "after"), [(60, 15), (15, 60), (30, 60)])
def test_resolutions_may_change(read, before, after):
    first, second = list(range(120 // before)), list(range(10, 10 + 120 // after))
    prices = read(
        market_document(curve(START, 2, before, first), curve("2024-01-15 02:00", 2, after, second))
    )
    step = min(before, after)
    expected = [p for p in first for _ in range(before // step)] + [
        p for p in second for _ in range(after // step)
    ]
    assert (prices.timeline.step_minutes, prices.values[0].tolist()) == (step, expected)


def test_entities_are_never_expanded(read, write):
    secret = write("4242", "secret.txt")
    for entity in (f'SYSTEM "{secret.as_uri()}"', '"4242"'):
        document = market_document(curve(START, 2, 60, ["&e;", 1]))
        with pytest.raises(PriceDataError, match="line 2: XML with a DOCTYPE") as refusal:
            read(document.replace("\n", f"\n<!DOCTYPE d [<!ENTITY e {entity}>]>"))
        assert "4242" not in str(refusal.value)


REFUSED = {
    "deep XML": ("<a>" * 100_000, "limit of 32 levels"),
    "deep JSON": ("[" * 33 + "]" * 33, "limit of 32 levels"),
    "very deep JSON": ("[" * 100_000, "limit of 32 levels"),
    "XML cut short": (market_document(curve(START, 2, 60, [1, 2]))[:-40], "line 2, column .*cut short"),
    "JSON below a comment": ("// exported\n" + json.dumps(RECORDS), "line 1, column 1: the JSON"),
    "JSON cut short": (json.dumps(RECORDS)[:-9], "line 1, column .*cut short"),
    "an answer without data": (
        "<Acknowledgement><Reason><code>999</code><text>No matching data</text></Reason></Acknowledgement>",
        "'No matching data'",
    ),
    "an error from a service": ('{"error": "The key has expired"}', "'The key has expired'"),
    "a position too far": (market_document(curve(START, 2, 60, {1: 1, 3: 2})), "point 2: position '3'"),
    "no resolution": (market_document(curve(START, 2, 0, [1])), "resolution 'PT0M'"),
    "a century of minutes": (market_document(curve(START, 876_000, 1, [1], HOLDS)), "limit of 1,100,000"),
    "half a character": (
        json.dumps([*RECORDS, {"time": TIMES[24], "value": "\ud800"}]),
        "record 25: ",
    ),
    "null": (json.dumps([{**RECORDS[0], "value": None}, *RECORDS[1:]]), "record 1: .*missing"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals(read, content, message):
    with pytest.raises(PriceDataError, match=rf"prices\.csv.*{message}"):
        read(content)


def test_size_is_limited(read, monkeypatch):
    for module, content in (
        (records, json.dumps(RECORDS)),
        (xml, market_document(curve(START, 24, 60, PRICES))),
    ):
        monkeypatch.setattr(module, "MAX_DOCUMENT_BYTES", 500)
        with pytest.raises(PriceDataError, match="limit of 500"):
            read(content)


@pytest.mark.parametrize("separator", [",", ";"])
def test_a_file_of_several_tagged_tables(read, separator):
    times = stamps("2024-01-15 00:05", 6, '"%Y/%m/%d %H:%M:%S"', "5min")
    lines = [
        "C,SYNTHETIC,2024/01/15,00:30:00",
        "I,DISPATCH,CASE,1,SETTLEMENTDATE,RUNNO",
        *(f"D,DISPATCH,CASE,1,{time},1" for time in times),
        "I,DISPATCH,PRICE,4,SETTLEMENTDATE,REGIONID,RRP",
        *(f"D,DISPATCH,PRICE,4,{time},AA1,{at}.5" for at, time in enumerate(times[:3])),
        "I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,RRP",
        *(f"D,DISPATCH,PRICE,5,{time},1,AA1,{at}.5" for at, time in enumerate(times[2:], 2)),
        "I,DISPATCH,SUM,1,SETTLEMENTDATE,REGIONID,DEMAND,RAISERRP",
        *(f"D,DISPATCH,SUM,1,{time},AA1,5000,1" for time in times),
        'C,"END OF REPORT",26',
    ]
    text = "\n".join(lines).replace(",", separator)
    for settings in ({"column": "RRP"}, {"sheet": "DISPATCH PRICE"}):
        assert_counts_up(read(text, **settings), START, 5, 6)
    with pytest.raises(PriceDataError, match=r"line 11 of 'DISPATCH PRICE': 'x'"):
        read(text.replace("1.5", "x"), column="RRP")
