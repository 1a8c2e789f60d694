"""A study of the user's own scenario creator."""

from pathlib import Path

from decomp.study.file.keys import RANGE_KEYS, SAMPLER_KEYS, SOURCE_KEYS
from decomp.study.file.scenario_set import MAX_SCENARIOS
from decomp.study.file.spec import OwnModelSpec
from decomp.study.file.table import Table

_REASON = "with your own model, whose creator makes the scenarios and stages"


def read_own_model(study: Table, price_file: Path | None) -> OwnModelSpec:
    model, scenarios = study.table("model"), study.table("scenarios")
    if price_file is not None:
        raise model.error("creator", f"a price file ({price_file}) has no effect {_REASON}")
    study.refuse(("stages", "prices", "history", "forecast"), _REASON)
    scenarios.refuse((*SAMPLER_KEYS, *SOURCE_KEYS, *RANGE_KEYS), _REASON)

    names, count = scenarios.texts("names"), scenarios.whole("count", 1, MAX_SCENARIOS)
    if (names is None) == (count is None):
        raise scenarios.error("names", 'needs either count = 3 or names = ["low", "high"], and not both')
    if names and len(names) > MAX_SCENARIOS:
        raise scenarios.error("names", f"names has {len(names):,} entries; the limit is {MAX_SCENARIOS:,}")
    cost = model.text("cost")
    if cost == "":
        raise model.must_be("cost", "the name of a component of the model")
    arguments = dict(model.table("arguments").values)
    return OwnModelSpec(_creator(model), study.directory.resolve(), arguments, cost, names, count)


def _creator(model: Table) -> str:
    creator = model.text("creator")
    if creator is None:
        raise model.error("kind", 'kind = "custom" needs creator = "module:function"')
    module, _, function = creator.partition(":")
    if module.endswith(".py"):
        raise model.must_be("creator", '"module:function"', "; leave out .py")
    if not all(part.isidentifier() for part in (*module.split("."), function)):
        raise model.must_be("creator", '"module:function"')
    return creator
