"""From a study and the options of `rolling` to its windows, checked before any solve."""

import hashlib
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any

from decomp.commands.rolling.prices import ActualLike, Outlook, read_actual
from decomp.commands.rolling.windows import DAY_AHEAD_FIRST, BatteryWindows
from decomp.runtime.errors import InputError
from decomp.study.study import Study, storage_of, study_facts
from models import BessParameters
from models.parameters import stated
from scenarios.sampled import SampledScenarios
from scenarios.series import Prices

MOST_WINDOW_DAYS = 366
_MOST_DAYS = 36_600


def battery_windows(
    study: Study,
    days: int,
    window_days: int,
    actual: ActualLike | None,
    wrap: bool,
    forecast_days: int | None,
) -> BatteryWindows:
    _require_days("--days", days, _MOST_DAYS)
    _require_days("--window-days", window_days, MOST_WINDOW_DAYS)
    if forecast_days is not None:
        _require_days("--forecast-days", forecast_days, _MOST_DAYS)
        if wrap:
            raise InputError("--wrap has no effect with --forecast-days, whose forecast fills any window")
    storage, name = storage_of(study), study_facts(study)["name"]
    if storage is None or not isinstance(storage.parameters, BessParameters):
        raise InputError(f'{name}: rolling needs a battery, kind = "bess"')
    if not isinstance(storage.scenarios, SampledScenarios):
        raise InputError(f"{name}: rolling draws new scenarios each day, so it needs [prices] and a sampler")
    if "DA" not in storage.scenarios.timeline.markets:
        raise InputError(f"{name}: rolling commits DA trades, but there are no DA prices")
    outlook = Outlook(replace(storage.scenarios, stages=DAY_AHEAD_FIRST), window_days, wrap, forecast_days)
    covered = outlook.nominal_days
    if covered < (1 if wrap else days + (forecast_days or 0)):
        needs = f"--days {days}" + (f" after --forecast-days {forecast_days}" if forecast_days else "")
        advice = "" if forecast_days or not covered else "; --wrap repeats them"
        raise InputError(
            f"{name}: the nominal prices cover {covered} whole days, too few for {needs}{advice}"
        )
    outlook.scenarios(0)
    settled = None if actual is None else read_actual(actual, outlook.timeline(0, days))
    return BatteryWindows(storage.parameters, outlook, settled)


def setup_notes(study: Study, windows: BatteryWindows, days: int) -> list[str]:
    outlook, storage = windows.outlook, storage_of(study)
    notes = [*outlook.sampled.notes, *(windows.actual.notes if windows.actual else ())]
    if storage and storage.stages != DAY_AHEAD_FIRST:
        notes.append('Every window has first_stage_market = "DA", in place of the study\'s [stages].')
    if short := [day for day in range(days) if outlook.length(day) < outlook.window_days]:
        limit = "" if study.cvar_limit is None else " The CVaR limit is not scaled down with it."
        notes.append(
            f"The nominal prices end early, so the window is shortened from day {short[0] + 1}, down to "
            f"{outlook.length(days - 1)} of {outlook.window_days} days.{limit} --wrap repeats the prices."
        )
    if outlook.wrap and days + outlook.window_days - 1 > outlook.nominal_days:
        notes.append(f"After their {outlook.nominal_days} days, the nominal prices repeat from their start.")
    return list(dict.fromkeys(notes))


def identity(windows: BatteryWindows) -> dict[str, Any]:
    """What decides a day's plan. The number of days does not, so a finished run can be extended."""
    sampled = windows.outlook.sampled
    return {
        "[model]": stated(windows.battery),
        "[prices]": _digest(sampled.nominal),
        "[history]": sampled.history and _digest(sampled.history),
        "[scenarios]": asdict(sampled.sampler) | {"count": sampled.count},
    }


def _digest(prices: Prices) -> str:
    line = prices.timeline
    grid = f"{line.start.isoformat()} {line.step_minutes} {line.markets} {line.day_ahead_steps}"
    return hashlib.sha256(grid.encode() + prices.values.round(8).tobytes()).hexdigest()


def _require_days(name: str, value: Any, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")
