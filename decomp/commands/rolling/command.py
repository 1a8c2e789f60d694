"""`decomp rolling` and `decomp.rolling`."""

import argparse
from os import PathLike

import numpy as np

from decomp.commands import arguments
from decomp.commands.rolling.backtest import Backtest, sum_up
from decomp.commands.rolling.core import Day, Operator
from decomp.commands.rolling.prices import ActualLike, leaks
from decomp.commands.rolling.setup import MOST_WINDOW_DAYS, battery_windows, identity, setup_notes
from decomp.commands.rolling.windows import BatteryWindows
from decomp.output.console import aligned, answer, money, tell, with_notes
from decomp.output.folder import write_table
from decomp.output.sweep_store import Ledger, open_sweep
from decomp.runtime.errors import DecompError, InputError
from decomp.runtime.ranks import world
from decomp.runtime.stopping import Stopped
from decomp.study.study import StudyLike, as_study, study_facts

HELP = "re-optimise a battery every day, and settle each day against prices that the plan did not know"


def rolling(
    study: StudyLike,
    *,
    days: int,
    window_days: int,
    actual: ActualLike | None = None,
    forecast_days: int | None = None,
    wrap: bool = False,
    method: str = "auto",
    cvar_limit: float | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Backtest:
    """Each day, plan `window_days` ahead, commit the day's DA trades, and settle the day.

    `actual` is a price file, a DataFrame or a study; without it a drawn scenario comes true. The CVaR limit
    applies to each window's cost. Under MPI, call this on every rank.
    """
    loaded = as_study(study, cvar_limit)
    windows = battery_windows(loaded, days, window_days, actual, wrap, forecast_days)
    operator = Operator(
        windows=windows,
        alpha=loaded.alpha,
        cvar_limit=loaded.cvar_limit,
        method=method,
        gap=gap,
        time_limit=time_limit,
    )
    settings = {
        "alpha": loaded.alpha,
        "cvar_limit": loaded.cvar_limit,
        "window_days": int(window_days),
        "forecast_days": forecast_days and int(forecast_days),
        "wrap": bool(wrap),
        "settlement": "drawn" if actual is None else "actual",
    }
    folder, ledger = open_sweep(
        out, "rolling", identity(windows) | settings, overwrite=overwrite, resume=resume
    )
    warnings = leaks(windows.outlook, windows.actual) if windows.actual else []
    finished = _kept_days(ledger, windows, days) if ledger else []
    say = tell if progress else lambda message: None
    for message in [*warnings, *([f"continuing after day {len(finished)}"] if finished else [])]:
        say(message)
    hindsight = stopped = None
    try:
        for day in operator.days(finished, days):
            if ledger is not None:
                ledger.keep(_name(len(finished)), day)
            finished.append(day)
            say(_progress_line(day, days))
        hindsight = operator.hindsight(finished)
    except Stopped as stop:
        stopped = str(stop)
    if not finished:
        raise DecompError("interrupted before the first day was settled")
    notes = [*warnings, *setup_notes(loaded, windows, len(finished))]
    backtest = sum_up(finished, hindsight, settings=settings, stopped=stopped, notes=notes)
    if folder is not None:
        with folder.writing(backtest.to_dict() | {"study": study_facts(loaded)}) as staging:
            if world().is_root:
                write_table(staging / "rolling.csv", backtest.table)
                write_table(staging / "rolling_schedule.csv", backtest.schedule)
    return backtest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_study(parser)
    parser.add_argument("--days", type=int, required=True, metavar="N", help="days to operate and settle")
    parser.add_argument(
        "--window-days",
        type=int,
        required=True,
        metavar="W",
        help=f"days that each plan covers, 1 to {MOST_WINDOW_DAYS}; the CVaR limit applies to their cost",
    )
    parser.add_argument(
        "--actual", metavar="FILE", help="settle against this price file, or the [prices] of this study file"
    )
    parser.add_argument(
        "--forecast-days",
        type=int,
        metavar="K",
        help="forecast by the hour-of-day mean of the K days before each window; starts K days in",
    )
    parser.add_argument("--wrap", action="store_true", help="repeat the nominal prices where they run out")
    arguments.add_limit(parser)
    arguments.add_solving(parser)
    arguments.add_output(parser, resumable=True)


def run(args: argparse.Namespace) -> int:
    with arguments.working_on(args, whole=True) as study:
        backtest = rolling(
            study,
            days=args.days,
            window_days=args.window_days,
            actual=args.actual,
            forecast_days=args.forecast_days,
            wrap=args.wrap,
            **arguments.shared_options(args),
        )
    facts = study_facts(study)
    answer(args.json, "rolling", backtest.to_dict() | {"study": facts}, _text(backtest, facts["currency"]))
    return 1 if backtest.stopped else 0


def _name(day: int) -> str:
    return f"day-{day + 1:05d}"


def _kept_days(ledger: Ledger, windows: BatteryWindows, days: int) -> list[Day]:
    """Up to the first that is missing, since each day starts from the one before."""
    kept, finished = ledger.finished(), []
    for day in range(days):
        if _name(day) not in kept:
            break
        schedule = kept[_name(day)]["schedules"]["stochastic"]
        settled = [schedule[f"price_{market}"] for market in windows.outlook.sampled.timeline.markets]
        if not np.allclose(settled, windows.came_true(day), rtol=1e-9):
            raise InputError(
                f"{ledger.path}: is from a different study (day {day + 1} had other actual prices). "
                "Resume with the original prices, or choose another --out"
            )
        finished.append(kept[_name(day)])
    return finished


def _progress_line(day: Day, days: int) -> str:
    row = day["row"]
    flag = "" if row["limit_met"] else "  limit not met: least-risk plan"
    return (
        f"day {row['day']:>3} of {days}  {row['start'][:10]}  window of {row['window_days']}: expected cost "
        f"{money(row['window_expected_cost']):>12}  CVaR {money(row['window_cvar']):>12}{flag}"
    )


def _text(backtest: Backtest, currency: str) -> str:
    count, settings = len(backtest.table), backtest.settings
    prices = "actual" if settings["settlement"] == "actual" else "drawn"
    early = f"Stopped early ({backtest.stopped}): " if backtest.stopped else ""
    amounts = {
        "realised cost": backtest.realised_cost,
        "mean-price policy": backtest.mean_price_cost,
        "perfect foresight": backtest.perfect_foresight_cost,
        "sum of daily expected costs": backtest.expected_cost,
        f"sum of daily CVaRs, worst {100 * (1 - settings['alpha']):.3g}%": backtest.cvar,
    }
    rows = [(f"  {label}", money(amount, currency)) for label, amount in amounts.items()]
    headline = f"{early}{count} day{'s' * (count != 1)} settled at {prices} prices. A profit is negative."
    return with_notes(f"{headline}\n{aligned(rows)}", backtest.notes)
