"""From a study and the options of `rolling` or `bid` to who trades it, checked before any solve."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

from decomp.runtime.checks import require_settings, require_whole
from decomp.runtime.errors import InputError
from decomp.study.study import Study, storage_of, study_facts
from decomp.trading.actual import ActualLike, read_actual
from decomp.trading.asset.program import DAY_AHEAD_FIRST
from decomp.trading.asset.windows import BatteryWindows
from decomp.trading.forecast.outlook import Outlook
from decomp.trading.policies.stepwise import DEFAULT_GAP, StepwiseTrader
from decomp.trading.policies.whole_day import WholeDayTrader
from decomp.trading.settings import MOST_DAYS, Trading
from decomp.trading.simulator import Operator, Trader
from models import BessParameters
from models.parameters import stated
from scenarios.errors import PriceDataError
from scenarios.history import ENOUGH_ERRORS, SHORT_ADVICE, timing
from scenarios.history_days import MarketDays
from scenarios.reader.source import zone_named
from scenarios.sampled import SampledScenarios, SamplerError
from scenarios.series import Prices


def traded_battery(study: Study, trading: Trading, command: str) -> tuple[BessParameters, Outlook]:
    storage, name = storage_of(study), study_facts(study)["name"]
    if storage is None or not isinstance(battery := storage.parameters, BessParameters):
        raise InputError(f'{name}: {command} needs a battery, kind = "bess"')
    if not isinstance(sampled := storage.scenarios, SampledScenarios):
        raise InputError(
            f"{name}: {command} draws new scenarios each day, so it needs [prices] and a sampler"
        )
    line = sampled.timeline
    if "DA" not in line.markets:
        raise InputError(f"{name}: {command} commits DA trades, but there are no DA prices")
    for capacity in battery.sized:
        raise InputError(
            f"{name}: {command} operates a site that is built, but {capacity.name} is a decision "
            "here, and one "
            f"day cannot make it. Size it with `decomp solve`, then set {capacity.name} in place of its cost"
        )
    if "ID" not in line.markets and "in real time" in timing(line):
        raise InputError(
            f"{name}: {command} needs ID prices beside {line.rows[timing(line).index('in real time')]}, "
            "to settle what differs from the forecast"
        )
    require_settings(alpha=study.alpha, cvar_limit=study.cvar_limit)
    if trading.calibrate and study.cvar_limit is None:
        raise InputError("--calibrate steers the CVaR limit, but there is none. Set one with --cvar-limit")
    # The paper's way has always had 24-hour days, so a study's zone alone does not change it.
    own_zone = sampled.timezone if trading.is_stepwise or sampled.sampler.kind == "history" else None
    with located(study):
        zone = zone_named(named) if (named := trading.timezone or own_zone) else None
        outlook = Outlook(
            replace(sampled, stages=DAY_AHEAD_FIRST),
            MarketDays(line, zone),
            trading.window_days,
            trading.wrap,
            trading.forecast_days,
            trading.lead_hours,
        )
    return battery, outlook


def battery_windows(study: Study, trading: Trading, days: int, actual: ActualLike | None) -> BatteryWindows:
    require_whole("--days", days, 1, MOST_DAYS)
    battery, outlook = traded_battery(study, trading, "rolling")
    covered, before, name = outlook.nominal_days, trading.forecast_days, study_facts(study)["name"]
    if covered < (1 if trading.wrap else days + (before or 0)):
        needs = f"--days {days}" + (f" after --forecast-days {before}" if before else "")
        advice = "" if before or not covered else "; --wrap repeats them"
        raise InputError(
            f"{name}: the nominal prices cover {covered} whole days, too few for {needs}{advice}"
        )
    if trading.is_stepwise and before == 1 and not outlook.from_history:
        raise InputError(
            "--intraday stepwise needs --forecast-days 2 or more: at gate closure a day has not ended"
        )
    with located(
        study, "" if before or not outlook.from_history else ". Start later, with --forecast-days K"
    ):
        outlook.scenarios(0)
        for day in range(days):
            outlook.timeline(day, outlook.length(day))
            if outlook.sampled.forecast is not None:
                outlook.history.forecast_ahead(outlook.market_day(day), 1)
        settled = (
            None
            if actual is None
            else read_actual(actual, outlook.sampled.nominal, outlook.timeline(0, days))
        )
    return BatteryWindows(battery, outlook, settled)


def whole_day_trader(study: Study, trading: Trading, windows: BatteryWindows) -> WholeDayTrader:
    return WholeDayTrader(
        windows=windows,
        alpha=study.alpha,
        cvar_limit=study.cvar_limit,
        method=trading.method,
        gap=trading.gap,
        time_limit=trading.time_limit,
        metrics=trading.metrics,
    )


def operator_for(study: Study, trading: Trading, windows: BatteryWindows) -> Operator:
    trader: Trader = whole_day_trader(study, trading, windows)
    if trading.is_stepwise:
        trader = StepwiseTrader(
            windows=windows,
            alpha=study.alpha,
            cvar_limit=study.cvar_limit,
            id_delay_minutes=trading.id_delay or 0,
            gap=trading.gap or DEFAULT_GAP,
        )
    return Operator(
        trader=trader,
        calendar=windows.outlook,
        alpha=study.alpha,
        cvar_limit=study.cvar_limit,
        calibrate=trading.calibrate,
    )


@contextmanager
def located(study: Study, advice: str = "") -> Iterator[None]:
    """Turn what the sampler or the clock cannot do into bad input."""
    try:
        yield
    except (SamplerError, PriceDataError) as error:
        helps = isinstance(error, SamplerError) and error.name == "history"
        raise InputError(f"{study_facts(study)['name']}: {error}{advice if helps else ''}") from None


def study_remarks(study: Study, windows: BatteryWindows, day: int) -> list[str]:
    """What holds for a backtest that starts on `day`, and for that day's bid."""
    outlook, storage, battery = windows.outlook, storage_of(study), windows.battery
    sampled = outlook.sampled
    notes = list(sampled.source_notes if outlook.from_history else sampled.notes)
    if storage and storage.stages != DAY_AHEAD_FIRST:
        notes.append('Every window has first_stage_market = "DA", in place of the study\'s [stages].')
    if outlook.from_history and (held := len(outlook.window(day).weights)) < ENOUGH_ERRORS:
        notes.append(
            "The history is short: the plan for "
            f"{outlook.calendar.date_of(outlook.market_day(day))} rests on the "
            f"errors of {held} days. {SHORT_ADVICE}"
        )
    if outlook.from_history and sampled.sampler.first_stage_prices == "nominal":
        notes.append(
            'DA prices are unknown at gate closure, so first_stage_prices = "nominal" is not applied.'
        )
    if battery.reserves:
        notes.append("Every reserve offer is taken at the settled price, and none is ever activated.")
    return notes


