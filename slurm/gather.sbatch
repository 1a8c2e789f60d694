#!/bin/bash
# Joins the parts of sweep.sbatch, which shows how to submit both. What a failed task left undone is solved
# here, so a scaling study needs as many tasks as its largest --ranks.
#SBATCH --job-name=decomp-gather
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
set -euo pipefail
# Some Slurm versions set SLURM_NTASKS only for --ntasks. All list the tasks by node, as in 18(x2),4.
tasks=${SLURM_NTASKS:-$(($(sed 's/(x/*(/g; s/,/+/g' <<<"${SLURM_TASKS_PER_NODE:-1}")))}
read -ra launcher <<<"${LAUNCHER:-mpiexec -n $tasks}"
[[ ${1:?give the command: frontier or scale} == scale ]] && launcher=()

"${launcher[@]}" decomp "$@" --resume
