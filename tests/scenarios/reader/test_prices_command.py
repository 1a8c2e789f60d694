import argparse
import json
from dataclasses import fields

import pytest
from support import ROOT
from support.price_files import rows, stamps

from decomp.commands import prices
from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource

BOTH = ["time,node,DA,ID", "2024-01-15 00:00,A,1,10", "2024-01-15 01:00,A,3,30", "2024-01-15 00:00,B,0,0"]


def parsed(*arguments):
    parser = argparse.ArgumentParser()
    prices.add_arguments(parser)
    return parser.parse_args(map(str, arguments))


def test_json_is_alone_on_standard_output(write, capsys):
    assert prices.run(parsed(write(BOTH), "--where", "node=A", "--timezone", "UTC+1", "--json")) == 0
    output = capsys.readouterr()
    summary = json.loads(output.out)
    expected = {
        "steps": 2,
        "step_minutes": 60,
        "start": "2024-01-14T23:00:00+00:00",
        "mean": 2,
        "min": 1,
        "max": 3,
    }
    assert {key: summary[key] for key in expected} == expected
    assert summary["markets"]["ID"]["mean"] == 20
    assert "those of DA" in summary["notes"][-1]
    assert "those of DA" in output.err


def test_scenarios_are_shown_with_their_expected_price(write, capsys):
    listed = [
        f"{name},2024-01-15T0{hour}:00Z,{rest}"
        for name, rest in (("low", "0,.75"), ("high", "8,.25"))
        for hour in (0, 1)
    ]
    prices.run(parsed(write(["scenario,time,DA,probability", *listed])))
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["DA", "2.0000", "0.00", "8.00"] in lines
    assert ["high", "0.25"] in lines


def test_where_needs_a_value(write):
    with pytest.raises(PriceDataError, match="COLUMN=VALUE"):
        prices.run(parsed(write(BOTH), "--where", "node"))


def test_every_setting_is_a_flag_and_is_documented():
    settings = {field.name for field in fields(PriceSource)} - {"data"}
    manual = (ROOT / "docs" / "guides" / "price-files.md").read_text(encoding="utf-8")
    assert settings <= set(vars(parsed("prices.csv")))
    assert [name for name in settings if f"| `{name}` |" not in manual] == []


def test_files_that_a_shell_expanded_are_one_series(write, capsys):
    days = [write(rows("time,price", stamps(f"2024-01-1{day}", 24)), f"{day}.csv") for day in (5, 6)]
    for arguments in (days, [days[0].parent], [days[0].with_name("*.csv")]):
        prices.run(parsed(*arguments, "--json"))
        assert json.loads(capsys.readouterr().out)["steps"] == 48
