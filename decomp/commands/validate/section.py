"""The sections that judge a plan: out of sample, against simpler plans, and against another method."""

from typing import Any

from decomp.front.console import money, percent
from decomp.front.report.drawing import BLUE, GREY, RED, Canvas
from decomp.front.report.markup import Block, Section, Table, Tile
from decomp.front.report.saved import Document

_ESTIMATES = {"expected_cost": "Expected cost", "cvar": "CVaR"}


def validate_section(document: Document, canvas: Canvas) -> Section:
    blocks: list[Block] = []
    if document["tightening"] and len(document["tightening"]["rounds"]) > 1:
        blocks.append("This verdict is on the tightened plan, not on the one first solved.")
    if document["cvar"] is None:
        return Section("Out of sample", document["sentence"], blocks, document["notes"])
    fitted, limit = document["in_sample"], document["cvar_limit"]

    def draw(figure: Any) -> None:
        for axes, (key, name) in zip(figure.subplots(2), _ESTIMATES.items(), strict=True):
            divisor, label = canvas.money_axis(name, document[key].values())
            low, estimate, high = (document[key][side] / divisor for side in ("low", "estimate", "high"))
            axes.plot([low, high], [0, 0], color=BLUE, lw=7, alpha=0.3, solid_capstyle="butt")
            axes.plot(estimate, 0, "o", color=BLUE, label="fresh scenarios")
            axes.plot(fitted[key] / divisor, 0.5, "v", color=GREY, label="in sample")
            if key == "cvar" and limit is not None:
                axes.axvline(limit / divisor, color=RED, label="limit")
            axes.set(title=label, yticks=[], ylim=(-0.6, 1))
            axes.spines["left"].set_visible(False)
            axes.locator_params(axis="x", nbins=int(figure.get_figwidth()) + 1)

    caption = (
        f"Intervals at {100 * document['confidence']:g}% confidence, on {document['samples']:,} scenarios."
    )
    rows = [
        [name, money(fitted[key]), *(money(document[key][side]) for side in ("estimate", "low", "high"))]
        for key, name in _ESTIMATES.items()
    ]
    blocks += [
        canvas.chart("validation", caption, 2.6, draw),
        Table([canvas.currency, "in sample", "fresh", "low", "high"], rows),
    ]
    return Section("Out of sample", document["sentence"], blocks, document["notes"])


def metrics_section(document: Document, canvas: Canvas) -> Section:
    def amount(key: str) -> str:
        return money(document[key], canvas.currency)

    def difference(key: str, label: str, meaning: str) -> Tile:
        return Tile(
            label, amount(key), "cannot be told from zero" if key in document["may_be_zero"] else meaning
        )

    findings = []
    if (vss := document["vss"]) is not None:
        change = f"costs {money(abs(vss), canvas.currency)} {'more' if vss < 0 else 'less'} on average"
        effect = "makes no proven difference" if "vss" in document["may_be_zero"] else change
        findings.append(f"Against planning for the mean, the stochastic plan {effect}.")
    if document["evpi"] is not None and "evpi" not in document["may_be_zero"]:
        findings.append(f"Perfect foresight would save {amount('evpi')}.")
    ratio = document["id_da_ratio"]
    tiles = [
        difference("evpi", "EVPI", "what foresight is worth"),
        difference("vss", "VSS", "gain over the plan for the mean"),
        difference("vss_cvar", "VSS_CVaR", "the same, counting CVaR"),
        *([] if ratio is None else [Tile("ID/DA", f"{ratio:,.3f}", "ratio of expected costs")]),
    ]
    plans = {
        "wait_and_see": "With foresight (WS)",
        "expected_cost": "Stochastic plan",
        "eev": "Plan for the mean (EEV)",
    }
    table = Table(["", "expected cost"], [[label, amount(key)] for key, label in plans.items()])
    lead = " ".join(findings) or "The solves show no value of information."
    return Section("Value of information", lead, [tiles, table], document["notes"])


def compare_section(document: Document, canvas: Canvas) -> Section:
    results = document["decomposed"], document["monolithic"]
    verdict = "agree" if document["agree"] else "are not shown to agree"
    lead = f"The method {results[0]['method']} and the extensive form {verdict}."
    if document["cost_difference"] is not None:
        lead += f" Their expected costs differ by {percent(abs(document['cost_difference']))}."
    amounts = {"expected_cost": "expected cost", "lower_bound": "lower bound", "cvar": "CVaR"}
    rows = [
        ["status", *(result["status"].replace("_", " ") for result in results)],
        *([label, *(money(r[key], canvas.currency) for r in results)] for key, label in amounts.items()),
        ["gap", *(percent(result["gap"]) for result in results)],
        ["iterations", *(f"{result['iterations']:,}" for result in results)],
        ["time", *(f"{result['seconds']:,.1f} s" for result in results)],
    ]
    table = Table(["", *(result["method"] for result in results)], rows)
    return Section("Methods compared", lead, [table], [note for r in results for note in r["notes"]])
