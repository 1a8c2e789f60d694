"""Which keys each table takes, and what to say about any other."""

from collections.abc import Collection
from dataclasses import fields

from decomp.study.file.table import Table, closest
from models import BessParameters, IhsParameters
from scenarios.reader import PriceSource
from scenarios.sampler_settings import Sampler
from scenarios.series import MARKETS
from scenarios.stages import Stages

PARAMETERS: dict[str, type[BessParameters] | type[IhsParameters]] = {
    "ihs": IhsParameters,
    "bess": BessParameters,
}
MODEL_KEYS = {
    **{kind: tuple(field.name for field in fields(parameters)) for kind, parameters in PARAMETERS.items()},
    "custom": ("creator", "cost", "arguments"),
}
READER_KEYS = tuple(field.name for field in fields(PriceSource) if field.name != "data")
SOURCE_KEYS = ("file", *READER_KEYS)
SERIES_KEYS = (*SOURCE_KEYS, "value", "scale", "clip", "capacity_mw", "per_block")
RANGE_KEYS = ("start", "end", "hours", "step_minutes")
SAMPLER_KEYS = ("sampler", *(field.name for field in fields(Sampler) if field.name != "kind"))
PRICE_KEYS = (*SOURCE_KEYS, *RANGE_KEYS, "synthetic", "markets", *MARKETS)

TABLE_KEYS = {
    "model": ("kind", *(key for keys in MODEL_KEYS.values() for key in keys)),
    "stages": tuple(field.name for field in fields(Stages)),
    "prices": (*PRICE_KEYS, "currency"),
    "scenarios": ("count", *SAMPLER_KEYS, *SOURCE_KEYS, *RANGE_KEYS, "names", "currency"),
    "history": PRICE_KEYS,
    "risk": ("alpha", "cvar_limit"),
}

_SOLVE_FLAGS = ("method", "gap", "time_limit", "solver", "out")


def check_tables(study: Table) -> None:
    for name, value in study.values.items():
        if name in TABLE_KEYS:
            continue
        if homes := _homes(name):
            raise study.error(name, f"{name} belongs in {homes}, below that heading")
        close = closest(str(name), TABLE_KEYS)
        tables = ", ".join(f"[{table}]" for table in TABLE_KEYS)
        advice = f"did you mean [{close}]?" if close else _flag_advice(name) or f"the tables are {tables}"
        unknown = f"table [{name}]" if isinstance(value, dict) else f"key {name}"
        raise study.error(name, f"unknown {unknown}; {advice}")


def check_keys(table: Table, known: Collection[str]) -> None:
    for key in table.values:
        if key not in known:
            raise table.error(key, _unknown_key(str(key), table.path, known))


def _unknown_key(key: str, path: tuple[str, ...], known: Collection[str]) -> str:
    if path == ("model",):
        for kind, keys in MODEL_KEYS.items():
            if key in keys:
                return f'{key} belongs to kind = "{kind}"'
    if path[1:] and path[1] in MARKETS and key in TABLE_KEYS[path[0]]:
        return f"{key} belongs in [{path[0]}], since it holds for both markets"
    if homes := _homes(key):
        return f"{key} belongs in {homes}"
    if close := closest(key, known):
        return f"unknown key {key}; did you mean {close}?"
    if advice := _flag_advice(key):
        return f"unknown key {key}; {advice}"
    elsewhere = [other for name, keys in TABLE_KEYS.items() if name != path[0] for other in keys]
    if close := closest(key, elsewhere):
        return f"unknown key {key}; did you mean {close}, which belongs in {_homes(close)}?"
    return f"unknown key {key}; the keys are {', '.join(known)}"


def _homes(key: str) -> str:
    return " or ".join(f"[{name}]" for name, keys in TABLE_KEYS.items() if key in keys and name != "history")


def _flag_advice(key: str) -> str:
    return f"give it on the command line, as --{key.replace('_', '-')}" if key in _SOLVE_FLAGS else ""
