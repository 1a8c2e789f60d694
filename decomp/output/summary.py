"""A result in a few readable lines."""

from decomp.engine.program.result import Result
from decomp.output.console import aligned, money, percent, with_notes

DESIGN_LINES = 12
_UNITS = {"_mw": "MW", "_mwh": "MWh", "_t": "t"}
_FIGURES = {
    "cycles_per_day": ("cycles a day", "{:.2f}"),
    "curtailed_share": ("generation curtailed", "{:.1%}"),
    "cost_per_kg": ("cost per kg, mean", "{:,.2f} {currency}"),
    "tail_cost_per_kg": ("cost per kg, in the tail", "{:,.2f} {currency}"),
    "green_share": ("green share, mean", "{:.1%}"),
    "least_green_share": ("green share, least", "{:.1%}"),
    "capex": ("capex", "{:z,.0f} {currency}"),
    "yearly_cash_flow": ("cash flow a year", "{:z,.0f} {currency}"),
    "npv": ("NPV", "{:z,.0f} {currency}"),
    "payback_years": ("payback", "{:,.1f} years"),
}


def summarise(result: Result, currency: str) -> str:
    rows = _plan_rows(result, currency) if result.has_plan else []
    ranks = len(result.memory_mb)
    effort = (
        f"{result.method}: {result.iterations} iteration{'s' * (result.iterations != 1)}, "
        f"{result.seconds:.1f} s, {ranks} rank{'s' * (ranks != 1)}, {sum(result.memory_mb):,.0f} MB"
    )
    lines = [headline(result, currency), *([aligned(rows, text_columns=2)] if rows else []), effort]
    return with_notes("\n".join(lines), result.notes)


def headline(result: Result, currency: str) -> str:
    early = f" ({result.stopped})" if result.stopped else ""
    limit = "" if result.cvar_limit is None else " that meets the CVaR limit"
    if result.status == "optimal":
        return f"Optimal: a plan{limit}, proven within {percent(result.gap)} of the least expected cost."
    if result.status == "feasible":
        proof = (
            "no bound yet" if result.gap is None else f"proven only within {percent(result.gap)} of the best"
        )
        return f"Feasible{early}: a plan{limit}, {proof}."
    least = "" if result.min_cvar is None else f" The least CVaR found is {money(result.min_cvar, currency)}."
    if result.min_cvar_bound is not None:
        least += f" No plan goes below {money(result.min_cvar_bound, currency)}."
    if result.status == "infeasible":
        within = (
            ""
            if result.cvar_limit is None
            else f" with a CVaR of at most {money(result.cvar_limit, currency)}"
        )
        return f"Infeasible{early}: there is no plan{within}.{least}"
    return f"No solution{early}: no plan{limit} was found, and none is ruled out.{least}"


def design_row(name: str, value: float) -> tuple[str, str]:
    for suffix, unit in _UNITS.items():
        if name.endswith(suffix):
            return name.removesuffix(suffix).replace("_", " "), f"{value:,.1f} {unit}"
    return name, f"{value:,.6g}"


def source_label(source: str) -> str:
    return source.replace("_", " ")


def figure_rows(result: Result, currency: str) -> list[tuple[str, str]]:
    rows = [
        (_FIGURES[name][0], _FIGURES[name][1].format(value, currency=currency).rstrip())
        if name in _FIGURES
        else design_row(name, value)
        for name, value in result.figures.items()
    ]
    never_pays = result.figures.get("capex") and "payback_years" not in result.figures
    return [*rows, ("payback", "never")] if never_pays else rows


def _plan_rows(result: Result, currency: str) -> list[tuple[str, str]]:
    assert result.expected_cost is not None
    profit = " (a profit)" if result.expected_cost < 0 else ""
    limit = "" if result.cvar_limit is None else f" (limit {money(result.cvar_limit)})"
    rows = [("expected cost", money(result.expected_cost, currency) + profit)]
    if result.capital_cost:
        rows.append(("  of which capital", money(result.capital_cost, currency)))
    if len(result.source_costs) > 1:
        rows += [
            (f"  of which {source_label(s)}", money(cost, currency))
            for s, cost in result.source_costs.items()
        ]
    rows += [
        ("lower bound", money(result.lower_bound, currency)),
        (f"CVaR, worst {100 * (1 - result.alpha):.3g}%", money(result.cvar, currency) + limit),
        ("VaR", money(result.var, currency)),
    ]
    if len(result.design) <= DESIGN_LINES:
        rows += [design_row(name, value) for name, value in result.design.items()]
    return [(f"  {name}", value) for name, value in [*rows, *figure_rows(result, currency)]]
