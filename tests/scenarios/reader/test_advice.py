"""Do as each refusal says until the file is read. It must then be read right."""

import pandas as pd
import pytest
from support.price_files import advice_in, cells, counting, curve, market_document, rows, stamps, zipped

from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource, read_prices

DAY, BERLIN = stamps("2024-01-15", 24), {"timezone": "Europe/Berlin"}
HE = "date," + ",".join(f"HE{hour}" for hour in range(1, 25))
SPRING = [HE, f"2024-03-31,{cells(2)},77,{cells(21, 2)}", f"2024-04-01,{cells(24, 23)}"]
WINTER_TIME = [HE, f"2024-03-31,{cells(24)}", f"2024-04-01,{cells(24, 24)}"]
OMIE = [
    "Precios;;27/10/2024;",
    "",
    ";" + ";".join(map(str, range(1, 26))),
    f"Volumen (MWh);{cells(25, 50, ';')}",
    f"Precio A (EUR/MWh);{cells(25, 0, ';')}",
]
SEQUENCE = "<sequence.position>{}</sequence.position>"


def case(content, start, values, settings=None, take=0):
    """`take` is which of the settings offered is true of the file."""
    return content, settings or {}, take, start, values


CASES = {
    "ends, cut at midday": case(
        rows("stamp,price", stamps("2024-01-15 00:05", 150, step="5min")), "2024-01-15", counting(150)
    ),
    "ends, begun at midday": case(
        rows("stamp,price", stamps("2024-01-15 13:00", 36)), "2024-01-15 12:00", counting(36)
    ),
    "starts from 01:00": case(rows("stamp,price", DAY[1:]), "2024-01-15 01:00", counting(23), take=1),
    "customary ends from midnight": case(rows("SETTLEMENTDATE,RRP", DAY), "2024-01-14 23:00", counting(24)),
    "a padded spring day": case(SPRING, "2024-03-30 23:00", counting(47), BERLIN),
    "winter time all year": case(WINTER_TIME, "2024-03-30 23:00", counting(48), BERLIN, take=1),
    "a padded 25th hour": case(
        [*rows("date,hour,price", [f"2024-01-15,{h}" for h in range(1, 25)]), "2024-01-15,25,77"],
        "2024-01-14 23:00",
        counting(24),
        BERLIN,
    ),
    "25 hours of several series": case(OMIE, "2024-10-26 22:00", counting(25)),
    "a missing zone": case(
        rows("stamp,price", stamps("2024-03-31", 23, zone="CET")), "2024-03-30 23:00", counting(23)
    ),
    "a missing zone for ranges": case(
        rows(
            "stamp,price", [f"2024-03-31 {a:02}:00 - {b:02}:00" for a, b in ((0, 1), (1, 3), (3, 4), (4, 5))]
        ),
        "2024-03-30 23:00",
        counting(4),
    ),
    "dates as bare numbers": case(
        rows("a,b,price", [f"20240115,{n}" for n in range(1, 49)]), "2024-01-15", counting(48)
    ),
    "a day from the afternoon": case(
        ["date," + ",".join(stamps("2024-01-01 14:00", 24, "%H:%M")), f"2024-01-15,{cells(24)}"],
        "2024-01-14 14:00",
        counting(24),
        take=1,
    ),
    "numbered blocks": case(
        rows("EFA date,EFA,price", [f"2024-01-15,{n}" for n in range(1, 7)]), "2024-01-14 23:00", counting(6)
    ),
    "a further price within an hour": case(
        ["stamp,price", *(f"{t},4" for t in DAY[:6]), "2024-01-15 02:45,8"], "2024-01-15", [4, 4, 5, 4, 4, 4]
    ),
    "a name that a shell would run": case(
        ["time,node,price", *(f'{t},"$(a) `b` ""c""",{h}.5\n{t},B,9' for h, t in enumerate(DAY))],
        "2024-01-15",
        counting(24),
    ),
    "a label that changes with each row": case(
        ["time,ref,node,price", *(f"{t},r{h}a,A,{h}.5\n{t},r{h}b,B,9" for h, t in enumerate(DAY))],
        "2024-01-15",
        counting(24),
    ),
    "several series with extra stamps": case(
        [
            "end,node,price",
            *(f"{t},A,{h}.5\n{t},B,9" for h, t in enumerate(stamps("2024-01-15 00:05", 12, step="5min"))),
            "2024-01-15 00:07,A,1.5",
            "2024-01-15 00:07,B,9",
        ],
        "2024-01-15",
        counting(12),
    ),
    "two resolutions at once": case(
        market_document(
            curve("2024-01-15", 2, 60, [0.5, 1.5]),
            curve("2024-01-15", 1, 15, [9] * 4),
            curve("2024-01-15 02:00", 4, 60, counting(6)[2:]),
        ),
        "2024-01-15",
        counting(6),
    ),
    "two auctions, one of which changes its step": case(
        market_document(
            curve("2024-01-15", 2, 60, [0.5, 1.5], SEQUENCE.format(1)),
            curve("2024-01-15", 2, 30, [9] * 4, SEQUENCE.format(2)),
            curve("2024-01-15 02:00", 1, 30, [2.5, 3.5], SEQUENCE.format(1)),
            curve("2024-01-15 02:00", 1, 30, [9] * 2, SEQUENCE.format(2)),
        ),
        "2024-01-15",
        [0.5, 0.5, 1.5, 1.5, 2.5, 3.5],
    ),
    "two kinds of file": case(
        zipped(
            {
                f"{kind}_2024011{d}.csv": rows(
                    f"time,{kind}", stamps(f"2024-01-1{d}", 24), first=24 * (d - 5)
                )
                for kind in ("load", "price")
                for d in (5, 6)
            }
        ),
        "2024-01-15",
        counting(48),
    ),
    "two areas in daily files": case(
        zipped(
            {
                f"{area}_2024011{d}.csv": rows(
                    "time,price", stamps(f"2024-01-1{d}", 24), first=24 * (d - 5) + more
                )
                for area, more in (("NO1", 0), ("NO2", 99))
                for d in (5, 6)
            }
        ),
        "2024-01-15",
        counting(48),
    ),
    "two areas in folders": case(
        zipped(
            {
                f"{area}/2024011{d}.csv": rows(
                    "time,price", stamps(f"2024-01-1{d}", 24), first=24 * (d - 5) + more
                )
                for area, more in (("north", 0), ("south", 99))
                for d in (5, 6)
            }
        ),
        "2024-01-15",
        counting(48),
    ),
    "a revised file": case(
        zipped({"a.csv": rows("time,price", DAY, first=50), "b.csv": rows("time,price", DAY)}),
        "2024-01-15",
        counting(24),
        take=1,
    ),
    "an unknown ending": case(zipped({"prices.out": rows("time,price", DAY)}), "2024-01-15", counting(24)),
    "an empty time beside a time of change": case(
        rows("time,updated,price", [f",{t}" for t in DAY]), "2024-01-15", counting(24)
    ),
    "a gap": case(rows("time,price", DAY)[:5] + rows("time,price", DAY)[6:], "2024-01-15", counting(24)),
    "an empty end": case([*rows("time,price", DAY[:5]), f"{DAY[5]},"], "2024-01-15", counting(5), take=1),
    "day or month": case(
        rows("time,price", stamps("2024-02-01", 24, "%d/%m/%Y %R")), "2024-02-01", counting(24)
    ),
    "several columns": case(rows("time,count,north", [f"{t},7" for t in DAY]), "2024-01-15", counting(24)),
    "a value taken for a column": case(
        ["time,node,price", *(f"{t},A,{h}.5\n{t},B,9" for h, t in enumerate(DAY))],
        "2024-01-15",
        counting(24),
        {"column": "A"},
    ),
    "an hour under an unknown header": case(
        rows("date,x,price", [f"2024-01-15,H{h}" for h in range(1, 25)]), "2024-01-15", counting(24)
    ),
}


