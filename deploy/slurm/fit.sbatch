#!/usr/bin/env bash
# Fits on a Dask cluster inside one Slurm job, which requeues itself until the fit is done.
# Submit it from a folder that every node sees, with the arguments of `lcn fit`:
#
#     sbatch fit.sbatch graph.zarr -o run.zarr
#
# CHANGE 1: the allocation, and your --account and --partition. Each task is a worker.
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=64G
#SBATCH --time=04:00:00
#
#SBATCH --job-name=lcn-fit
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue

# CHANGE 2: activate the environment that has lcn-dist, unless it is active when you submit.
# source ~/lcn-dist/.venv/bin/activate

set -euo pipefail

most_requeues=50
reserved_mib=2048 # For the driver and the scheduler, which share the first node with its workers.

fail() {
    echo "Error: $*" >&2
    exit 1
}

running() {
    kill -0 "$1" 2>/dev/null
}

# Slurm prints [[days-]hours:]minutes:seconds, or a word if there is no limit.
seconds_left() {
    local left pattern='^((([0-9]+)-)?([0-9]+):)?([0-9]+):([0-9]+)$'
    left=$(squeue --noheader --jobs "$job" --format %L) || fail "Slurm did not say how much time is left."
    [[ $left =~ $pattern ]] || fail "The job's time left is '$left'. Give it a --time."
    local part=("${BASH_REMATCH[@]}")
    echo $(((10#${part[3]:-0} * 24 + 10#${part[4]:-0}) * 3600 + 10#${part[5]} * 60 + 10#${part[6]}))
}

# The driver would wait for ever for new workers, and none can come.
wait_for_driver() {
    while running "$driver"; do
        running "$workers" || fail "All workers have exited. Mend the cause above, and submit again to resume."
        sleep 1
    done
    wait "$driver"
}

# The driver goes first, because its last checkpoint needs the workers.
stop_everything() {
    for process in "${driver:-}" "${workers:-}" "${scheduler:-}"; do
        if [[ $process ]] && kill "$process" 2>/dev/null; then
            wait "$process" || true
        fi
    done
    rm -rf "$private"
}

[[ ${SLURM_JOB_ID:-} ]] || fail "Submit this script with sbatch."
# A job that is submitted from inside another inherits its variables, and Slurm replaces only some of them.
unset SLURM_MEM_PER_CPU SLURM_MEM_PER_GPU SLURM_DISTRIBUTION "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_BIND@}"
record=" $(scontrol --oneliner show job "$SLURM_JOB_ID" | grep "^JobId=$SLURM_JOB_ID ") " ||
    fail "Slurm did not describe the job."
job=$SLURM_JOB_ID restarts=0
# In an array, the plain id of one task also names all the others.
pattern=' ArrayJobId=([0-9]+) ArrayTaskId=([0-9]+) '
[[ ! $record =~ $pattern ]] || job=${BASH_REMATCH[1]}_${BASH_REMATCH[2]}
pattern=' Restarts=([0-9]+) '
[[ ! $record =~ $pattern ]] || restarts=${BASH_REMATCH[1]}
for program in lcn dask python openssl; do
    command -v "$program" >/dev/null || fail "$program is not on the PATH. See CHANGE 2 in the script."
done
[[ " $* " != *" --overwrite "* ]] || fail "Each requeue would repeat --overwrite. Delete the old run instead."
worker_mib=$(((${SLURM_MEM_PER_NODE:-0} - reserved_mib) / SLURM_NTASKS_PER_NODE))
((worker_mib >= 512)) || fail "Ask for a --mem of ${reserved_mib}M, and at least 512M more for each worker on a node."

private=$(mktemp -d "$PWD/.lcn-job-$SLURM_JOB_ID-XXXXXX")
trap stop_everything EXIT
# scancel and preemption both send this. A cancelled job must stay so, and Slurm requeues a preempted one.
trap 'exit 143' TERM

# A scheduler runs the code of whoever connects, so admit only the holders of this job's key.
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365 -subj /CN=lcn-job \
    -keyout "$private/key.pem" -out "$private/cert.pem" 2>"$private/said" || fail "$(<"$private/said")"
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$private/cert.pem
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$private/cert.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$private/key.pem"
done
# Dask's web pages ask for no key, and are served even without a dashboard.
export DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES='[]' DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'
export DASK_LOGGING__DISTRIBUTED=warning
contact=$private/scheduler.json
common=(--protocol tls --scheduler-file "$contact" --no-dashboard --dashboard-address 127.0.0.1:0)

# Workers use the network that leads to this name. For another, replace --host with, say, --interface ib0.
dask scheduler "${common[@]}" --host "$(hostname)" --port 0 &
scheduler=$!
until [[ -s $contact ]]; do
    running "$scheduler" || fail "The scheduler did not start."
    sleep 1
done

srun --cpus-per-task "$SLURM_CPUS_PER_TASK" --export ALL --kill-on-bad-exit=0 --wait 0 \
    dask worker "${common[@]}" --nthreads "$SLURM_CPUS_PER_TASK" --memory-limit "${worker_mib}MiB" &
workers=$!

# A sweep is cut into tasks for the workers that have joined, so let them all join.
python - "$contact" "$((SLURM_JOB_NUM_NODES * SLURM_NTASKS_PER_NODE))" <<'END' &
import sys
from distributed import Client

with Client(scheduler_file=sys.argv[1]) as client:
    client.wait_for_workers(int(sys.argv[2]), timeout=300)
END
driver=$!
wait_for_driver || echo "Some workers have not joined. Starting without them."

# Keep half a minute and 2% for the last checkpoint and the requeue.
left=$(seconds_left)
limit=$((left - 30 - left / 50))
lcn fit --time-limit "$((limit > 1 ? limit : 1))s" --scheduler-file "$contact" "$@" &
driver=$!
status=0
wait_for_driver || status=$?
((status == 75)) || exit "$status"

((restarts < most_requeues)) || fail "Unfinished after $most_requeues requeues. Submit again to resume."
stop_everything
echo "Stopped at a checkpoint. Requeuing job $job."
scontrol requeue "$job" || fail "Slurm refused to requeue the job. Submit again to resume."
