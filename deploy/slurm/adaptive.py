"""Fit on short Slurm jobs, which dask-jobqueue submits while there is work and replaces as they expire.

Run it where sbatch works, from a folder that every node sees. Other arguments go to `lcn fit`:

    python adaptive.py graph.zarr -o run.zarr
"""

import argparse
import runpy
import socket
import sys

import dask
from dask_jobqueue import SLURMCluster
from distributed import Client


def parse_arguments() -> tuple[argparse.Namespace, list[str]]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    # CHANGE 1: the size of the cluster. Each job is one worker.
    parser.add_argument("--jobs", type=int, default=8, help="the most jobs at a time")
    parser.add_argument("--cores", type=int, default=16, help="of each job")
    parser.add_argument("--memory", default="64GiB", help="of each job")
    parser.add_argument("--minutes", type=int, default=60, help="the wall time of each job")
    return parser.parse_known_args()


def start_cluster(size: argparse.Namespace) -> SLURMCluster:
    # Workers retire before Slurm kills them, and not all at once. Starting one may take half a minute.
    seconds = 60 * size.minutes - 30
    lifetime = ["--lifetime", f"{0.8 * seconds:.0f}s", "--lifetime-stagger", f"{0.1 * seconds:.0f}s"]
    # Dask's web pages ask for no key, and are served even without a dashboard.
    dask.config.set({"distributed.scheduler.http.routes": []})
    no_pages = "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'"
    local_only = "127.0.0.1:0"
    return SLURMCluster(
        # CHANGE 2: your account and partition. None leaves them to jobqueue.yaml, or else to Slurm.
        account=None,
        queue=None,
        job_name="lcn-worker",
        cores=size.cores,
        processes=1,  # A worker's threads share one copy of p.
        memory=size.memory,
        walltime=str(size.minutes),
        log_directory="worker-logs",
        # If this script itself runs in a job, the workers' jobs inherit that one's variables.
        job_script_prologue=[no_pages, "unset SLURM_MEM_PER_CPU SLURM_MEM_PER_GPU"],
        worker_extra_args=[*lifetime, "--no-dashboard", "--dashboard-address", local_only],
        # A scheduler runs the code of whoever connects, so admit only the holders of a new key.
        security=True,
        shared_temp_directory=".",
        # CHANGE 3, if the nodes cannot reach this machine by its name: an address that they can reach.
        scheduler_options={"host": socket.gethostname(), "dashboard": False, "dashboard_address": local_only},
    )


def main() -> None:
    size, fit_arguments = parse_arguments()
    with start_cluster(size) as cluster, Client(cluster):
        # Waiting a minute before giving a worker up keeps it through the pauses between sweeps.
        cluster.adapt(minimum_jobs=1, maximum_jobs=size.jobs, interval="2s", wait_count=30)
        # The command runs on the active client, as `lcn_dist.fit` would. Leaving cancels the jobs.
        sys.argv = ["lcn", "fit", *fit_arguments]
        runpy.run_module("lcn_dist", run_name="__main__")


if __name__ == "__main__":
    main()