@pytest.mark.parametrize(("content", "settings", "take", "start", "values"), CASES.values(), ids=CASES)
def test_following_the_advice_reads_the_file_right(read, content, settings, take, start, values):
    settings, messages = dict(settings), []
    for _ in range(3):
        try:
            prices = read(content, **settings)
            break
        except PriceDataError as refusal:
            messages.append(str(refusal))
            offered = list(advice_in(messages[-1]))
            assert offered, messages
            if "In place of column" in messages[-1]:
                del settings["column"]
            settings.update([offered[take]])
    else:
        pytest.fail("\n".join(messages))
    assert messages
    assert (prices.timeline.start, prices.values[0].tolist()) == (pd.Timestamp(start, tz="UTC"), values), (
        messages
    )


@pytest.mark.parametrize("day", ["2024-01-15", "2024-07-15"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Chicago", "Australia/Brisbane", "UTC"])
def test_a_file_without_a_zone_is_not_read_as_utc_beside_one_with_offsets(write, day, zone):
    zoned = PriceSource(write(rows("time,price", stamps(day, 24, "%FT%R%z", zone=zone)), "da.csv"))
    naive = write(rows("time,price", stamps(day, 24)), "id.csv")
    with pytest.raises(PriceDataError, match=r"id\.csv: the times of ID name no time zone") as refusal:
        read_prices({"DA": zoned, "ID": PriceSource(naive)})
    prices = read_prices({"DA": zoned, "ID": PriceSource(naive, **dict(advice_in(str(refusal.value))))})
    assert prices.values.tolist() == [counting(24)] * 2
