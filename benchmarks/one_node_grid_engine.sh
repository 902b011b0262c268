#!/usr/bin/env bash
# Run a command beside a private one-node Grid Engine, for trying `execution: {sge: ...}`. Debian, as root.
#   one_node_grid_engine.sh DIR COMMAND...
# Debian's packages are unpacked in DIR, not installed. Grid Engine listens on every address, so it and the
# command get a network of their own that has only loopback. All of it ends with the command.
set -euo pipefail
dir=$(realpath -m "$1")
shift
files=$dir/files

if [ -z "${SGE_PRIVATE:-}" ]; then
    if [ ! -d "$files" ]; then
        mkdir -p "$dir"
        (cd "$dir" && apt-get download -qq gridengine-{master,exec,client,common} libjemalloc2 2>/dev/null)
        for package in "$dir"/*.deb; do dpkg -x "$package" "$files"; done
    fi
    SGE_PRIVATE=1 exec unshare --net --uts --pid --fork --kill-child --mount-proc "$0" "$dir" "$@"
fi

ip link set lo up
hostname node
echo "127.0.0.1 node localhost" >"$dir/hosts"
mount --bind "$dir/hosts" /etc/hosts
# Debian's build looks for its parts under /usr. Only these processes see the mounts.
mount -t overlay -o "ro,lowerdir=$files/usr:/usr" none /usr

share=/usr/share/gridengine
export SGE_ROOT=$dir/root SGE_CELL=default SGE_QMASTER_PORT=6444 SGE_EXECD_PORT=6445
export PATH=/usr/lib/gridengine:$PATH
common=$SGE_ROOT/default/common
rm -rf "$SGE_ROOT"
mkdir -p "$common" "$SGE_ROOT"/spool/{spooldb,qmaster,execd}
ln -s "$share/util" "$SGE_ROOT/util"
echo node >"$common/act_qmaster"
sed "s|sgeadmin|root|; s|/var/spool/gridengine|$SGE_ROOT/spool|" "$share/default-bootstrap" >"$common/bootstrap"
sed -E "s|/var/spool/gridengine|$SGE_ROOT/spool|; s|^(min_.id).*|\1 0|; s|/usr/bin/mail|/bin/true|;
    s|00:00:40|00:00:02|; s|^(login_shells).*|\1 csh|" "$share/default-configuration" >"$dir/configuration"
cat >"$dir/smp" <<CONF
pe_name smp
slots 8
user_lists NONE
xuser_lists NONE
start_proc_args NONE
stop_proc_args NONE
allocation_rule \$pe_slots
control_slaves FALSE
job_is_first_task TRUE
urgency_slots min
accounting_summary FALSE
qsort_args NONE
CONF
trap 'echo "Grid Engine did not come up: see $dir/setup.log" >&3' EXIT
exec 3>&2
{
    spoolinit berkeleydb libspoolb "$SGE_ROOT/spool/spooldb" init
    spooldefaults configuration "$dir/configuration"
    spooldefaults complexes "$share/util/resources/centry"
    spooldefaults usersets "$share/util/resources/usersets"
    spooldefaults managers root
    sge_qmaster
    for _ in $(seq 20); do qconf -as node && break; sleep 1; done
    qconf -Ap "$dir/smp"
    qconf -sq | sed -E 's/^(qname).*/\1 main/; s/^(hostlist).*/\1 node/; s/^(slots).*/\1 8/;
        s/^(pe_list).*/\1 smp/; s/^(load_thresholds).*/\1 NONE/' >"$dir/queue"
    qconf -Aq "$dir/queue"
    qconf -ssconf | sed -E 's/^(schedule_interval).*/\1 0:0:1/' >"$dir/scheduler"
    qconf -Msconf "$dir/scheduler"
    sge_execd
} >"$dir/setup.log" 2>&1
trap - EXIT
"$@"
