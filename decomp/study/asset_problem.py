"""A built-in asset, as a problem for the engine."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from decomp.engine.program.problem import Sample, Template, TemplateProblem
from models.kind import Outcome
from scenarios.creators import ScenarioCreator
from scenarios.recorded import RecordedScenarios
from scenarios.series import PriceArray

_CHECKED_MINUTES = 26 * 60
"""Over a day, since what varies in time mostly follows the sun or the clock."""


def storage_problem(creator: ScenarioCreator) -> TemplateProblem:
    return TemplateProblem(
        creator, creator.scenarios.names, cost="operating_cost", template=partial(_template, creator)
    )


def _template(creator: ScenarioCreator) -> Template:
    kind, parameters, scenarios = creator.kind, creator.parameters, creator.scenarios
    timeline = scenarios.timeline
    outcome = partial(
        Outcome, hours=timeline.steps * timeline.step_minutes / 60, probabilities=scenarios.probabilities
    )
    return Template(
        build=partial(_sample, creator),
        steps=timeline.steps,
        period=math.lcm(timeline.day_ahead_steps, kind.period(parameters, timeline.step_minutes)),
        checked_steps=_CHECKED_MINUTES // timeline.step_minutes,
        ranges=dict.fromkeys(timeline.markets, (-math.inf, math.inf))
        | {s.name: (s.low, s.high) for s in timeline.series},
        inputs=scenarios.prices,
        probabilities=scenarios.probabilities,
        markets=timeline.markets,
        tabulate=partial(_schedule, creator),
        figures=lambda **plan: kind.figures(parameters, outcome(**plan)),
        remarks=partial(kind.remarks, parameters),
        simplex_suits=kind.simplex_suits(parameters),
        build_tighter=partial(_sample, creator, rewards_waste=True),
    )


def _sample(creator: ScenarioCreator, inputs: PriceArray, *, rewards_waste: bool = False) -> Sample:
    horizon = replace(creator.horizon(inputs), rewards_waste=rewards_waste)
    asset = creator.asset(horizon)
    return Sample(
        model=asset.model,
        capital_cost=asset.model.capital_cost,
        design=asset.design,
        variables=asset.variables,
        costs=asset.operating_costs(horizon),
        totals=asset.totals,
        shared_steps=creator.shared_steps(asset),
        exclusive=asset.exclusive,
    )


def _schedule(
    creator: ScenarioCreator, index: int, values: dict[str, Any], design: Mapping[str, float]
) -> dict[str, Any]:
    """Times and inputs first. A net position is shown as a buy or a sale, like any other trade."""
    scenarios, timeline = creator.scenarios, creator.scenarios.timeline
    columns: dict[str, Any] = {
        "time": scenarios.times(index) if isinstance(scenarios, RecordedScenarios) else timeline.times()
    }
    names = [
        *(f"price_{market}" for market in timeline.markets),
        *(series.column for series in timeline.series),
    ]
    columns |= zip(names, creator.scenarios.prices(index), strict=True)
    for market in timeline.markets:
        if (net := values.pop(f"net_{market}_mw", None)) is not None:
            columns |= {f"buy_{market}_mw": np.maximum(net, 0), f"sell_{market}_mw": np.maximum(-net, 0)}
    columns |= values
    return columns | dict(creator.kind.derived(creator.parameters, columns, design))
