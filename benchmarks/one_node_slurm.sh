#!/usr/bin/env bash
# A private one-node Slurm on loopback, for trying `execution: {slurm: ...}`. Debian, as root.
#   one_node_slurm.sh start DIR     then: export SLURM_CONF=DIR/slurm.conf
#   one_node_slurm.sh stop DIR
set -euo pipefail
dir=$(realpath -m "$2")
export SLURM_CONF=$dir/slurm.conf

if [ "$1" = stop ]; then
    scancel --user=root || true
    for _ in $(seq 30); do [ -z "$(squeue --noheader)" ] && break; sleep 1; done
    kill $(cat "$dir"/*.pid)
    exit
fi

if ! command -v slurmctld >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends slurm-wlm munge
fi
mkdir -p "$dir/state" "$dir/spool"
free_port() { python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'; }
cat >"$SLURM_CONF" <<CONF
ClusterName=dfk
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
KillWait=5
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
(umask 077; head -c 128 /dev/urandom >"$dir/munge.key")
munged --force --key-file="$dir/munge.key" --socket="$dir/munge.socket" --pid-file="$dir/munged.pid" \
    --log-file="$dir/munged.log" --seed-file="$dir/munged.seed"
# The daemons bind to the address of the host's name, so they get a name of their own that means loopback.
unshare --uts sh -c 'hostname localhost && slurmctld && slurmd'
for _ in $(seq 60); do [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ] && exit; sleep 1; done
echo "Slurm did not come up: see $dir/*.log" >&2
exit 1
