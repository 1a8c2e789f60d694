"""How the samplers draw availability, load, reserve prices and fees beside the prices."""

import numpy as np
import pytest

import decomp
from decomp.study.study import storage_of

SITE = {
    "kind": "bess",
    "generation_mw": 30,
    "import_limit_mw": 40,
    "export_limit_mw": 40,
    "import_fee_per_mwh": "fee",
}
DRAWN_BY_THE_FIRST_RELEASE = {
    "level": [18.46593714324794, 21.049780208659875],
    "independent": [10.116108734508447, -15.960342085896293],
    "autocorrelated": [1.7372392507410304, -0.9722476659075054],
    "bootstrap": [41.2, 31.51],
}


def drawn(stages=None, hours=96, **scenarios):
    """Each row's nominal values, and its draws shaped (scenarios, steps)."""
    tables = {
        "model": SITE,
        "reserves": {"regup": {"direction": "up", "duration_hours": 1}},
        "series": {"load": {}, "fee": {"column": "regdn"}, "availability": {"column": "solar"}},
        "prices": {"synthetic": True} | ({"start": "2025-06-01", "hours": hours} if hours else {}),
        "stages": stages or {},
        "scenarios": {"count": 20} | scenarios,
    }
    sampled = storage_of(decomp.load_study(tables)).scenarios
    draws = np.array([sampled.prices(index) for index in range(sampled.count)]).swapaxes(0, 1)
    rows = sampled.timeline.rows
    return dict(zip(rows, sampled.nominal.values, strict=True)), dict(zip(rows, draws, strict=True))


@pytest.mark.parametrize("sampler", DRAWN_BY_THE_FIRST_RELEASE)
def test_series_leave_the_seeded_prices_as_they_were(sampler):
    sigma = {} if sampler == "bootstrap" else {"sigma": 20}
    _, draws = drawn(hours=None, sampler=sampler, seed=5, count=3, **sigma)
    assert [draws[market][2, 100] for market in ("DA", "ID")] == pytest.approx(
        DRAWN_BY_THE_FIRST_RELEASE[sampler]
    )


@pytest.mark.parametrize("sampler", ["level", "independent", "autocorrelated"])
def test_noise_keeps_availability_within_its_range_and_the_night_dark(sampler):
    nominal, draws = drawn(
        sampler=sampler, distribution="student-t", sigma={"DA": 5, "ID": 5, "availability": 1}
    )
    sun = draws["availability"]
    assert (sun.min(), sun.max()) == (0, 1) and not sun[:, nominal["availability"] == 0].any()
    assert (draws["load"] / nominal["load"]).std() == pytest.approx(0.1, rel=0.4)
    assert (draws["fee"] == nominal["fee"]).all()


def test_the_bootstrap_keeps_a_days_series_with_its_prices():
    nominal, draws = drawn(sampler="bootstrap")
    joined = [
        np.concatenate(
            [rows[name].reshape(-1, 24) for name in ("DA", "ID", "regup", "availability", "load")], axis=1
        )
        for rows in (nominal, draws)
    ]
    assert set(map(tuple, joined[1])) == set(map(tuple, joined[0]))
    assert (draws["fee"] == nominal["fee"]).all()


def test_what_is_known_in_the_first_stage_stays_nominal():
    def is_nominal(steps, **options):
        nominal, draws = drawn(**options)
        return [name for name in nominal if (draws[name] == nominal[name])[:, steps].all()]

    assert is_nominal(slice(None), stages={"first_stage_market": "DA"}) == ["DA", "regup", "fee"]
    early = {"stages": {"observe_at": 14}, "first_stage_prices": "uncertain"}
    assert is_nominal(slice(14), **early) == ["availability", "load", "fee"]


def test_a_tariff_takes_no_sigma():
    with pytest.raises(decomp.InputError, match="sigma takes the markets DA and ID, and the series regup"):
        drawn(sigma={"DA": 1, "ID": 1, "fee": 0.1})
