"""A study of a built-in model: its parameters and stages."""

from pathlib import Path

from decomp.study.file.keys import MODEL_KEYS, PARAMETERS
from decomp.study.file.scenario_set import read_scenario_set
from decomp.study.file.spec import StorageSpec
from decomp.study.file.table import Table
from models import ParameterError
from scenarios.stages import Stages


def read_storage(study: Table, kind: str, price_file: Path | None) -> StorageSpec:
    model = study.table("model")
    try:
        parameters = PARAMETERS[kind](**model.given(MODEL_KEYS[kind]))
    except ParameterError as error:
        raise model.error(error.name, str(error)) from None
    stages = _stages(study.table("stages"))
    return StorageSpec(kind, parameters, stages, read_scenario_set(study, kind, stages, price_file))


def _stages(table: Table) -> Stages:
    observe_at, market = table.number("observe_at") or 0.0, table.choice("first_stage_market", ["DA"])
    if observe_at < 0:
        raise table.must_be("observe_at", "0 or more hours")
    if observe_at and market:
        raise table.error("first_stage_market", "takes observe_at or first_stage_market, not both")
    return Stages(observe_at, market)
