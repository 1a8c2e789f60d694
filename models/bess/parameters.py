"""The battery's parameters, and the series that follow from them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from models.bess.reserves import Reserve
from models.generation import AVAILABILITY, GENERATION, GenerationParameters
from models.parameters import (
    LARGEST,
    Declaration,
    ParameterError,
    declarations,
    declared,
    efficiency,
    extra,
    flag,
    number,
    positive,
)
from models.series import Series
from models.sizing import Capacity, capex, least, most, yearly

POWER = Capacity("power_mw", "power_cost_per_mw_year", "power_capex_per_mw")
ENERGY = Capacity("energy_mwh", "energy_cost_per_mwh_year", "energy_capex_per_mwh")
LOAD = Series("load", "MW", "what the site draws behind the meter", optional=True)
_LIMITS = ("import_limit_mw", "export_limit_mw")
_FEES = ("import_fee_per_mwh", "export_fee_per_mwh")
_TAKEN = ("da", "id", "time", "scenario", "probability", AVAILABILITY.name, LOAD.name)
_SOURCES = ("fees", "wear", "contract", "stored_energy", "capital")


@dataclass(frozen=True, kw_only=True)
class BessParameters(GenerationParameters):
    CAPACITIES: ClassVar[tuple[Capacity, ...]] = (POWER, ENERGY, GENERATION)

    energy_mwh: float = positive(50, "MWh", "capacity at the start")
    power_mw: float = positive(25, "MW", "limit on charge, on discharge and on each trade")
    charge_efficiency: float = efficiency(0.95, "stored over drawn")
    discharge_efficiency: float = efficiency(0.95, "delivered over taken from store")
    self_discharge_per_hour: float = number(1e-4, "share", "of the charge, lost each hour", 0, 1)
    fade_per_mwh: float = number(3e-5, "MWh per MWh", "capacity lost by discharging", 0, 1)
    max_daily_cycles: float = number(2, "cycles", "on average over the horizon")
    initial_soc_mwh: float = number(0, "MWh", "charge before step 0")
    final_soc_mwh: float | None = number(None, "MWh", "charge after the last step; free if unset")
    initial_cycle_allowance_mwh: float = number(
        0, "MWh", "discharge left unspent earlier, or owed if negative", -LARGEST
    )
    netting: bool | None = flag(
        None, "only the net position reaches the cells; unset, true if a site key is set"
    )

    wear_cost_per_mwh: float = extra(number(0, "per MWh", "cost of discharging"))
    min_soc_share: float = extra(number(0, "share", "least charge, of the remaining capacity", 0, 1))
    max_soc_share: float = extra(positive(1, "share", "greatest charge, of the remaining capacity", 1))
    final_soc_value_per_mwh: float = extra(number(0, "per MWh", "credit on the last charge", -LARGEST))
    import_limit_mw: float | None = extra(number(None, "MW", "most that the meter lets in"))
    export_limit_mw: float | None = extra(number(None, "MW", "most that the meter lets out"))
    import_fee_per_mwh: float | str = extra(
        number(0, "per MWh", "on what the meter lets in"), takes_series=True
    )
    export_fee_per_mwh: float | str = extra(
        number(0, "per MWh", "on what the meter lets out"), takes_series=True
    )
    deliverable_day_ahead: bool = extra(flag(False, "the battery alone could run the DA positions"))
    power_cost_per_mw_year: float | None = extra(yearly(None, "MW", "power; makes it a decision"))
    power_capex_per_mw: float | None = capex("MW", "power")
    min_power_mw: float = extra(least(0, "MW", "the power"))
    max_power_mw: float | None = extra(most(None, "MW", "the power"))
    energy_cost_per_mwh_year: float | None = extra(
        yearly(None, "MWh", "energy capacity; makes it a decision")
    )
    energy_capex_per_mwh: float | None = capex("MWh", "energy capacity")
    min_energy_mwh: float = extra(least(0, "MWh", "the energy capacity"))
    max_energy_mwh: float | None = extra(most(None, "MWh", "the energy capacity"))
    reserves: Mapping[str, Reserve] = declared(
        Declaration(
            {}, "", "reserve products, by the name of their price series", entries=Reserve, is_extra=True
        )
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        site_key = next(self.extras(), None)
        if self.netting is None:
            object.__setattr__(self, "netting", site_key is not None)
        elif site_key and not self.netting:
            raise ParameterError(
                "netting",
                f"is false, but {site_key} acts on the flow through cells and meter, which without "
                "netting is not defined: each market's gross trade is charged as if energy moved. "
                "Remove netting = false",
            )
        for name in ("initial_soc_mwh", "final_soc_mwh"):
            self.require_at_most(name, "max_energy_mwh" if ENERGY in self.sized else "energy_mwh")
        self.require_at_most("min_soc_share", "max_soc_share")
        self._check_window()
        self._check_names()
        if self.generates:
            self.require_meter("a solar or wind plant")

    @classmethod
    def from_keys(cls, given: Mapping[str, Any]) -> Self:
        """A site key implies netting even at its default, so that a sweep from zero is consistent."""
        declared = declarations(cls)
        if any(declared[name].is_extra and value is not False for name, value in given.items()):
            given = {"netting": True, **given}
        return super().from_keys(given)

    def without_investment(self, inputs: Collection[str]) -> Self | None:
        has_cells = POWER not in self.sized and ENERGY not in self.sized
        # Even an empty site could bet on the spread between two markets, which is no return on investment.
        can_bet = {"DA", "ID"} <= set(inputs) and (self.generates or POWER not in self.sized)
        if not (has_cells or can_bet or self.generation_mw or LOAD.name in inputs):
            return None
        changes: dict[str, Any] = {f"{end}_{c.name}": 0 for c in self.sized for end in ("min", "max")}
        if not has_cells:
            changes |= {"initial_soc_mwh": 0, "final_soc_mwh": None, "min_soc_share": 0}
        return replace(self, **changes)

    def require_meter(self, beside: str) -> None:
        for name in _LIMITS:
            if getattr(self, name) is None:
                raise ParameterError(
                    name, f"must be given beside {beside}, since the meter bounds the DA position"
                )
        if self.deliverable_day_ahead:
            raise ParameterError(
                "deliverable_day_ahead",
                f"cannot hold beside {beside}: what passes the meter then depends on the scenario, so "
                "there is no schedule that the battery could run alone",
            )

    def _check_window(self) -> None:
        smallest = self.min_energy_mwh if ENERGY in self.sized else self.energy_mwh
        largest = self.largest(ENERGY.name)
        low, high, rounding = self.min_soc_share * smallest, self.max_soc_share * largest, 1e-6 * largest
        window = f"must lie within min_soc_share and max_soc_share, from {low:g} to {high:g} MWh"
        if self.final_soc_mwh is not None and self.final_soc_mwh > high + rounding:
            raise ParameterError("final_soc_mwh", window)
        if self.reserves and not low - rounding <= self.initial_soc_mwh <= high + rounding:
            raise ParameterError(
                "initial_soc_mwh", f"{window}, since reserves are backed from the start of step 0"
            )

    def _check_names(self) -> None:
        fees = {key: name for key in _FEES if isinstance(name := getattr(self, key), str)}
        for key, name in fees.items():
            if name.lower() in _TAKEN or name in self.reserves:
                raise ParameterError(key, f"names the series {name!r}, which means something else")
        for name in self.reserves:
            if not name.strip() or name.lower() in (*_TAKEN, *_SOURCES):
                raise ParameterError(name, "means something else, so it cannot name a reserve", ("reserves",))


def battery_series(p: BessParameters) -> tuple[Series, ...]:
    """The paper's battery has no meter, so a column called load is nothing to it."""
    fees = dict.fromkeys(name for key in _FEES if isinstance(name := getattr(p, key), str))
    return (
        *(Series(name, "per MW and hour", "a reserve's price", known="day ahead") for name in p.reserves),
        *([AVAILABILITY] if p.generates else []),
        *([LOAD] if next(p.extras(), None) else []),
        *(Series(name, "per MWh", "a fee at the meter", 0, known="always") for name in fees),
    )
