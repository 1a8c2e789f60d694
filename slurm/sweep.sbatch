#!/bin/bash
# A frontier or scaling study as a job array, one part a task. Give gather.sbatch the same words:
#   job=$(sbatch --parsable --array=0-7 slurm/sweep.sbatch frontier STUDY --points 16 --out DIR)
#   sbatch --dependency=afterany:$job slurm/gather.sbatch frontier STUDY --points 16 --out DIR
# The array must run from 0 in steps of 1. LAUNCHER is as in solve.sbatch.
#SBATCH --job-name=decomp-sweep
#SBATCH --array=0-3
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# Some Slurm versions set SLURM_NTASKS only for --ntasks. All list the tasks by node, as in 18(x2),4.
tasks=${SLURM_NTASKS:-$(($(sed 's/(x/*(/g; s/,/+/g' <<<"${SLURM_TASKS_PER_NODE:-1}")))}
read -ra launcher <<<"${LAUNCHER:-mpiexec -n $tasks}"
# `decomp scale` starts its own jobs, through --launcher.
[[ ${1:?give the command: frontier or scale} == scale ]] && launcher=()

"${launcher[@]}" decomp "$@" --resume --part "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
