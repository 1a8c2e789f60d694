#!/bin/bash
# One solve across several nodes:
#   sbatch slurm/solve.sbatch STUDY OUT [flags of decomp solve]
# LAUNCHER replaces mpiexec, as in LAUNCHER="srun --mpi=pmix --kill-on-bad-exit".
#SBATCH --job-name=decomp-solve
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=18
#SBATCH --time=01:00:00
set -euo pipefail
study=${1:?give a study file} out=${2:?give an output folder}
read -ra launcher <<<"${LAUNCHER:-mpiexec -n $SLURM_NTASKS}"

"${launcher[@]}" decomp solve "$study" --out "$out" "${@:3}"
