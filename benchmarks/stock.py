"""What a user would do without this package: stock mpi-sppy with HiGHS, risk-neutral.

Usage: stock.py ef|ph|lshaped STUDY
"""

import json
import sys

import pyomo.environ as pyo
from mpisppy import MPI
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.opt.lshaped import LShapedMethod
from mpisppy.opt.ph import PH

import decomp


def main(method: str, path: str) -> None:
    study = decomp.load_study(path)
    names, creator = study.scenario_names, study.scenario_creator
    if method == "ef":
        form = ExtensiveForm({"solver": "appsi_highs"}, names, creator)
        form.solve_extensive_form()
        found = {"expected_cost": pyo.value(form.ef.EF_Obj)}
    elif method == "ph":
        options = {"solver_name": "highs", "PHIterLimit": 200, "defaultPHrho": 1.0, "convthresh": 1e-3}
        # HiGHS's QP solver does not finish these subproblems.
        options |= {"linearize_proximal_terms": True, "verbose": False, "display_progress": True}
        _, objective, bound = PH(options, names, creator).ph_main()
        found = {"expected_cost": objective, "lower_bound": bound}
    else:
        options = {"root_solver": "highs", "sp_solver": "highs", "max_iter": 200}
        results = LShapedMethod(options, names, creator).lshaped_algorithm()
        found = {"lower_bound": results and results.problem.lower_bound}
    if MPI.COMM_WORLD.Get_rank() == 0:
        print(json.dumps({"status": "finished"} | found))


if __name__ == "__main__":
    main(*sys.argv[1:])
