#!/bin/bash
# Joins the parts of sweep.sbatch, which shows how to submit both. What a failed task left undone is solved
# here, so a scaling study needs as many tasks as its largest --ranks.
#SBATCH --job-name=decomp-gather
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
set -euo pipefail
read -ra launcher <<<"${LAUNCHER:-mpiexec -n $SLURM_NTASKS}"
[[ ${1:?give the command: frontier or scale} == scale ]] && launcher=()

"${launcher[@]}" decomp "$@" --resume
