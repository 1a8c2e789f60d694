"""A sized plan as an investment: its net present value and payback."""

from dataclasses import replace

from decomp.engine.program.result import Result
from decomp.engine.solver import Solver
from decomp.study.asset_problem import storage_problem
from decomp.study.file import StorageSpec
from decomp.study.study import Study, risk_basis, storage_of, study_notes
from models.sizing import HOURS_PER_YEAR, SizingParameters
from scenarios.creators import ScenarioCreator

_NOT_CASH = "stored_energy"


def concluded(study: Study, result: Result, time_limit: float | None) -> Result:
    """Collective. A solver's result, with what only the study can add."""
    result = _appraised(study, result, time_limit)
    return replace(result, risk_on=risk_basis(study), notes=[*study_notes(study), *result.notes])


def _appraised(study: Study, result: Result, time_limit: float | None) -> Result:
    """Collective. `result` with the investment's figures and their assumptions, if it has a capex."""
    storage = storage_of(study)
    p = storage and storage.parameters
    if not (storage and isinstance(p, SizingParameters) and p.lifetime_years and result.has_plan):
        return result
    timeline, remaining = storage.scenarios.timeline, p.without_investment(storage.scenarios.timeline.rows)
    baseline, against = 0.0, "against building nothing"
    if remaining is not None:
        found = _solved(replace(storage, parameters=remaining), result, time_limit)
        if found is None or found.status != "optimal":
            why = "cannot run" if found and found.status == "infeasible" else "was not solved in time"
            return replace(result, notes=[*result.notes, f"No NPV: without the investment, the site {why}."])
        baseline, against = _cash_cost(found), "against the same site, risk-neutral, without what is sized"
    hours, capex = timeline.steps * timeline.step_minutes / 60, p.capex(result.design)
    paid_yearly = (result.capital_cost or 0) * HOURS_PER_YEAR / hours - capex / p.annuity
    cash_flow = (baseline - _cash_cost(result)) * HOURS_PER_YEAR / hours - paid_yearly + p.yearly_benefit
    figures = {"capex": capex, "yearly_cash_flow": cash_flow, "npv": p.annuity * cash_flow - capex}
    if capex > 0 and cash_flow > 0:
        figures["payback_years"] = capex / cash_flow
    assumptions = (
        f"NPV and payback count expected cash {against}. They assume that these {hours:,g} hours repeat for "
        f"{p.lifetime_years:g} years, with the capex paid at the start and cash at each year's end, "
        f"discounted at {100 * (p.discount_rate or 0):g}% (payback is undiscounted). They leave out tax, "
        "fixed upkeep, replacement, salvage, and fade from year to year."
    )
    return replace(result, figures={**result.figures, **figures}, notes=[*result.notes, assumptions])


def _solved(storage: StorageSpec, like: Result, time_limit: float | None) -> Result | None:
    left = time_limit and time_limit - like.seconds
    if like.stopped or (left is not None and left <= 0):
        return None
    problem = storage_problem(ScenarioCreator(storage.parameters, storage.stages, storage.scenarios))
    # The same method, since under MPI each rank holds only the prices that this method asks of it.
    return Solver(problem, alpha=like.alpha, method=like.method).solve(time_limit=left)


def _cash_cost(result: Result) -> float:
    return sum(cost for source, cost in result.source_costs.items() if source != _NOT_CASH)
