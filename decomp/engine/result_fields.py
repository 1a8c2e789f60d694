"""The fields of a `Result` that describe a plan."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from decomp.engine.lp.constraints import Vector
from decomp.engine.program.compiled import Compiled
from decomp.engine.program.result import LazySchedules
from decomp.engine.program.risk import tail_scenarios, value_at_risk
from decomp.engine.search.plans import Plan

THIN_TAIL = 10
"""With fewer scenarios than this in the tail, a CVaR is mostly sampling luck."""


def plan_fields(compiled: Compiled, alpha: float, plan: Plan) -> dict[str, Any]:
    """Collective."""
    names, probabilities = compiled.names, compiled.probabilities
    own = {names[index]: index for index in plan.solutions}
    accounts = compiled.ranks.merge(
        {index: compiled.accounts(index, x) for index, x in plan.solutions.items()}
    )
    costs, totals = (_by_name(part) for part in zip(*accounts.values(), strict=True))
    by_source = {name: float(probabilities @ paid) for name, paid in costs.items()}
    design, at_risk = _design(compiled, plan), compiled.capital_at_risk(plan.first_stage)
    capital, operating = compiled.capital_cost(plan.first_stage) + at_risk, plan.costs - at_risk
    first_stage = plan.first_stage * compiled.units

    def schedule(name: str) -> pd.DataFrame:
        return pd.DataFrame(compiled.schedule(own[name], plan.solutions[own[name]]))

    return {
        "expected_cost": plan.expected_cost,
        "cvar": plan.cvar,
        "var": value_at_risk(plan.costs, probabilities, alpha),
        "capital_cost": capital,
        "total_cvar": plan.cvar + compiled.capital_cost(plan.first_stage),
        "design": design,
        "scenario_costs": dict(zip(names, operating.tolist(), strict=True)),
        "probabilities": dict(zip(names, probabilities.tolist(), strict=True)),
        "market_costs": {market: by_source[market] for market in compiled.markets},
        "source_costs": by_source,
        "scenario_sources": costs,
        "figures": compiled.figures(
            design=design, totals=totals, capital=capital, costs=operating, cvar=plan.cvar - at_risk
        ),
        "first_stage": dict(zip(compiled.labels, first_stage.tolist(), strict=True)),
        "schedules": LazySchedules(sorted(own, key=own.__getitem__), schedule),
    }


def plan_warnings(compiled: Compiled, alpha: float, plan: Plan, fields: Mapping[str, Any]) -> list[str]:
    notes = []
    if compiled.is_template:
        notes += compiled.remarks(fields["design"], fields["figures"])
    tail = tail_scenarios(plan.costs, compiled.probabilities, alpha)
    # An asset's lone scenario is no sample.
    if tail < THIN_TAIL - 1e-9 and not (compiled.is_template and len(plan.costs) == 1):
        notes.append(
            f"The CVaR rests on {tail:.3g} of {len(plan.costs)} scenarios. If they are a sample, "
            "it may not hold on others: check with `decomp validate`, or use more scenarios."
        )
    return notes


def _design(compiled: Compiled, plan: Plan) -> dict[str, float]:
    first_stage = plan.first_stage * compiled.units
    return {name: float(first_stage[column]) + 0.0 for name, column in compiled.design.items()}


def _by_name(by_scenario: Sequence[dict[str, float]]) -> dict[str, Vector]:
    return {name: np.array([amounts[name] for amounts in by_scenario]) for name in by_scenario[0]}
