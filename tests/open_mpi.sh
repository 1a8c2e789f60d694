#!/bin/bash
# Runs tests on the system's Open MPI (Debian: openmpi-bin) instead of the mpich wheel. Arguments go to pytest.
# As root, `unshare --net sh -c 'ip link set lo up && tests/open_mpi.sh'` keeps its ports on loopback.
set -euo pipefail
cd "$(dirname "$0")/.."
export MPI4PY_LIBMPI=libmpi.so.40 MPIEXEC="mpiexec.openmpi --oversubscribe --bind-to none"
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_btl=self,vader OMPI_MCA_pml=ob1
python=${PYTHON:-.venv/bin/python}

"$python" -c "from mpi4py import MPI; assert MPI.get_vendor()[0] == 'Open MPI'; print(MPI.get_vendor())"
(($#)) || set -- tests/runtime tests/engine/test_{checkpoints,own_models}.py tests/engine/methods/ph/test_cvar_extension.py
exec "$python" -m pytest "$@"
