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
# Some Slurm versions set SLURM_NTASKS only for --ntasks. All list the tasks by node, as in 18(x2),4.
tasks=${SLURM_NTASKS:-$(($(sed 's/(x/*(/g; s/,/+/g' <<<"${SLURM_TASKS_PER_NODE:-1}")))}
read -ra launcher <<<"${LAUNCHER:-mpiexec -n $tasks}"

"${launcher[@]}" decomp solve "$study" --out "$out" "${@:3}"
