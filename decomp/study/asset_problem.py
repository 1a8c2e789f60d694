"""A battery or hydrogen plant, as a problem for the engine."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from decomp.engine.program.problem import Template, TemplateProblem
from decomp.engine.program.tiling import sample_steps
from models import BessParameters
from scenarios.creators import ScenarioCreator
from scenarios.series import ScenarioSet


def storage_problem(creator: ScenarioCreator) -> TemplateProblem:
    def template() -> Template:
        timeline = creator.scenarios.timeline
        asset = creator.asset(sample_steps(timeline.steps, timeline.day_ahead_steps))
        return Template(
            model=asset.model,
            capital_cost=asset.model.capital_cost,
            steps=timeline.steps,
            period=timeline.day_ahead_steps,
            shared_steps=creator.shared_steps(asset),
            design=asset.design,
            series=asset.series,
            priced={name: trade.market for name, trade in asset.trades.items()},
            coefficients=partial(creator.coefficients, asset),
            probabilities=creator.scenarios.probabilities,
            tabulate=partial(_schedule, creator.scenarios),
            exclusive=asset.exclusive,
            simplex_suits=not isinstance(creator.parameters, BessParameters),
        )

    return TemplateProblem(creator, creator.scenarios.names, cost="operating_cost", template=template)


def _schedule(scenarios: ScenarioSet, index: int, values: dict[str, Any]) -> dict[str, Any]:
    """Times and prices first. A net position is shown as a buy or a sale, like any other trade."""
    timeline = scenarios.timeline
    step = pd.Timedelta(minutes=timeline.step_minutes)
    columns: dict[str, Any] = {"time": pd.date_range(timeline.start, periods=timeline.steps, freq=step)}
    columns |= {f"price_{m}": row for m, row in zip(timeline.markets, scenarios.prices(index), strict=True)}
    for market in timeline.markets:
        if (net := values.pop(f"net_{market}_mw", None)) is not None:
            columns |= {f"buy_{market}_mw": np.maximum(net, 0), f"sell_{market}_mw": np.maximum(-net, 0)}
    return columns | values
