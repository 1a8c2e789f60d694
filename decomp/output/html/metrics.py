"""The section on a plan against simpler plans."""

from decomp.output.console import money
from decomp.output.html.drawing import Canvas
from decomp.output.html.markup import Section, Table, Tile
from decomp.output.html.saved import Document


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
