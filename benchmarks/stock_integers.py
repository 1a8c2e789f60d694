"""Stock mpi-sppy's PH with HiGHS on an integer model, risk-neutral, with rho 1.

It ends with no plan, so its average is rounded and priced by us, after its time.

Usage: stock_integers.py SECONDS STUDY
"""

import json
import sys

import pyomo.environ as pyo
from mpisppy import MPI
from mpisppy.opt.ph import PH

import decomp
from decomp.engine.solver import Solver


def main(seconds: str, path: str) -> None:
    study = decomp.load_study(path)
    options = {"solver_name": "highs", "PHIterLimit": 10_000, "defaultPHrho": 1.0, "convthresh": 1e-4}
    # HiGHS takes no quadratic objective with integers.
    options |= {"linearize_proximal_terms": True, "time_limit": float(seconds)}
    ph = PH(
        options | {"verbose": False, "display_progress": True}, study.scenario_names, study.scenario_creator
    )
    _, _, bound = ph.ph_main()
    model, average = next(iter(ph.local_scenarios.values())), {}
    for index, variable in model._mpisppy_data.nonant_indices.items():
        value = pyo.value(model._mpisppy_model.xbars[index])
        average[variable.name] = round(value) if variable.is_integer() else value
    bound = max(bound, ph.post_solve_bound())
    priced = Solver(study.problem, method="ef").evaluate(average, gap=1e-3)
    if MPI.COMM_WORLD.Get_rank() == 0:
        found = {"expected_cost": priced.expected_cost, "lower_bound": bound, "iterations": ph._PHIter}
        print(json.dumps({"status": "finished"} | found))


if __name__ == "__main__":
    main(*sys.argv[1:])
