#!/usr/bin/env bash
# Runs a sweep, a two-task DDP job and a requeue on a throwaway one-node SLURM, and compares each
# with the same run outside SLURM. Needs root, lspnet with its cluster extra on PATH, and Debian's
# slurmctld, slurmd, slurm-client, munge and iproute2.
set -euo pipefail

if [ "${1:-}" != isolated ]; then
  # In namespaces of its own the cluster has loopback only, and all its processes end with it.
  exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" isolated
fi
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, glibc resolves no name for SLURM

work="$(mktemp -d)"
chmod 755 "$work"
cd "$work"
echo "Working in $work"
export SLURM_CONF="$work/slurm.conf" OMP_NUM_THREADS=1
cat > "$SLURM_CONF" <<CONF
ClusterName=lspnet
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket,cred_expire=5
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
KillWait=5
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
mkdir state spool
mungekey --create --keyfile="$work/munge.key"
munged --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munge.pid" --log-file="$work/munge.log" --seed-file="$work/munge.seed"
slurmctld -D > slurmctld.log 2>&1 &
slurmd -D > slurmd.log 2>&1 &

wait_until() {
  for _ in $(seq 600); do
    if "$@"; then return; fi
    sleep 0.2
  done
  echo "Gave up waiting for: $*" >&2
  exit 1
}
node_is_idle() { [ "$(sinfo -h -o %t 2>/dev/null)" = idle ]; }
wait_until node_is_idle

# 3 × 7 test trials: an odd number.
job=(data.n_trials=35 model.epochs=30 trainer.accelerator=cpu)
slurm=(hydra/launcher=slurm hydra.launcher.cpus_per_task=1)
same_predictions() {
  python - "$@" <<'PYTHON'
import sys
import pandas as pd
first, second = (pd.read_csv(f"{folder}/predictions.csv") for folder in sys.argv[1:3])
pd.testing.assert_frame_equal(first, second, rtol=0, atol=float(sys.argv[3]))
PYTHON
}

lspnet train -m "${job[@]}" estimator=lsp_hats,hann hydra.sweep.dir=local

lspnet train -m "${job[@]}" "${slurm[@]}" estimator=lsp_hats,hann hydra.sweep.dir=sweep
scontrol show jobs | grep ArrayTaskId=1
cmp local/leaderboard.csv sweep/leaderboard.csv
echo "PASSED: a sweep as a job array"

lspnet train -m "${job[@]}" "${slurm[@]}" trainer.devices=2 trainer.strategy=ddp hydra.sweep.dir=ddp
grep '"n_processes": 2' ddp/0/metrics.json
same_predictions local/0 ddp/0 0.001
echo "PASSED: a two-task DDP job"

# Long enough to be interrupted, and on two threads, so that folds run side by side.
long=(data.n_trials=35 model.epochs=800 model.patience=800 trainer.accelerator=cpu threads=2)
lspnet train "${long[@]}" hydra.run.dir=unbroken
lspnet train -m "${long[@]}" "${slurm[@]}" hydra.sweep.dir=requeue &
launcher=$!
wait_until test -e requeue/0/folds/2.json
written="$(stat -c %y requeue/0/folds/2.json)"
id="$(squeue -h -o %i)"
scancel --signal=USR2 "$id"  # what SLURM sends before the time limit
is_pending() { [ "$(squeue -h -j "$id" -o %T)" = PENDING ]; }
wait_until is_pending
test ! -e requeue/0/metrics.json
scontrol update JobId="$id" StartTime=now
wait "$launcher"
scontrol show job "$id" | grep Restarts=1
[ "$written" = "$(stat -c %y requeue/0/folds/2.json)" ]
same_predictions unbroken requeue/0 0
echo "PASSED: a requeue"
