"""Size a factory's battery under a demand charge, with each year of a price file as a scenario.

The load, the tariff and the costs are made up.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from harness import CAP, SOLVE, Bench

from scenarios.reader import PriceSource, read_prices

STUDY = """
[model]
kind = "bess"
import_limit_mw = 20
export_limit_mw = 0
import_fee_per_mwh = 15
demand_charge_per_mw_month = 15_000
lifetime_years = 15
discount_rate = 0.08
power_capex_per_mw = 150_000
max_power_mw = 10
energy_capex_per_mwh = 180_000
max_energy_mwh = 40

[prices]
file = {prices}
timezone = {timezone}
markets = ["DA"]

[series.load]
file = "years-load.csv"

[scenarios]
sampler = "years"

[risk]
alpha = 0.8
on = "total"
"""


def made_up_load(times: pd.DatetimeIndex) -> pd.Series:
    """6 MW at night and 13 on working afternoons, with cooling in summer, and no two years alike."""
    hour, day = times.hour.to_numpy(), times.day_of_year.to_numpy()
    working = np.exp(-0.5 * ((hour - 13) / 4.5) ** 2) * (times.day_of_week < 5)
    cooling = 1 + 0.15 * np.exp(-0.5 * ((day - 200) / 35) ** 2)
    noise = np.convolve(np.random.RandomState(0).standard_normal(len(times)), np.ones(4) / 2, "same")
    load = (6 + 7 * working) * cooling * np.exp(0.05 * noise)
    return pd.Series(load.round(3), times.tz_convert("UTC").rename("time"), name="load")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prices", type=Path, required=True, help="several whole years")
    parser.add_argument("--timezone", default="UTC", help="the clock on which their years begin")
    parser.add_argument("--limit", action="append", default=[], help="a CVaR limit to run as well")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    args = parser.parse_args()
    bench, prices = Bench(args.prices, args.out, CAP, None, sys.executable), str(args.prices.resolve())
    read = read_prices(PriceSource(prices, timezone=args.timezone))
    made_up_load(read.timeline.times(read.zone)).to_csv(args.out / "years-load.csv")
    study = args.out / "years.toml"
    study.write_text(STUDY.format(prices=json.dumps(prices), timezone=json.dumps(args.timezone)))
    for limit in ("none", *args.limit):
        run = bench.timed(study, f"auto-{limit}", 2, [*SOLVE, f"--cvar-limit={limit}"], CAP)
        print(f"  by {run.get('method')}: {run.get('design')}")


if __name__ == "__main__":
    main()
