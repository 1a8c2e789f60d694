"""`decomp rolling` and `decomp.rolling`."""

import argparse
from dataclasses import fields
from os import PathLike

import numpy as np
from threadpoolctl import threadpool_limits

from decomp.commands import arguments
from decomp.commands.market_flags import add_market_rules
from decomp.output.console import answer, money, tell
from decomp.output.folder import write_table
from decomp.output.sweep_store import Ledger, open_sweep
from decomp.output.trading.text import foresight, progress_line, summary
from decomp.runtime.errors import DecompError, InputError
from decomp.runtime.ranks import world
from decomp.runtime.stopping import Stopped
from decomp.study.study import StudyLike, as_study, study_facts
from decomp.trading.actual import ActualLike, leaks
from decomp.trading.asset.program import input_columns
from decomp.trading.asset.windows import BatteryWindows
from decomp.trading.policies.references import reference_costs
from decomp.trading.results import Backtest, sum_up
from decomp.trading.settings import INTRADAY, MOST_WINDOW_DAYS, Trading
from decomp.trading.setup import (
    battery_windows,
    files_may_grow,
    identity,
    operator_for,
    setup_notes,
    whole_day_trader,
)
from decomp.trading.simulator import Day

HELP = "re-optimise a battery every day, and settle each day against prices that the plan did not know"


def rolling(
    study: StudyLike,
    *,
    days: int,
    window_days: int,
    actual: ActualLike | None = None,
    forecast_days: int | None = None,
    wrap: bool = False,
    intraday: str = INTRADAY[0],
    gate_hours: float | None = None,
    id_delay: int | None = None,
    timezone: str | None = None,
    calibrate: bool = False,
    metrics: bool = False,
    prices: str | PathLike[str] | None = None,
    count: int | None = None,
    method: str = "auto",
    cvar_limit: float | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Backtest:
    """Backtest a battery: each day, plan a window, commit the day's DA trades, and settle the day.

    Under MPI, call this on every rank.

    Args:
        study: A study file, its tables as a dict, or a `Study`. It needs a battery, DA prices and a sampler.
        days: The days to operate and settle.
        window_days: The days that each plan covers. The CVaR limit applies to their cost.
        actual: The prices to settle at: a price file, a DataFrame, or a study whose `[prices]` hold them.
            Without it, a drawn scenario comes true.
        forecast_days: Start this many days into the study's prices, and forecast each day from those before.
        wrap: Repeat the study's prices where they run out.
        intraday: "foresight" is the paper's way, in which ID trades see their whole day. With "stepwise",
            DA trades are fixed at gate closure and ID trades are made step by step.
        gate_hours: With "stepwise", how long before its day the DA gate closes; 12 if not given.
        id_delay: With "stepwise", the minutes from the start of a step until its ID price is known.
        timezone: The market's clock, on which days run from midnight to midnight. With "stepwise" or the
            history sampler, it defaults to the `timezone` of `[prices]`.
        calibrate: Plan for a lower limit after days that came out worse than the limit allows.
        metrics: Also find each day's WS, EEV, EVPI and VSS.
        prices: A price file to use instead of the study's.
        count: The number of scenarios to use instead of the study's.
        method: "auto", "ef", "benders" or "ph", for each window.
        cvar_limit: Replaces the study's; infinity removes it.
        gap: The relative gap of each solve.
        time_limit: Seconds for each solve of a window, and for perfect foresight.
        out: A folder for the results, and for each day as it is finished.
        overwrite: Replace an earlier run in `out`.
        resume: Continue the run in `out`, if there is one.
        progress: Print a line a day to standard error.

    Returns:
        A `Backtest`, with `realised_cost`, `realised_cvar`, the verdict in `risk`, a `table` of the days
        and a `schedule` of the steps. A profit is a negative cost.

    Raises:
        InputError: The study or an option cannot be used.
        SolverError: A day has no plan. The days before it are kept in `out`.

    Example:
        >>> backtest = decomp.rolling(
        ...     "examples/trading.toml", actual="examples/trading.toml", forecast_days=28,
        ...     days=2, window_days=1, intraday="stepwise", count=10,
        ... )
        >>> len(backtest.table)
        2
    """
    given = locals()
    trading = Trading(**{field.name: given[field.name] for field in fields(Trading)})
    loaded = as_study(study, cvar_limit, prices=prices, count=count)
    windows = battery_windows(loaded, trading, days, actual)
    operator, zone = operator_for(loaded, trading, windows), windows.outlook.calendar.zone
    settings = {
        "alpha": loaded.alpha,
        "cvar_limit": loaded.cvar_limit,
        "window_days": int(window_days),
        "forecast_days": forecast_days and int(forecast_days),
        "wrap": bool(wrap),
        "settlement": "drawn" if actual is None else "actual",
    }
    folder, ledger = open_sweep(
        out, "rolling", identity(windows, trading) | settings, overwrite=overwrite, resume=resume
    )
    warnings = leaks(windows.outlook, windows.actual) if windows.actual else []
    settings |= {
        "intraday": intraday,
        "gate_hours": trading.lead_hours,
        "id_delay": int(id_delay or 0),
        "timezone": str(zone) if zone else None,
        "calibrate": bool(calibrate),
        "foresight": foresight(trading, bool(warnings)),
    }
    finished = _kept_days(ledger, windows, days) if ledger else []
    say = tell if progress else lambda message: None
    for message in [*warnings, *([f"continuing after day {len(finished)}"] if finished else [])]:
        say(message)
    hindsight, references, stopped = None, {}, None
    try:
        with threadpool_limits(1):
            for day in operator.days(finished, days):
                if files_may_grow(trading):
                    day["read"] = windows.outlook.digest(len(finished))
                if ledger is not None:
                    ledger.keep(_name(len(finished)), day)
                finished.append(day)
                say(progress_line(day, days))
            hindsight = whole_day_trader(loaded, trading, windows).hindsight(finished)
            references = world().from_root(lambda: reference_costs(windows, days))
    except Stopped as stop:
        stopped = str(stop)
    if not finished:
        raise DecompError("interrupted before the first day was settled")
    notes = [*warnings, *setup_notes(loaded, windows, len(finished))]
    backtest = sum_up(
        windows, finished, hindsight, references, settings=settings, stopped=stopped, notes=notes, money=money
    )
    if folder is not None:
        with folder.writing(backtest.to_dict() | {"study": study_facts(loaded)}) as staging:
            if world().is_root:
                write_table(staging / "rolling.csv", backtest.table)
                write_table(staging / "rolling_details.csv", backtest.details)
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
        help="start K days in, and forecast each day from the days before it",
    )
    parser.add_argument("--wrap", action="store_true", help="repeat the nominal prices where they run out")
    parser.add_argument(
        "--intraday",
        choices=INTRADAY,
        default=INTRADAY[0],
        help="foresight (the paper's, and the default): ID trades see their whole day; stepwise: no future",
    )
    add_market_rules(parser)
    parser.add_argument("--calibrate", action="store_true", help="steer the planning limit by past results")
    parser.add_argument("--metrics", action="store_true", help="also find each day's EVPI and VSS")
    arguments.add_limit(parser)
    arguments.add_solving(parser)
    arguments.add_output(parser, resumable=True)


