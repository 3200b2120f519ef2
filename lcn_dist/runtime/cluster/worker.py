"""What runs on a worker. It is all sent by name, since bytecode differs between versions of Python."""

import asyncio
import functools
import hashlib
import pickle
import socket
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from distributed import Reschedule, get_worker
from distributed.core import Status

from lcn_dist.errors import InputError, LcnError
from lcn_dist.progress import long_waits
from lcn_dist.runtime import allocator, limits, worker_cache
from lcn_dist.runtime.base import POLL_SECONDS, USABLE_FRACTION, Cancelled, Setback, total_of
from lcn_dist.runtime.cluster.peers import DaskPeers
from lcn_dist.runtime.lock import GroupLock
from lcn_dist.runtime.tasks import RunningTask, running
from lcn_dist.storage.location import Location
from lcn_dist.version import __version__

VERSIONS = {"lcn-dist": __version__, "Python": "{}.{}".format(*sys.version_info)}

_lock = GroupLock()
"""Every job plans for a whole worker, so only the tasks of one batch run at a time."""
_tasks: dict[str, RunningTask] = {}
_watching: set[str] = set()
"""The workers in this process whose memory a thread watches."""


def require_same_versions(address: str, workers: dict[str, str], drivers: dict[str, str]) -> None:
    for name, version in workers.items():
        if version != drivers[name]:
            raise InputError(
                f"The worker {address} has {name} {version}, and the driver has {drivers[name]}. "
                "Install the same version everywhere."
            )


class Call:
    """Hides an item from Dask, which would search it for keys, and from the workers' logs."""

    def __init__(
        self, task: bytes, item: Any, job: str, batch: str, spare_bytes: int, has_peers: bool
    ) -> None:
        self.task = task
        self.item = item
        self.job = job
        self.batch = batch
        self.spare_bytes = spare_bytes
        self.has_peers = has_peers
        self.versions = VERSIONS


def run(call: Call) -> Any:
    worker = get_worker()
    require_same_versions(worker.address, VERSIONS, call.versions)
    allocator.reuse_freed_memory()

    key = str(worker.get_current_task())
    state = worker.state.tasks[key]
    peers = DaskPeers(worker, call.has_peers)
    task = RunningTask(abandoned=lambda: state.state == "cancelled", job=call.job, peers=peers)
    _tasks[key] = task
    try:
        with running(task), _lock.held(call.batch):
            worker_cache.make_room(call.job, call.spare_bytes)
            return pickle.loads(call.task)(call.item)
    except Setback as setback:
        return setback.with_traceback(None)  # Dask would log it if it were raised here.
    except Cancelled:
        raise Reschedule from None  # Dask does so only if the task has come to be wanted again.
    finally:
        _tasks.pop(key, None)
        _relieve(worker)
        if worker_cache.has_droppable():
            _start_watching_memory(worker)


def combined(
    combine: Callable[[Any, Any], Any], results: list[Any], then: Callable[[Any], Any] | None
) -> Any:
    """Or the first setback among them."""
    setbacks = [result for result in results if isinstance(result, Setback)]
    return setbacks[0] if setbacks else total_of(results, combine, then)


def _overfull(worker: Any) -> bool:
    manager = worker.memory_manager
    pause_bytes = (manager.memory_limit or 0) * manager.memory_pause_fraction
    return bool(pause_bytes and worker.monitor.get_process_memory() > pause_bytes)


def _relieve(worker: Any) -> None:
    """Dask gives a paused worker no task, and cannot spill what we keep."""
    if _lock.free and _overfull(worker):
        allocator.return_freed_memory()
        if _overfull(worker):
            worker_cache.drop_everything()


def _start_watching_memory(worker: Any) -> None:
    if worker.address not in _watching:
        _watching.add(worker.address)
        threading.Thread(target=_watch_memory, args=(worker,), name="lcn-memory", daemon=True).start()


def _watch_memory(worker: Any) -> None:
    """Other people's tasks may need the memory while a driver is busy elsewhere, or after it has died."""
    while worker.status != Status.closed:
        time.sleep(2 * POLL_SECONDS)
        if worker.status == Status.paused and worker_cache.has_droppable():
            _relieve(worker)


@dataclass(frozen=True)
class Report:
    """What a worker is doing. Tasks are named by their keys."""

    executing: frozenset[str]
    """Anyone's tasks, including those that wait for a lock."""
    waiting: frozenset[str]
    waits: list[str]
    """What its tasks have long been waiting for, in words."""
    memory_bytes: int
    overfull: bool


def report(dask_worker: Any) -> Report:
    _relieve(dask_worker)
    return Report(
        executing=frozenset(str(task.key) for task in dask_worker.state.all_running_tasks),
        waiting=frozenset(key for key, task in _tasks.copy().items() if task.waiting),
        waits=long_waits(),
        memory_bytes=dask_worker.monitor.get_process_memory(),
        overfull=_overfull(dask_worker),
    )


@functools.cache
def digest_of_package() -> str:
    """Two commits can have one version number."""
    package = Path(__file__).parents[2]
    digest = hashlib.sha256()
    for file in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


class Description(TypedDict):
    """A plain dict, so that a driver can read that of another version, and say that the versions differ."""

    versions: dict[str, str]
    digest: str
    host: str
    threads: int
    dask_limit: int
    """0 if Dask sets no limit."""
    real_limit: int


def describe(dask_worker: Any) -> Description:
    return Description(
        versions=VERSIONS,
        digest=digest_of_package(),
        host=socket.gethostname(),
        threads=dask_worker.state.nthreads,
        dask_limit=_dask_limit(dask_worker.memory_manager),
        real_limit=limits.memory_limit(),
    )


def _dask_limit(manager: Any) -> int:
    """A worker that is set to pause early is planned for as a smaller one."""
    pause_fraction = manager.memory_pause_fraction or 1
    return int((manager.memory_limit or 0) * min(pause_fraction / USABLE_FRACTION, 1))


async def obstacle(file: Location, remedy: str) -> str | None:
    """Why this worker cannot see a file. A slow store must not hold up the worker's event loop."""
    # A network file system may take a moment to show a new file.
    for _ in range(10):
        try:
            if await asyncio.to_thread(file.exists):
                return None
        except LcnError as error:  # Such as credentials that only the driver has.
            return str(error)
        await asyncio.sleep(0.2)
    return remedy or "Use a shared file system or an object store that every worker can reach."
