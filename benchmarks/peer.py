"""The hydrogen plant as PyPSA's stochastic network, risk-neutral. It needs PyPSA, and not this package.

Usage: peer.py PLANT.json SOLVER STUDY, where the scenarios are the Parquet file beside STUDY.
Hydrogen is in tonnes. Each hour uses only the better of the two markets, which spares PyPSA two generators.
"""

import json
import logging
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

HOURS_PER_YEAR = 8760
SETTINGS = {
    "ipx": {"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": 1e-5},
    "hipo": {"solver": "hipo", "run_crossover": "off", "ipm_optimality_tolerance": 1e-5},
    "simplex": {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1},
}


def network(p: dict[str, float], prices: pd.DataFrame) -> pypsa.Network:
    buy, sell = (
        prices.assign(
            price=better(prices["DA"], prices["ID"]), scenario=prices["scenario"].astype(str)
        ).pivot(index="time", columns="scenario", values="price")
        for better in (np.minimum, np.maximum)
    )
    years = len(buy) / HOURS_PER_YEAR

    def sized(name: str, per_unit: float, yearly: float, prefix: str = "p") -> dict[str, float]:
        """`per_unit` of our capacity `name` make one unit of PyPSA's."""
        return {
            f"{prefix}_nom_extendable": True,
            f"{prefix}_nom_min": p[f"min_{name}"] / per_unit,
            f"{prefix}_nom_max": p[f"max_{name}"] / per_unit,
            "capital_cost": yearly * years * per_unit,
        }

    def unit(name: str) -> dict[str, float]:
        return sized(f"{name}_mw", p[f"{name}_mwh_per_t"], p[f"{name}_cost_per_mw_year"])

    n = pypsa.Network()
    n.set_snapshots(range(len(buy)))
    n.add("Bus", ["bought", "sold", "produced", "stored", "feed", "furnace"])
    n.add("Generator", "buy", bus="bought", p_nom=1e6)
    n.add("Generator", "sell", bus="sold", p_nom=1e6, sign=-1)
    n.add("Generator", "surplus", bus="furnace", p_nom=1e6, sign=-1)
    n.add("Load", "demand", bus="furnace", p_set=p["demand_kg_per_hour"] / 1000)
    ac_per_dc, ramp = p["electrolyzer_ac_per_dc"], p["electrolyzer_ramp_per_hour"]
    n.add(
        "Link",
        "electrolyzer",
        bus0="bought",
        bus1="produced",
        efficiency=1 / (ac_per_dc * p["electrolyzer_mwh_per_t"]),
        ramp_limit_up=ramp,
        ramp_limit_down=ramp,
        **sized("electrolyzer_mw", 1 / ac_per_dc, p["electrolyzer_cost_per_mw_year"]),
    )
    for name, source, sink in (("compressor", "produced", "stored"), ("heater", "feed", "furnace")):
        use = -p[f"{name}_mwh_per_t"]
        n.add("Link", name, bus0=source, bus1=sink, bus2="bought", efficiency2=use, **unit(name))
    output = p["fuel_cell_ac_per_dc"] * p["fuel_cell_mwh_per_t"]
    n.add("Link", "fuel_cell", bus0="stored", bus1="sold", efficiency=output, **unit("fuel_cell"))
    n.add("Link", ["direct", "withdrawal"], bus0=["produced", "stored"], bus1="feed", p_nom=1e6)
    usable = 1 - p["storage_min_pressure_mpa"] / p["storage_max_pressure_mpa"]
    storage = sized("storage_t", 1, 1000 * p["storage_cost_per_kg_year"], "e")
    n.add("Store", "storage", bus="stored", e_max_pu=usable, **storage)
    n.set_scenarios(list(buy.columns))
    costs = pd.concat({"buy": buy, "sell": -sell}, axis=1, names=["name"]).swaplevel(axis=1)
    n.generators_t.marginal_cost = costs.set_axis(n.snapshots).sort_index(axis=1)
    return n


def main(plant: str, solver: str, study: str) -> None:
    if solver == "hipo" and not find_spec("highspy_extras"):
        raise SystemExit("without highspy[extras], HiGHS would quietly use the simplex method instead")
    logging.disable(logging.WARNING)
    n = network(json.loads(Path(plant).read_text()), pd.read_parquet(Path(study).with_suffix(".parquet")))
    model = n.optimize.create_model(include_objective_constant=False)
    _, ended = model.solve("highs", io_api="direct", output_flag=False, **SETTINGS[solver])
    print(json.dumps({"status": ended, "expected_cost": model.objective.value}))


if __name__ == "__main__":
    main(*sys.argv[1:])
