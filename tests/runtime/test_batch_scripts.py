"""How many ranks the batch scripts start. `slurm/check.sh` runs them on a real Slurm."""

import os
import subprocess

import pytest
from support import ROOT


@pytest.mark.parametrize("script", sorted(path.name for path in (ROOT / "slurm").glob("*.sbatch")))
@pytest.mark.parametrize(
    ("allocation", "ranks"),
    [
        ({"SLURM_TASKS_PER_NODE": "18(x2)"}, 36),
        ({"SLURM_TASKS_PER_NODE": "2(x3),1,4(x2)"}, 15),
        ({"SLURM_TASKS_PER_NODE": "8"}, 8),
        ({"SLURM_TASKS_PER_NODE": "4(x2)", "SLURM_NTASKS": "7"}, 7),
    ],
)
def test_every_allocated_task_becomes_a_rank(tmp_path, script, allocation, ranks):
    (tmp_path / "mpiexec").write_text('#!/bin/sh\necho mpiexec "$@"\n')
    (tmp_path / "mpiexec").chmod(0o755)
    array = {"SLURM_ARRAY_TASK_ID": "0", "SLURM_ARRAY_TASK_COUNT": "1"}
    environment = {"PATH": f"{tmp_path}:{os.defpath}", **array, **allocation}
    command = ["bash", ROOT / "slurm" / script, "frontier", "out"]
    finished = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert finished.stdout.startswith(f"mpiexec -n {ranks} decomp "), finished.stderr
