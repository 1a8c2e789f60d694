"""Negative prices, at which a relaxed battery buys and sells at once."""

import pytest
from support.studies import random_study

import decomp
from decomp.engine.methods.ef.method import ExtensiveForm


@pytest.mark.parametrize(
    ("seed", "stages"),
    [(0, {"first_stage_market": "DA"}), (3, {"first_stage_market": "DA"}), (1, {"observe_at": 2})],
)
def test_the_bound_by_scenario_rises_and_holds(monkeypatch, seed, stages):
    study = random_study(seed, "bess", stages, count=3, steps=6, mean=-20, energy_mwh=10, netting=True)
    limit = decomp.solve(study).cvar * 1.001 if seed else None
    lift, bounds = ExtensiveForm.lift, []

    def on_the_side(self, search):
        """The search goes on without it, so that branching on the whole gives the optimum."""
        before = search.bound
        lift(self, search)
        bounds.extend([before, search.bound])
        search.bound = before

    monkeypatch.setattr(ExtensiveForm, "lift", on_the_side)
    exact = decomp.solve(study, cvar_limit=limit, gap=1e-7)
    assert exact.status == "optimal"
    assert bounds[0] < bounds[1] <= exact.expected_cost + 1e-9 * abs(exact.expected_cost)
