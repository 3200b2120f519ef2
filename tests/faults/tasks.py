"""Functions for workers, which import them by name."""

import os
import time
from pathlib import Path

from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.lock import GroupLock
from lcn_dist.runtime.tasks import stop_if_abandoned

_lock, hoard = GroupLock(), []


def wait_for_file(file):
    Path(f"{file}.begun").touch()
    while not Path(file).exists():
        stop_if_abandoned()
        time.sleep(0.01)
    return os.getpid()


def wait_in_turn(file):
    with _lock.held():
        return wait_for_file(file)


def meet_in_turn(folder):
    """Ends only once two processes are in it."""
    with _lock.held():
        (folder / str(os.getpid())).touch()
        while len(list(folder.iterdir())) < 2:
            time.sleep(0.01)
    return {os.getpid()}


def fill_to(share, dask_worker=None):
    """Bytes that bring this worker to a share of its limit."""
    from distributed import get_worker

    worker = dask_worker or get_worker()
    return b"x" * int(share * worker.memory_manager.memory_limit - worker.monitor.get_process_memory())


def keep_up_to(share):
    worker_cache.keep("cache", lambda: fill_to(share), 0)


def leak_up_to(share, dask_worker):
    hoard.append(fill_to(share, dask_worker))


def free_the_leak():
    hoard.clear()


def is_kept():
    return worker_cache.has_droppable()
