"""mpi-sppy's farmer as a user's module, with trouble on demand. Tests copy this file beside a study."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
from mpisppy.tests.examples import farmer

from decomp.engine.checkpoint import Checkpoint
from decomp.engine.methods.ef import method as ef
from decomp.runtime import stopping as control

TROUBLE = os.environ.get("TROUBLE", "")
HERE = Path(__file__).parent


def creator(name, num_scens):
    last = name == f"scen{num_scens - 1}"
    if TROUBLE == "all raise" or (TROUBLE == "one raises" and last):
        raise RuntimeError("no yield data")
    if TROUBLE == "one quits" and last:
        sys.exit(0)
    return farmer.scenario_creator(name, num_scens=num_scens)


def _announce():
    """The file appears whole, and holds this process's id."""
    partial = HERE / f"pid-{os.getpid()}"
    partial.write_text(str(os.getpid()))
    partial.replace(HERE / "waiting")


def _after_iteration(self, iterations, bound):
    self.save(iterations, bound)
    ranks = self._work.ranks
    # Or a rank could die, and end the job, while the root still writes the first checkpoint.
    ranks.gather(None)
    # Not before there is something to lose.
    if not any(plan.cvar <= self._identity["CVaR limit"] for plan in self._work.plans):
        return
    if TROUBLE == "killed" and ranks.rank == ranks.size - 1:
        os.kill(os.getpid(), signal.SIGKILL)
    if TROUBLE == "killed writing":
        np.savez = _write_half
        self.save(iterations + 1, bound)
    if TROUBLE == "waits" and "SLURM_RESTART_COUNT" not in os.environ:
        ranks.from_root(_announce)
        control.STOP_REQUESTED.wait(300)


def _write_half(file, **arrays):
    file.write(b"PK\x03\x04 and then")
    file.flush()
    os.kill(os.getpid(), signal.SIGKILL)


def _endless_solve(*args, **kwargs):
    _announce()
    time.sleep(3000)


if TROUBLE in ("killed", "killed writing", "waits"):
    Checkpoint.save_if_due = _after_iteration
if TROUBLE == "endless ef":
    ef.SIMPLEX_COLUMNS, ef.solve_lp = 0, _endless_solve
