"""Backtests that see no future: profit, tail and time at two limits, and with and without reserves."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from scenarios.reader import PriceSource, read_prices

HISTORY_DAYS = 28
LIMITS = (0, 500)
SYNTHETIC_DAYS = 365
RESERVES = {"regup": "up", "regdn": "down"}
RESERVE_DAYS = 60


def write_study(prices: Path | None, folder: Path, *, reserves: bool) -> Path:
    source = "synthetic = true" if prices is None else f"file = {json.dumps(str(prices.resolve()))}"
    products = "".join(
        f'[reserves.{name}]\ndirection = "{way}"\nduration_hours = 1\n' for name, way in RESERVES.items()
    )
    study = folder / f"{prices.stem if prices else 'synthetic'}{'-reserves' * reserves}.toml"
    study.write_text(
        '[model]\nkind = "bess"\nnetting = true\ndeliverable_day_ahead = true\n'
        '[stages]\nfirst_stage_market = "DA"\n'
        f'[prices]\n{source}\n[scenarios]\nsampler = "history"\n[risk]\nalpha = 0.9\n{products * reserves}'
    )
    return study


def backtest(study: Path, days: int, limit: float, ranks: int) -> dict[str, Any]:
    """Print one run's row."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher = [mpiexec, "-n", str(ranks)] if ranks > 1 else []
    out = study.with_name(f"{study.stem}-{days}-days-limit-{limit}")
    flags = f"--forecast-days {HISTORY_DAYS} --days {days} --window-days 1 --intraday stepwise --calibrate"
    words = ["rolling", study, "--actual", study, *flags.split(), f"--cvar-limit={limit}", "--out", out]
    command = [*launcher, sys.executable, "-m", "decomp", *map(str, words), "--overwrite", "--json"]
    started, spent = time.perf_counter(), sum(os.times()[2:4])
    with out.with_suffix(".log").open("w") as log:
        finished = subprocess.run(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log, text=True
        )
    if finished.returncode:
        sys.exit(f"the backtest failed; see {log.name}")
    run = json.loads(finished.stdout)
    profit, (low, high) = run["settled_profit"], run["realised_cvar_interval"]
    print(
        f"{out.name:<42} profit {profit:>9,.0f} = {profit / -run['day_ahead_baseline_cost']:.0%} of "
        "the baseline, "
        f"promised {run['promised_profit'] / profit - 1:+.1%}, worst 10% {run['realised_cvar']:,.0f} "
        f"({low:,.0f} to {high:,.0f}), {run['verdict']}, {len(run['flagged_days'])} days flagged, "
        f"{time.perf_counter() - started:.0f} s, {sum(os.times()[2:4]) - spent:.0f} s of CPU",
        flush=True,
    )
    return run


def whole_days(prices: Path | None) -> int:
    if prices is None:
        return SYNTHETIC_DAYS
    line = read_prices(PriceSource(prices)).timeline
    return line.steps * line.step_minutes // (24 * 60)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=("year", "reserves"))
    parser.add_argument(
        "--prices", type=Path, help="time,DA,ID, and regup,regdn for reserves; default synthetic"
    )
    parser.add_argument(
        "--days", type=int, help=f"default: all after the first {HISTORY_DAYS}, or {RESERVE_DAYS}"
    )
    parser.add_argument(
        "--limits", type=int, nargs="+", metavar="X", help="default: 0 and 500; 500 for reserves"
    )
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("results/trading"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    if args.case == "year":
        study = write_study(args.prices, args.out, reserves=False)
        for limit in args.limits or LIMITS:
            backtest(study, args.days or whole_days(args.prices) - HISTORY_DAYS, limit, args.ranks)
        return
    for limit in args.limits or LIMITS[1:]:
        for reserves in (False, True):
            study = write_study(args.prices, args.out, reserves=reserves)
            run = backtest(study, args.days or RESERVE_DAYS, limit, args.ranks)
            print(
                "  " + ", ".join(f"{source} {-cost:,.0f}" for source, cost in run["cost_by_source"].items())
            )


if __name__ == "__main__":
    main()
