"""The worker processes that a job starts for itself, on the driver's machine."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

import dask
from distributed import Client, LocalCluster, WorkerPlugin
from distributed.core import Status
from distributed.deploy.cluster import Cluster

from lcn_dist.progress import waiting_for
from lcn_dist.runtime.cluster.connection import ANSWER_SECONDS, connected


@contextmanager
def local_cluster(workers: int, threads: int, memory_limit: int) -> Iterator[Client]:
    # Without a dashboard nobody sees Dask's profiles, and sampling them takes time from the work.
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        waiting_for(lambda: "the worker processes to start"),
    ):
        cluster = cast(Any, _LastingCluster)(
            n_workers=workers,
            threads_per_worker=threads,
            memory_limit=memory_limit,
            host="127.0.0.1",  # A scheduler runs anyone's code.
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
    try:
        with connected(cluster.scheduler_address, None) as client:
            client.register_plugin(_LeaveSignalsToTheDriver())
            yield client
    finally:
        with suppress(Exception):
            cluster.close(timeout=2 * ANSWER_SECONDS)


class _LastingCluster(LocalCluster):
    """Replaces every worker that it loses, since nobody else can.

    Dask's own class closes a nanny for good if its worker is absent 15 seconds after any of its deaths. The
    setting for that is global, and would also change the user's other clusters.
    """

    def _update_worker_status(self: Any, op: str, msg: Any) -> None:
        if op == "remove":
            name = self.scheduler_info["workers"][msg]["name"]
            self.loop.add_callback(self._replace_once_closed, name)
        Cluster._update_worker_status(self, op, msg)

    async def _replace_once_closed(self: Any, name: int) -> None:
        """A nanny restarts a worker that has died, but closes with one that the scheduler has dismissed."""
        nanny = self.workers.get(name)
        if nanny is None:
            return
        await nanny.finished()
        if self.status == Status.running and self.workers.get(name) is nanny:
            del self.workers[name]
            self.scale(len(self.worker_spec))


class _LeaveSignalsToTheDriver(WorkerPlugin):
    """Ctrl-C and batch systems signal the whole process group, but the last checkpoint needs the workers."""

    def setup(self, worker: Any) -> None:
        for name in ("SIGINT", "SIGUSR1"):
            if hasattr(signal, name):
                with suppress(ValueError):  # Only the main thread may set a handler.
                    signal.signal(getattr(signal, name), signal.SIG_IGN)
