"""mpi-sppy's own PH on its own farmer, with a CVaR limit: `[mpiexec -n 2] python farmer_ph.py [SOLVER]`."""

import sys

from decomp import (
    CvarLimit,
)  # Before mpi-sppy, which otherwise fails to import where there is no MPI library.

# isort: split
from mpisppy.opt.ph import PH
from mpisppy.tests.examples import farmer

options = {
    "solver_name": sys.argv[1] if len(sys.argv) > 1 else "highs",
    "PHIterLimit": 500,
    "defaultPHrho": 1.0,
    "convthresh": 1e-3,
    "verbose": False,
    "display_progress": False,
}
ph = PH(
    options,
    farmer.scenario_names_creator(3),
    farmer.scenario_creator,
    scenario_creator_kwargs={"num_scens": 3},
    extensions=CvarLimit,
    extension_kwargs={"limit": -55_000, "alpha": 0.8},
)
_, expected_cost, _ = ph.ph_main()
if ph.cylinder_rank == 0:
    print(f"expected cost {expected_cost:.2f}, CVaR {ph.extobject.cvar:.2f}")
