"""The flags for a market's rules, which `rolling`, `backtest` and `bid` share."""

import argparse

from decomp.trading.settings import GATE_HOURS


def add_market_rules(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--gate-hours",
        type=float,
        metavar="H",
        help=f"DA trades are fixed H hours early; default {GATE_HOURS}",
    )
    parser.add_argument(
        "--id-delay", type=int, metavar="MINUTES", help="an ID price is known this long after its step starts"
    )
    parser.add_argument("--timezone", metavar="TZ", help="the market's clock, such as America/New_York")
