"""Many real Dask workers on one small machine."""

import asyncio
import logging
import multiprocessing
import os
import signal
from contextlib import contextmanager, suppress

import dask
import numpy as np
from distributed import Client, Scheduler, Worker

import lcn_dist as lcn

_SERVER = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "2s",
    "distributed.worker.memory.monitor-interval": "10s",
}
"""Dozens of idle workers would otherwise fill a core by watching themselves."""


def serve(make):
    async def until_ended():
        async with make() as server:
            await server.finished()

    logging.disable(logging.CRITICAL)
    dask.config.set(_QUIET)
    asyncio.run(until_ended())


def be_cluster(file, workers):
    """The servers are forks of a process that has loaded the kernels, so that dozens start quickly."""
    os.setsid()
    lcn.fit(np.random.default_rng(0).integers(200, size=(2000, 2)), 4, threads=1, max_iter=7, ranker=False)
    for _ in range(workers):
        if not os.fork():
            serve(lambda: Worker(scheduler_file=file, nthreads=1, memory_limit="12GiB", **_SERVER))
            os._exit(0)
    serve(lambda: Scheduler(scheduler_file=file, port=0, **_SERVER))


@contextmanager
def cluster(workers, folder):
    file = str(folder / f"scheduler-{workers}.json")
    process = multiprocessing.get_context("spawn").Process(target=be_cluster, args=(file, workers))
    process.start()
    try:
        with Client(scheduler_file=file, set_as_default=False, timeout=600) as client:
            client.wait_for_workers(workers, timeout=600)
            yield client
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
