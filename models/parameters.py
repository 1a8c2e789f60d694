"""Declaring a parameter together with its allowed range."""

import math
from dataclasses import field, fields
from numbers import Real
from typing import Any

# Solvers read magnitudes near 1e20 as infinite, and lose all precision well before.
LARGEST = 1e12


class ParameterError(ValueError):
    """A model parameter is outside its range, or contradicts another."""

    def __init__(self, name: str, problem: str) -> None:
        super().__init__(f"{name} {problem}")
        self.name = name


def ranged(default: float | None, low: float, high: float = LARGEST, *, above: bool = False) -> Any:
    """A dataclass field from `low` to `high`; with `above`, `low` itself is excluded."""
    return field(default=default, metadata={"range": (low, high, above)})


def positive(default: float) -> Any:
    return ranged(default, 0, above=True)


def non_negative(default: float | None) -> Any:
    return ranged(default, 0)


def efficiency(default: float) -> Any:
    return ranged(default, 0, 1, above=True)


def check_ranges(parameters: Any) -> None:
    for spec in fields(parameters):
        value = getattr(parameters, spec.name)
        if isinstance(spec.default, bool):
            if not isinstance(value, bool):
                raise ParameterError(spec.name, f"must be true or false, not {value!r}")
        elif value is not None or spec.default is not None:
            _check_number(spec.name, value, *spec.metadata["range"])


def check_at_most(parameters: Any, name: str, ceiling: str) -> None:
    value, most = getattr(parameters, name), getattr(parameters, ceiling)
    if value is not None and value > most:
        raise ParameterError(name, f"must be at most {ceiling} ({most:g}), not {value:g}")


def _check_number(name: str, value: Any, low: float, high: float, above: bool) -> None:
    if isinstance(value, bool) or not issubclass(type(value), Real):
        raise ParameterError(name, f"must be a number, not {value!r}")
    if value != value or value in (math.inf, -math.inf):
        raise ParameterError(name, f"must be a finite number, not {value}")
    if value < low or (above and value == low):
        raise ParameterError(name, f"must be {'above' if above else 'at least'} {low:g}, not {value}")
    if high < value:
        raise ParameterError(name, f"must be at most {high:g}, not {value}")
