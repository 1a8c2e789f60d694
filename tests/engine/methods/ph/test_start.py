"""PH's first iteration: it should save later ones, and never at the cost of the certificate."""

import itertools

import pytest
from support.studies import random_study

import decomp
from decomp.engine.methods.ph import cuts
from decomp.engine.methods.ph import start as ph_start
from decomp.engine.methods.ph.subproblems import Subproblems
from decomp.engine.program.risk import meets
from decomp.runtime.stopping import Control


def limited_battery():
    """A study, a binding limit, and the optimum under it."""
    study = decomp.load_study(
        {
            "model": {"kind": "bess"},
            "stages": {"first_stage_market": "DA"},
            "prices": {"synthetic": True, "hours": 48},
            "scenarios": {"count": 8, "sigma": 30},
            "risk": {"alpha": 0.75},
        }
    )
    neutral = decomp.solve(study, method="ef")
    limit = 0.7 * neutral.cvar + 0.3 * neutral.expected_cost
    return study, limit, decomp.solve(study, method="ef", cvar_limit=limit).expected_cost


def test_the_surrogate_starts_closer_to_a_binding_limit(monkeypatch):
    # It matters on long horizons, where there are no cuts to make up for a poor start.
    monkeypatch.setattr(cuts, "MOST_LINKS", 0)
    study, limit, optimum = limited_battery()
    guided = decomp.solve(study, method="ph", cvar_limit=limit, gap=1e-2)
    monkeypatch.setattr(ph_start, "_MOST_GUESSES", 0)
    plain = decomp.solve(study, method="ph", cvar_limit=limit, gap=1e-2)
    assert guided.iterations < plain.iterations
    for result in (guided, plain):
        assert result.status == "optimal" and meets(result.cvar, limit)
        assert (
            result.lower_bound - 1e-6 * abs(optimum) <= optimum <= result.expected_cost + 1e-6 * abs(optimum)
        )


@pytest.mark.parametrize("seed", range(3))
def test_alike_scenarios_over_a_long_horizon_take_one_pass_for_the_bound(seed, monkeypatch):
    solved, lagrangian = [], Subproblems.lagrangian
    monkeypatch.setattr(Subproblems, "lagrangian", lambda *a: solved.append(a[1]) or lagrangian(*a))
    study = {
        "model": {"kind": "bess"},
        "stages": {"first_stage_market": "DA"},
        "prices": {"synthetic": True, "hours": 840},
        "scenarios": {"count": 6, "sigma": 15, "seed": seed},
    }
    result = decomp.solve(study, method="ph")
    assert (result.status, result.iterations, solved) == ("optimal", 1, list(range(6)))
    optimum = decomp.solve(study, method="ef").expected_cost
    assert result.lower_bound - 1e-6 * abs(optimum) <= optimum <= result.expected_cost + 1e-6 * abs(optimum)


def test_a_stop_anywhere_in_the_first_passes_is_clean(monkeypatch):
    study = decomp.load_study(random_study(2, "ihs", {}, count=3, steps=6))
    optimum = decomp.solve(study, method="ef").expected_cost
    reached = set()
    for allowed in range(0, 120, 5):
        asked = itertools.count()
        left = property(lambda self, asked=asked, allowed=allowed: 1e3 * (next(asked) < allowed))
        monkeypatch.setattr(Control, "seconds_left", left)
        result = decomp.solve(study, method="ph", gap=1e-9, time_limit=1e3)
        assert result.stopped == "time limit reached" or result.status == "optimal"
        assert result.lower_bound is None or result.lower_bound <= optimum + 1e-6 * abs(optimum)
        assert result.expected_cost is None or result.expected_cost >= optimum - 1e-6 * abs(optimum)
        reached.add(result.iterations)
    assert reached >= {0, 1, 2, 3}
