#!/bin/bash
# A solve that outlasts time limits and pre-emption, by going on from its checkpoint:
#   sbatch slurm/requeue.sbatch STUDY OUT --method ph|benders [flags of decomp solve]
# LAUNCHER is as in solve.sbatch. MAX_RESTARTS (10) ends a job that would never finish.
#SBATCH --job-name=decomp-requeue
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=18
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# Leave time for one more pass over the scenarios, and for writing the results.
#SBATCH --signal=B:USR1@300
set -uo pipefail
study=${1:?give a study file} out=${2:?give an output folder}
# Some Slurm versions set SLURM_NTASKS only for --ntasks. All list the tasks by node, as in 18(x2),4.
tasks=${SLURM_NTASKS:-$(($(sed 's/(x/*(/g; s/,/+/g' <<<"${SLURM_TASKS_PER_NODE:-1}")))}
read -ra launcher <<<"${LAUNCHER:-mpiexec -n $tasks}"

# Slurm itself requeues a pre-empted job, after a SIGTERM. This shell only has to outlive the ranks.
trap : TERM
warned=no
trap 'warned=yes; kill -USR1 "${solve:-}" 2>/dev/null' USR1

"${launcher[@]}" decomp solve "$study" --out "$out" --resume "${@:3}" &
solve=$!
# A trap ends `wait` early.
while kill -0 "$solve" 2>/dev/null; do wait "$solve"; done
wait "$solve"
code=$?

# There is no result if the warning came before decomp was ready for it. Exit code 2 is bad input.
unfinished() { [[ ! -e $out/result.json ]] || grep -q '"stopped": "interrupted"' "$out/result.json"; }
if [[ $warned == yes ]] && ((code != 2)) && unfinished; then
    if ((${SLURM_RESTART_COUNT:-0} >= ${MAX_RESTARTS:-10})); then
        echo "Still unfinished after ${SLURM_RESTART_COUNT:-0} restarts. Submit again to go on." >&2
        exit 1
    fi
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
