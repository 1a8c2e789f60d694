#!/bin/bash
# Runs a command beside a throwaway Slurm with two nodes, both this machine:
#   sudo env "PATH=$PATH" slurm/local_cluster.sh slurm/check.sh
# Needs root and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. The daemons live in a network
# namespace that holds only loopback, use no file of a system Slurm, and are stopped by their ids.
set -euo pipefail
if [[ ${1:-} != --inside ]]; then
    exec unshare --net --uts "$0" --inside "${@:?give a command to run}"
fi
shift
hostname localhost
ip link set lo up
# The resolver takes IPv4 for unconfigured while 127.0.0.1 is its only address.
ip address add 127.0.0.2/8 dev lo

home=$(mktemp -d)
chmod 755 "$home"
daemons=()
stop() {
    scancel --me 2>/dev/null || true
    for _ in {1..100}; do [[ -z $(squeue --noheader 2>/dev/null) ]] && break; sleep 0.2; done
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$home"
}
export SLURM_CONF=$home/slurm.conf
trap stop EXIT
trap 'exit 1' INT TERM

cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge.socket,cred_expire=10
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool-%n
# PMIx makes the same folder on each node, so the nodes cannot share /tmp.
TmpFS=$home/tmp-%n
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd-%n.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
ReturnToService=2
NodeName=node1 NodeHostname=localhost NodeAddr=127.0.0.1 Port=16001 CPUs=2
NodeName=node2 NodeHostname=localhost NodeAddr=127.0.0.1 Port=16002 CPUs=2
PartitionName=normal Nodes=ALL Default=YES PriorityTier=1
PartitionName=urgent Nodes=ALL PriorityTier=2
CONF

daemon() {
    # In a session of their own, so that after Ctrl-C they are still there to cancel the jobs.
    setsid "$@" >>"$home/log" 2>&1 &
    daemons+=($!)
}
await() {
    for _ in {1..300}; do "$@" && return; sleep 0.2; done
    cat "$home/log" >&2
    echo "Slurm did not start" >&2
    exit 1
}
both_idle() { [[ $(sinfo --noheader --partition=normal --states=idle --format=%D 2>/dev/null) == 2 ]]; }

mkdir "$home"/{state,{spool,tmp}-node{1,2}}
mungekey --create --keyfile "$home/munge.key"
daemon munged --foreground --key-file "$home/munge.key" --socket "$home/munge.socket" \
    --pid-file "$home/munge.pid" --seed-file "$home/munge.seed"
await test -S "$home/munge.socket"
daemon slurmctld -D
daemon slurmd -D -N node1
daemon slurmd -D -N node2
await both_idle

# Open MPI passes over loopback unless told, and would give both nodes the same shared-memory files.
export OMPI_MCA_btl=self,tcp OMPI_MCA_btl_tcp_if_include=lo OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_pml=ob1
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
"$@"
