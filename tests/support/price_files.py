"""Write synthetic price files. Most list 0.5, 1.5, 2.5, ... in time order, so any misplaced row shows."""

import io
import re
import shlex
import tomllib
import zipfile

import pandas as pd

_TEXT = r'"(?:[^"\\]|\\.)*"'
_ADVICE = re.compile(
    rf"(\w+ = (?:{_TEXT}|\{{ {_TEXT} = {_TEXT} \}})) \((--[\w-]+ (?:\"[^\"]*\"|'.*?'|[^ )]+))\)"
)


def advice_in(message):
    """Each setting that a message offers, having checked that its two spellings say the same."""
    for key, flag in _ADVICE.findall(message):
        ((name, value),) = tomllib.loads(key).items()
        spelled = "=".join(*value.items()) if name == "where" else value
        assert shlex.split(flag) == [f"--{name.replace('_', '-')}", spelled]
        yield name, value


def counting(count):
    return [index + 0.5 for index in range(count)]


def rows(header, times, separator=",", first=0):
    return [*header.split("\n"), *(f"{time}{separator}{index}.5" for index, time in enumerate(times, first))]


def cells(count, first=0, separator=","):
    return separator.join(f"{index}.5" for index in range(first, first + count))


def stamps(start, count, form="%Y-%m-%d %H:%M", step="h", zone=None):
    return list(pd.date_range(start, periods=count, freq=step, tz=zone).strftime(form))


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, "\n".join(content) if isinstance(content, list) else content)
    return packed.getvalue()


def curve(start, hours, minutes, points, labels="<curveType>A01</curveType>"):
    """One of ENTSO-E's time series. `points` maps positions to prices, or lists a price for each."""
    start = pd.Timestamp(start)
    points = points if isinstance(points, dict) else dict(enumerate(points, 1))
    return (
        f"<TimeSeries><mRID>{start:%d}</mRID><currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name>{labels}<Period><timeInterval>"
        f"<start>{start:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{start + pd.Timedelta(hours=hours):%Y-%m-%dT%H:%MZ}</end>"
        f"</timeInterval><resolution>PT{minutes}M</resolution>"
        + "".join(
            f"<Point><position>{at}</position><price.amount>{p}</price.amount></Point>"
            for at, p in points.items()
        )
        + "</Period></TimeSeries>"
    )


def market_document(*curves):
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n'
        '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16">'
        f"<createdDateTime>2024-06-01T10:00:00Z</createdDateTime>{''.join(curves)}</Publication_MarketDocument>"
    )


def assert_counts_up(prices, start, minutes, count):
    assert (prices.timeline.start, prices.timeline.step_minutes) == (pd.Timestamp(start, tz="UTC"), minutes)
    assert prices.values[0].tolist() == [index + 0.5 for index in range(count)]