def setup_notes(study: Study, windows: BatteryWindows, days: int) -> list[str]:
    outlook = windows.outlook
    notes = [*study_remarks(study, windows, 0), *(windows.actual.notes if windows.actual else ())]
    if short := [day for day in range(days) if outlook.length(day) < outlook.window_days]:
        limit = "" if study.cvar_limit is None else " The CVaR limit is not scaled down with it."
        notes.append(
            f"The nominal prices end early, so the window is shortened from day {short[0] + 1}, down to "
            f"{outlook.length(days - 1)} of {outlook.window_days} days.{limit} --wrap repeats the prices."
        )
    if outlook.wrap and days + outlook.window_days - 1 > outlook.nominal_days:
        notes.append(f"After their {outlook.nominal_days} days, the nominal prices repeat from their start.")
    if windows.battery.final_soc_value_per_mwh:
        notes.append(
            "final_soc_value_per_mwh counts in each window's cost and limit, and never in settled money."
        )
    return list(dict.fromkeys(notes))


def identity(windows: BatteryWindows, trading: Trading) -> dict[str, Any]:
    """What decides a day's plan. The number of days does not, so a finished run can be extended.

    A setting that is off is None, which is also what a run has that was saved before the setting existed.
    """
    outlook = windows.outlook
    sampled, sampler = outlook.sampled, asdict(outlook.sampled.sampler)
    if not outlook.from_history:
        del sampler["half_life_days"]
    files = {"[prices]": sampled.nominal, "[history]": sampled.history, "[forecast]": sampled.forecast}
    return {
        "--intraday": trading.intraday if trading.is_stepwise else None,
        "--gate-hours": trading.lead_hours,
        "--id-delay": int(trading.id_delay or 0) or None,
        "time zone": outlook.calendar.zone and str(outlook.calendar.zone),
        "--calibrate": trading.calibrate or None,
        "--metrics": trading.metrics or None,
        "[model]": stated(windows.battery),
        **{table: prices and _digest(prices, not files_may_grow(trading)) for table, prices in files.items()},
        "[scenarios]": sampler | {"count": sampled.count},
    }


def files_may_grow(trading: Trading) -> bool:
    """Then each finished day keeps a digest of what it read, in place of one of the whole files."""
    return trading.is_stepwise and bool(trading.forecast_days)


def _digest(prices: Prices, with_values: bool) -> str:
    line = prices.timeline
    grid = f"{line.start.isoformat()} {line.step_minutes} {line.markets} {line.day_ahead_steps}"
    return hashlib.sha256(
        grid.encode() + (prices.values.round(8).tobytes() if with_values else b"")
    ).hexdigest()
