#!/bin/bash
# Submits every batch script here on tiny cases, and checks what comes back. Run it under local_cluster.sh,
# with decomp on the PATH. Arguments choose among: solve plain mismatch frontier scale warning preemption.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
cd "$scratch"
trap 'code=$?; ((code == 0)) || tail -n 20 slurm-*.out; rm -rf "$scratch"' EXIT
farmer=$here/../examples/farmer.toml
both_nodes=(--nodes=2 --ntasks-per-node=1)

await() {
    for _ in {1..3000}; do "$@" && return; sleep 0.2; done
    echo "gave up waiting for: $*" >&2
    return 1
}
state_is() { [[ $(scontrol show job "$1") =~ JobState=($2) ]]; }
ends_as() {
    await state_is "$1" 'COMPLETED|FAILED|TIMEOUT|CANCELLED'
    state_is "$1" "$2" || { scontrol show job "$1" >&2 && return 1; }
}
submit() { sbatch --parsable "$@"; }
holds() { python -c "import json, sys; r = json.load(open(sys.argv[1])); assert $2, r" "$1"; }
optimum="r['status'] == 'optimal' and abs(r['expected_cost'] / -107428.57 - 1) <= 1e-4"

check_solve() {
    ends_as "$(submit "${both_nodes[@]}" "$here/solve.sbatch" "$farmer" solve --method benders)" COMPLETED
    holds solve/result.json "$optimum and len(r['memory_mb']) == 2"
}

check_plain() {
    ends_as "$(submit --ntasks=4 --wrap "decomp solve ${farmer@Q} --out plain")" COMPLETED
    holds plain/result.json "$optimum and len(r['memory_mb']) == 1"
}

check_mismatch() {
    job=$(LAUNCHER="srun --mpi=none" submit "${both_nodes[@]}" "$here/solve.sbatch" "$farmer" mismatch)
    ends_as "$job" FAILED
    [[ ! -e mismatch ]]
    # Open MPI refuses this launch itself, before decomp can.
    grep -q "not built with SLURM's PMI" "slurm-$job.out" ||
        [[ $(grep -c "srun started 2 processes" "slurm-$job.out") == 1 ]]
}

sweep() {
    array=$(submit --array=0-1 --ntasks=2 "$here/sweep.sbatch" "$@")
    ends_as "$(submit --dependency="afterok:$array" --kill-on-invalid-dep=yes --ntasks=2 "$here/gather.sbatch" "$@")" COMPLETED
}

check_frontier() {
    sweep frontier "$farmer" --points 4 --out frontier
    holds frontier/frontier.json "r['complete'] and len(r['points']) == 4 and r['points'][0]['status'] == 'optimal'"
}

check_scale() {
    sweep scale "$farmer" --ranks 1,2 --methods benders --out scale \
        --launcher "${LAUNCHER:-mpiexec} -n {ranks}"
    holds scale/scale.json "[(c['ranks'], c['status']) for c in r['cells']] == [(1, 'optimal'), (2, 'optimal')]"
}

# The farmer, made to wait for a signal once it has a plan, in the first run of a job only.
start_waiting_job() {
    mkdir "$1"
    cp "$here/../tests/support/trouble.py" "$1"
    sed 's/^creator = .*/creator = "trouble:creator"/' "$farmer" >"$1/study.toml"
    job=$(TROUBLE=waits submit "${both_nodes[@]}" "${@:2}" "$here/requeue.sbatch" "$1/study.toml" "$1/out" \
        --method benders --gap 1e-8)
    await test -e "$1/waiting"
}
restarted() { [[ $(scontrol show job "$job") == *Restarts=1* ]]; }
resumes() {
    await state_is "$job" PENDING
    scontrol update JobId="$job" StartTime=now TimeLimit=60
    ends_as "$job" COMPLETED
    holds "$1/out/result.json" "$optimum and r['history'][0]['iteration'] > 1"
}

check_warning() {
    start_waiting_job warning
    # With this little time left, Slurm sends the script's warning signal.
    scontrol update JobId="$job" TimeLimit=5
    await restarted
    holds warning/out/result.json "r['stopped'] == 'interrupted' and r['status'] == 'feasible'"
    resumes warning
}

check_preemption() {
    start_waiting_job preemption
    submit --partition=urgent --ntasks=4 --wrap true >/dev/null
    await restarted
    resumes preemption
}

(($#)) || set -- solve plain mismatch frontier scale warning preemption
for name; do
    "check_$name"
    echo "passed: $name"
done
