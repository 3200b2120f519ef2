"""Running batches of tasks on a cluster that others may share, and whose workers come and go."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import pairwise
from typing import Any

from distributed import Client, KilledWorker
from distributed.comm.core import CommClosedError

from lcn_dist.errors import DamagedStoreError, LcnError
from lcn_dist.progress import Note, Step, emit, waiting_for
from lcn_dist.runtime.base import (
    POLL_SECONDS,
    USABLE_FRACTION,
    Cancelled,
    Item,
    Result,
    Runtime,
    Setback,
    total_of,
)
from lcn_dist.runtime.cluster import worker
from lcn_dist.runtime.cluster.batch import Batch
from lcn_dist.runtime.cluster.connection import ANSWER_SECONDS
from lcn_dist.runtime.cluster.demand import Demand
from lcn_dist.runtime.cluster.registry import WorkerRegistry, memory_limit_of
from lcn_dist.runtime.cluster.supervisor import Supervisor
from lcn_dist.storage.location import Location
from lcn_dist.units import format_bytes


class ClusterRuntime(Runtime):
    """One job's use of a cluster. `may_grow` is false for a cluster that is known not to be adaptive."""

    in_process = False

    def __init__(
        self,
        client: Client,
        memory_limit: int | None = None,
        should_stop: Callable[[], bool] | None = None,
        may_grow: bool = True,
    ) -> None:
        super().__init__()
        self.should_stop = should_stop or self.should_stop
        self._client = client
        self._job = uuid.uuid4().hex
        self._usable: list[str] = []
        self._registry = WorkerRegistry(client, lambda: self.should_stop())

        workers = self._first_workers(is_foreign=may_grow)
        self.workers = len(workers)
        self.threads = max(found["threads"] for found in workers)

        # Any task may land on any worker, so the work is sized for the smallest.
        on_host = Counter(found["host"] for found in workers)
        self._workers_limit = min(memory_limit_of(found, on_host[found["host"]]) for found in workers)
        self.memory_limit = min(self._workers_limit, memory_limit or self._workers_limit)
        self._registry.sized_for = self.memory_limit

        self._demand = Demand(client, self.threads) if may_grow else None

    def close(self) -> None:
        if self._demand:
            self._demand.close()

    def addresses(self) -> list[str]:
        with self._explaining_failures():
            self._usable = self._registry.usable()
        return self._usable

    @property
    def workers_reach_each_other(self) -> bool:
        return self._registry.are_connected

    def _first_workers(self, is_foreign: bool) -> list[worker.Description]:
        """A cluster that a job has started for itself needs fewer checks."""
        with self._explaining_failures():
            if is_foreign:
                self._registry.require_package_on_scheduler()
            while True:
                workers = self._registry.survey()
                if workers:
                    break
                self._wait_for_a_worker()

            if is_foreign:
                self._registry.probe(dict(pairwise(sorted(workers))))
            return list(workers.values())

    def _wait_for_a_worker(self) -> None:
        emit(Note("Waiting for a worker to join the cluster."))
        # An adaptive cluster starts workers only when it sees a task.
        future = self._client.submit(time.time, pure=False)
        try:
            with waiting_for(lambda: "a worker to join the cluster"):
                while not self._registry.roll_call():
                    self._check_running()
                    with suppress(TimeoutError):
                        future.result(timeout=5 * POLL_SECONDS)
        finally:
            future.release()

    def map(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        stage: str = "",
        places: Sequence[str] = (),
    ) -> list[Result]:
        return self._run(task, items, None, stage, places)

    def reduce(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        combine: Callable[[Result, Result], Result],
        stage: str = "",
        places: Sequence[str] = (),
        then: Callable[[Result], Any] | None = None,
    ) -> Any:
        if not places and len(items) == len(self._usable):
            places = self._usable  # Each then finds what it left there the last time.
        if then and self.workers_reach_each_other:
            return self._run(task, items, combine, stage, places, then)[0]
        return total_of(self._run(task, items, combine, stage, places), combine, then)

    def _run(
        self,
        task: Callable[[Any], Any],
        items: Sequence[Any],
        combine: Callable[[Any, Any], Any] | None,
        stage: str,
        places: Sequence[str] = (),
        then: Callable[[Any], Any] | None = None,
    ) -> list[Any]:
        if not len(items):
            return []

        has_peers = self.workers_reach_each_other
        batch = Batch(
            self._client, task, items, combine, self._job, self._spare_bytes(), self._fan_in, has_peers, then
        )
        with self._explaining_failures(), closing(batch):
            batch.start(places)
            self._wait(batch, stage, len(items))
            results = self._gather(batch, len(items))

        for result in results:
            if isinstance(result, Setback):
                raise result
        return results

    def _spare_bytes(self) -> int:
        """What this job's tasks leave of a worker for the caches of other jobs."""
        needed = self._peak_bytes or int(self.memory_limit * USABLE_FRACTION)
        return int(self._workers_limit * USABLE_FRACTION) - needed

    def _gather(self, batch: Batch, total: int) -> list[Any]:
        """A worker can die with a result, and the wait for its repeat must be supervised too."""
        patience = ANSWER_SECONDS
        while True:
            with waiting_for(lambda: "the workers to send their results"):
                while not batch.advance():
                    gather = partial(self._client.gather, batch.futures, asynchronous=True)
                    request = partial(self._client.sync, gather, callback_timeout=patience)
                    with suppress(TimeoutError):
                        return list(self._registry.ask_scheduler(request))
                    patience *= 2  # The results may only be large.
            self._wait(batch, "", total)

    def _wait(self, batch: Batch, stage: str, total: int) -> None:
        supervisor = Supervisor(self._client, self._registry, batch)
        pending_before = None
        with waiting_for(lambda: supervisor.reason) as wait:
            while True:
                pending = batch.advance()
                if len(pending) != pending_before:
                    pending_before = len(pending)
                    wait.progressed()
                if stage:
                    emit(Step(stage, total - len(batch.unfinished_items()), total))
                if not pending:
                    return

                self._check_running()
                if self._demand:
                    self._demand.update(self._registry.present, self._most_parts)

                # A sleep that ends early if the last task finishes.
                with suppress(TimeoutError):
                    pending[-1].exception(timeout=POLL_SECONDS)
                supervisor.look_if_due(wait)

    def _check_running(self) -> None:
        if self.should_stop():
            raise Cancelled
        if self._client.status != "running":
            raise CommClosedError

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker as error:
            raise LcnError(
                f"Workers kept dying on one task, last {error.last_worker.address}. The usual cause is "
                f"memory: the work was sized for {format_bytes(self._registry.sized_for)} a worker. Give "
                "workers more memory, or pass a lower --memory-limit, and repeat the command."
            ) from None
        except Exception as error:
            if self.should_stop():
                raise Cancelled from None
            lost = isinstance(error, CancelledError | CommClosedError) or self._client.status != "running"
            if lost and not isinstance(error, LcnError):
                raise LcnError(
                    "Lost the connection to the Dask scheduler. Start a cluster, of any size, and repeat the "
                    "command; a fit continues from its last checkpoint."
                ) from None
            # A newcomer without this package cannot unpack its task, and one without the store sees damage.
            if isinstance(error, DamagedStoreError) or not isinstance(error, LcnError | Cancelled):
                self._registry.roll_call()
            raise

    def on_every_worker(self, function: Callable[[], Any]) -> None:
        if self._client.status == "running":
            with suppress(Exception):
                self._client.run(function, on_error="ignore", callback_timeout=ANSWER_SECONDS)

    def require_visible(self, file: Location, remedy: str = "") -> None:
        with self._explaining_failures():
            self._registry.require_visible(file, remedy)
