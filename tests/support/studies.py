"""Small studies, written out price by price."""

import numpy as np
import pandas as pd


def study_of(
    kind, prices, *, minutes=60, probabilities=None, stages=None, alpha=0.5, names=None, **parameters
):
    """`prices` maps each market to its prices, shaped (scenarios, steps)."""
    count, steps = np.shape(next(iter(prices.values())))
    times = pd.date_range("2030-01-01", periods=steps, freq=f"{minutes}min", tz="UTC")
    table = pd.DataFrame(
        {
            "scenario": np.repeat(names or [f"s{k}" for k in range(count)], steps),
            "time": times[np.tile(np.arange(steps), count)],
            **{market: np.ravel(values).astype(float) for market, values in prices.items()},
        }
    )
    if probabilities is not None:
        table["probability"] = np.repeat(probabilities, steps)
    return {
        "model": {"kind": kind, **parameters},
        "stages": stages or {},
        "scenarios": {"file": table},
        "risk": {"alpha": alpha},
    }


def random_study(seed, kind, stages, *, count=5, steps=12, minutes=60, mean=40, **parameters):
    """Synthetic prices with unequal probabilities."""
    random = np.random.default_rng(seed)
    prices = {
        market: mean + random.normal(0, 15, (count, 1)) + random.normal(0, 20, (count, steps))
        for market in ("DA", "ID")
    }
    probabilities = random.dirichlet(np.full(count, 5))
    return study_of(
        kind, prices, minutes=minutes, probabilities=probabilities, stages=stages, alpha=0.7, **parameters
    )


def pyomo_optimum(study):
    """The risk-neutral cost by stock mpi-sppy, from each scenario's full Pyomo model."""
    from mpisppy.opt.ef import ExtensiveForm

    form = ExtensiveForm({"solver": "appsi_highs"}, study.scenario_names, study.scenario_creator)
    form.solve_extensive_form(solver_options={"mip_rel_gap": 1e-9})
    return form.get_objective_value()
