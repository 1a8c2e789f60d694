"""The meter of either asset: its limits, and the parts of the bill beside the markets' prices."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray

from models.asset import Asset, Expression, Horizon
from models.calendar import CALENDAR, MONTH_SHARE, MONTH_START
from models.generation import PLANTS, GenerationParameters
from models.kind import Columns
from models.parameters import LARGEST, ParameterError, extra, number
from models.series import Series

LIMITS = ("import_limit_mw", "export_limit_mw")
TAKEN_NAMES = (
    *("da", "id", "time", "scenario", "probability", "load"),
    *(plant.availability.name for plant in PLANTS),
    *(series.name for series in CALENDAR),
)
METER_COLUMNS = {
    "import_mw": "Flow in through the meter (MW)",
    "export_mw": "Flow out through the meter (MW)",
    "peak_import_mw": "The month's highest import so far, with a demand charge (MW)",
}
_FEES = ("import_fee_per_mwh", "export_fee_per_mwh")
_EXPORT_PRICE = "export_price_per_mwh"


@dataclass(frozen=True, kw_only=True)
class MeterParameters(GenerationParameters):
    import_limit_mw: float | None = extra(number(None, "MW", "most that the meter lets in"))
    export_limit_mw: float | None = extra(number(None, "MW", "most that the meter lets out"))
    import_fee_per_mwh: float | str = extra(
        number(0, "per MWh", "on what the meter lets in"), takes_series=True
    )
    export_fee_per_mwh: float | str = extra(
        number(0, "per MWh", "on what the meter lets out"), takes_series=True
    )
    export_price_per_mwh: float | str | None = extra(
        number(None, "per MWh", "what exports earn, in place of the market's price", -LARGEST),
        takes_series=True,
    )
    demand_charge_per_mw_month: float = extra(
        number(0, "per MW and month", "on the highest import of each calendar month")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, name in self.tariffs.items():
            if name.lower() in TAKEN_NAMES:
                raise ParameterError(key, f"names the series {name!r}, which means something else")

    @property
    def tariffs(self) -> dict[str, str]:
        """The keys that name a series, with its name."""
        return {key: name for key in (*_FEES, _EXPORT_PRICE) if isinstance(name := getattr(self, key), str)}

    @property
    def prices_flows(self) -> bool:
        """Whether an import costs something else than an export earns."""
        return any(getattr(self, fee) for fee in _FEES) or self.export_price_per_mwh is not None

    @property
    def has_meter(self) -> bool:
        is_limited = any(getattr(self, limit) is not None for limit in LIMITS)
        return is_limited or self.prices_flows or bool(self.demand_charge_per_mw_month)


@dataclass(frozen=True)
class Flows:
    """Per step, in MW."""

    net: Sequence[Expression]
    """Through the meter, inwards."""
    given: Sequence[Expression]
    """What is generated or taken from store behind it."""
    most_drawn: float
    most_given: float
    """They bound the meter where it has no limit."""


def meter_series(p: MeterParameters) -> tuple[Series, ...]:
    fees = {name for key, name in p.tariffs.items() if key in _FEES}
    tariffs = (
        Series(name, "per MWh", "a fee at the meter", 0, known="always")
        if name in fees
        else Series(name, "per MWh", "the price of exports", known="always")
        for name in dict.fromkeys(p.tariffs.values())
    )
    return (*tariffs, *([MONTH_START, MONTH_SHARE] if p.demand_charge_per_mw_month else []))


def check_markets(p: MeterParameters, inputs: Collection[str]) -> None:
    if p.export_price_per_mwh is not None and {"DA", "ID"} <= set(inputs):
        raise ParameterError(
            _EXPORT_PRICE,
            "takes the place of one market's price, but the prices have both DA and ID. "
            'Keep one, as with markets = ["DA"] in [prices]',
        )


def add_meter(asset: Asset, p: MeterParameters, horizon: Horizon, flows: Flows) -> Asset:
    inward = flows.most_drawn if p.import_limit_mw is None else p.import_limit_mw
    outward = flows.most_given if p.export_limit_mw is None else p.export_limit_mw
    if p.prices_flows:
        asset = _add_priced_flows(asset, p, horizon, flows, inward, outward)
    else:
        limit_flow(asset.model, p, "meter", flows.net)
    if p.demand_charge_per_mw_month:
        _add_demand_charge(asset, p, horizon, flows.net, inward)
    return asset


def limit_flow(model: pyo.ConcreteModel, p: MeterParameters, name: str, net: Sequence[Expression]) -> None:
    inward, outward = p.import_limit_mw, p.export_limit_mw
    if (inward, outward) != (None, None):
        least = None if outward is None else -outward
        model.add_component(name, pyo.Constraint(range(len(net)), rule=lambda m, t: (least, net[t], inward)))


def meter_columns(columns: Columns, net: NDArray[np.float64]) -> Columns:
    """From the net flow, since a solver leaves these anywhere that costs no more."""
    imports = np.maximum(net, 0)
    flows = {"import_mw": imports, "export_mw": np.maximum(-net, 0)}
    if "peak_import_mw" in columns:
        months = np.split(imports, np.flatnonzero(columns[MONTH_START.name]))
        flows["peak_import_mw"] = np.concatenate([np.maximum.accumulate(month) for month in months])
    return flows


def _add_priced_flows(
    asset: Asset, p: MeterParameters, horizon: Horizon, flows: Flows, inward: float, outward: float
) -> Asset:
    model, steps, dt = asset.model, range(horizon.steps), horizon.step_hours
    model.imported, model.exported = (pyo.Var(steps, bounds=(0, most)) for most in (inward, outward))
    imported, exported = list(model.imported.values()), list(model.exported.values())
    model.meter = pyo.Constraint(steps, rule=lambda m, t: imported[t] - exported[t] == flows.net[t])
    asset.operation.update(import_mw=imported, export_mw=exported)
    if p.import_fee_per_mwh or p.export_fee_per_mwh:
        on_imports, on_exports = map(horizon.number_or_series, (p.import_fee_per_mwh, p.export_fee_per_mwh))
        asset.costs["fees"] = [
            dt * on_imports[t] * imported[t] + dt * on_exports[t] * exported[t] for t in steps
        ]
    if p.export_price_per_mwh is None:
        # Neither fee is negative, so nothing is gained by both flows at once.
        return asset
    (market,), earned = horizon.markets, horizon.number_or_series(p.export_price_per_mwh)
    asset.costs[market] = [dt * horizon.inputs[market][t] * imported[t] for t in steps]
    asset.costs["exports"] = [-dt * earned[t] * exported[t] for t in steps]
    # Where exports earn more than imports cost, this keeps the relaxation from selling what it buys.
    model.own_exports = pyo.Constraint(steps, rule=lambda m, t: exported[t] <= flows.given[t])
    return replace(asset, exclusive=[*asset.exclusive, *zip(imported, exported, strict=True)])


def _add_demand_charge(
    asset: Asset, p: MeterParameters, horizon: Horizon, net: Sequence[Expression], most_mw: float
) -> None:
    """A peak that may fall only as a month starts, and is paid for as the month ends."""
    model, steps = asset.model, range(horizon.steps)
    starts, shares = horizon.inputs[MONTH_START.name], horizon.inputs[MONTH_SHARE.name]
    peak = model.peak = pyo.Var(steps, bounds=(0, most_mw))
    model.below_peak = pyo.Constraint(steps, rule=lambda m, t: net[t] <= peak[t])

    def stays(m: pyo.ConcreteModel, t: int) -> Any:
        # One level for the month halves an interior-point solve, but shared steps would fix it in advance.
        rise = None if horizon.shares_steps else most_mw * starts[t]
        return -most_mw * starts[t], peak[t] - peak[t - 1], rise

    model.peak_stays = pyo.Constraint(steps[1:], rule=stays)
    asset.operation["peak_import_mw"] = list(peak.values())
    asset.costs["demand_charge"] = [p.demand_charge_per_mw_month * shares[t] * peak[t] for t in steps]
