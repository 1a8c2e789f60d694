"""Yardsticks that may know what no policy does: two in the DA market alone, and perfect foresight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.trading.asset.solving import Solved, solve_checked
from decomp.trading.asset.traded import TradedAsset
from decomp.trading.asset.window import Schedule
from decomp.trading.market import Market
from scenarios.history_forecast import simple_forecast
from scenarios.series import Timeline

REFERENCES = ("day_ahead_baseline_cost", "day_ahead_foresight_cost")

Settled = dict[str, Any]
"""Each reference's `cost` of one day and its `state` after it, or None once DA alone cannot run the site."""


@dataclass(frozen=True, eq=False)
class DayAheadReferences:
    """Both plan one day at a time, offer no reserves, and know any load and generation."""

    market: Market
    traded: TradedAsset
    gap: float | None

    def settle(self, day: int, before: Settled | None) -> Settled:
        days, whole = self.market.days, self.traded.first_day
        line, steps = self._narrowed(days.timeline(day, 1 + days.spare_days)), days.steps(day)
        actual = self.market.realised(day)[[whole.rows.index(name) for name in line.rows]]
        believed, settled = np.vstack([self._forecast(day), actual[1:]]), dict.fromkeys(REFERENCES)
        # A spare day is taken to repeat this one.
        repeated = np.arange(line.steps) % steps
        for name, values in zip(REFERENCES, (believed, actual), strict=True):
            if before is not None and before[name] is None:
                continue
            window = self._asset.window(line, before and before[name]["state"])
            planned = window.with_usual_peak(values[:, repeated]).at(values[:, repeated])
            if solved := solve_checked(
                planned.constraints, planned.operating, planned.operating_offset, self.gap
            ):
                cost = sum(paid[:steps].sum() for paid in window.cash(actual[:, repeated], solved.x).values())
                settled[name] = {"cost": float(cost), "state": window.state_after(solved.x, steps)}
        return settled

    @cached_property
    def _asset(self) -> TradedAsset:
        asset = replace(self.traded, first_day=self._narrowed(self.traded.first_day))
        if asset.battery is None:
            return asset
        return replace(asset, parameters=replace(asset.battery, reserves={}, deliverable_day_ahead=False))

    def _narrowed(self, line: Timeline) -> Timeline:
        reserves = self.traded.battery.reserves if self.traded.battery else {}
        return replace(
            line, markets=("DA",), series=tuple(one for one in line.series if one.name not in reserves)
        )

    def _forecast(self, day: int) -> Vector:
        """From the days before, unless the study's prices are themselves the forecast."""
        market, days = self.market, self.market.days
        if not days.forecast_days:
            return market.nominal(day, 1)[0]
        today, slots = days.market_day(day), days.calendar.places(days.timeline(day, 1))[1]
        return simple_forecast(market.history.before(0, today, gate_of=today))[slots]


def perfect_foresight(
    market: Market, asset: TradedAsset, count: int, ends: Sequence[Mapping[str, float]], gap: float | None
) -> tuple[Solved, Schedule] | None:
    """The first `count` days in one solve, under no rule that the policies were free of.

    `ends` are their last states. It may end in as much debt as they did, or it would be no lower bound.
    """
    days, line = market.days, market.days.timeline(0, count)
    if (battery := asset.battery) is not None:
        reserves = dict(battery.reserves)
        for name, reserve in reserves.items():
            # The policies' blocks started again each midnight.
            if any(
                days.steps(day) % reserve.block_steps(name, line.step_minutes) for day in range(count - 1)
            ):
                reserves[name] = replace(reserve, block_hours=line.step_minutes / 60)
        battery = replace(
            battery,
            # The policies had to end there only if their last window did.
            final_soc_mwh=battery.final_soc_mwh if days.length(count - 1) == 1 else None,
            final_soc_value_per_mwh=0,
            # So did their DA schedules, from a charge that ID trades had changed.
            deliverable_day_ahead=False,
            reserves=reserves,
        )
        asset = replace(asset, parameters=battery)
    window, values = asset.in_hindsight(line), np.hstack([market.realised(day) for day in range(count)])
    whole = window.at(values)
    lower = whole.constraints.lower.copy()
    for name, least in window.program.ends.items():
        lower[window.program.columns[name][-1]] = min(least, *(end.get(name, least) for end in ends))
    solved = solve_checked(
        replace(whole.constraints, lower=lower), whole.operating, whole.operating_offset, gap
    )
    return None if solved is None else (solved, window.schedule(values, solved.x, line.steps))
