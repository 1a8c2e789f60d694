"""The settings that say how scenarios are drawn."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real

_NOISE_SETTINGS = ("sigma", "distribution", "degrees_of_freedom", "correlation")

SETTINGS_OF_KIND = {
    "level": _NOISE_SETTINGS,
    "independent": _NOISE_SETTINGS,
    "autocorrelated": (*_NOISE_SETTINGS, "autocorrelation"),
    "bootstrap": ("block_days",),
    "history": ("block_days", "half_life_days"),
}
"""What each kind of sampler reads, besides `seed` and `first_stage_prices`."""

DISTRIBUTIONS = ("normal", "student-t")
FIRST_STAGE_PRICES = ("nominal", "uncertain")
MAX_SIGMA = 1e9
SERIES_SIGMA = 0.1


class SamplerError(ValueError):
    """A sampling setting cannot be used. `name` is the setting."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(name, message)
        self.name = name

    def __str__(self) -> str:
        return str(self.args[1])


@dataclass(frozen=True)
class Sampler:
    """How scenarios differ from the nominal prices."""

    kind: str = "level"
    """One of `SETTINGS_OF_KIND`. "level" is the paper's: one shift per scenario and market."""
    seed: int = 0
    sigma: float | Mapping[str, float] = 20.0
    """Standard deviation per MWh, for all markets or for each. A series' is a share of its nominal value."""
    distribution: str = "normal"
    degrees_of_freedom: float = 5.0
    correlation: float = 0.0
    """Between the DA and ID deviations."""
    autocorrelation: float = 0.9
    """Between deviations one hour apart, whatever the step length."""
    block_days: int = 1
    first_stage_prices: str = "nominal"
    half_life_days: float = 30.0
    """The age at which a past day counts half in trading. The last season then has 7/8 of the weight."""

    def __post_init__(self) -> None:
        _require_choice("kind", self.kind, tuple(SETTINGS_OF_KIND))
        _require_choice("distribution", self.distribution, DISTRIBUTIONS)
        _require_choice("first_stage_prices", self.first_stage_prices, FIRST_STAGE_PRICES)
        require_at_least("seed", self.seed, 0)
        require_at_least("block_days", self.block_days, 1)
        for sigma in self.sigma.values() if isinstance(self.sigma, Mapping) else [self.sigma]:
            if not (_is_number(sigma) and 0 <= sigma <= MAX_SIGMA):
                raise _refusal("sigma", f"a number from 0 to {MAX_SIGMA:g}", sigma)
        if not (_is_number(self.degrees_of_freedom) and self.degrees_of_freedom > 2):
            raise _refusal("degrees_of_freedom", "above 2, for a finite variance", self.degrees_of_freedom)
        if not (_is_number(self.half_life_days) and self.half_life_days >= 1):
            raise _refusal("half_life_days", "a number of at least 1", self.half_life_days)
        if not (_is_number(self.correlation) and -1 <= self.correlation <= 1):
            raise _refusal("correlation", "a number from -1 to 1", self.correlation)
        if not (_is_number(self.autocorrelation) and 0 <= self.autocorrelation <= 1):
            raise _refusal("autocorrelation", "a number from 0 to 1", self.autocorrelation)

    def sigma_of(self, market: str) -> float:
        if not isinstance(self.sigma, Mapping):
            return self.sigma
        if market not in self.sigma:
            raise SamplerError("sigma", f"sigma gives no value for the {market} market")
        return self.sigma[market]

    def sigma_of_series(self, name: str) -> float:
        """A plain number is per MWh, and so says nothing of a series, unless it is zero."""
        if isinstance(self.sigma, Mapping):
            return self.sigma.get(name, SERIES_SIGMA)
        return SERIES_SIGMA if self.sigma else 0.0


def require_at_least(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise _refusal(name, f"a whole number of at least {least}", value)


def _require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise _refusal(name, "one of " + ", ".join(map(repr, choices)), value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _refusal(name: str, wanted: str, value: object) -> SamplerError:
    return SamplerError(name, f"{name} must be {wanted}, not {value!r}")