def run(args: argparse.Namespace) -> int:
    own = ("days", "actual", *(field.name for field in fields(Trading)))
    with arguments.working_on(args, whole=True) as study:
        backtest = rolling(
            study, **{name: getattr(args, name) for name in own} | arguments.shared_options(args)
        )
    facts = study_facts(study)
    answer(args.json, "rolling", backtest.to_dict() | {"study": facts}, summary(backtest, facts["currency"]))
    return 1 if backtest.stopped else 0


def _name(day: int) -> str:
    return f"day-{day + 1:05d}"


def _kept_days(ledger: Ledger, windows: BatteryWindows, days: int) -> list[Day]:
    """Up to the first that is missing, since each day starts from the one before."""
    kept, finished = ledger.finished(), []
    for day in range(days):
        if (saved := kept.get(_name(day))) is None:
            break
        schedule = saved["schedules"]["stochastic"]
        settled = [schedule[column] for column in input_columns(windows.outlook.sampled.timeline)]
        same_past = "read" not in saved or saved["read"] == windows.outlook.digest(day)
        if not (same_past and np.allclose(settled, windows.came_true(day), rtol=1e-9)):
            raise InputError(
                f"{ledger.path}: is from a different study (day {day + 1} had other "
                f"{'actual prices' if same_past else 'prices before it'}). "
                "Resume with the original prices, or choose another --out"
            )
        finished.append(saved)
    return finished
