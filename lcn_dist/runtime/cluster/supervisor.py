"""Finding out why a batch is slow, and mending it or ending it."""

import time
from dataclasses import dataclass

from distributed import Client

from lcn_dist import progress
from lcn_dist.errors import LcnError
from lcn_dist.progress import Note, Wait, emit
from lcn_dist.runtime.cluster.batch import Batch
from lcn_dist.runtime.cluster.registry import WorkerRegistry, named, with_status
from lcn_dist.runtime.cluster.worker import Report
from lcn_dist.units import format_bytes

PAUSE_SECONDS = 60.0
"""A worker that has nothing to run or to drop, and is still paused after this long, will stay so."""
_STRANDED_SECONDS = 10.0
"""A batch that stands still for this long beside an idle worker is started again."""
_LOOK_SECONDS = 1.0
_SPACING = 20
"""A large cluster is slow to look at, and gets this many times as long between looks."""


@dataclass(frozen=True)
class _Snapshot:
    """The cluster at one look. Workers are named by their addresses, and tasks by their keys."""

    statuses: dict[str, str]
    ours: dict[str, list[str]]
    """The batch's tasks, on each worker that has any."""
    idle: list[str]
    stalled: list[str]
    """Paused, and with no task running that could free memory by ending."""
    reports: dict[str, Report]

    @property
    def blocked(self) -> bool:
        """Whether the batch cannot advance unless something is done about it."""
        if self.ours:
            return set(self.ours) <= set(self.stalled)
        # Tasks that no worker has can also be in Dask's queue, behind other people's.
        all_stalled = 0 < len(self.stalled) == len(self.statuses)
        return all_stalled or bool(self.idle)

    def running_on(self, address: str) -> list[str]:
        """The batch's tasks that are at work there. Without a report, all are taken to be."""
        report = self.reports.get(address)
        if report is None:
            return self.ours[address]
        return [key for key in self.ours[address] if key in report.executing and key not in report.waiting]


class Supervisor:
    def __init__(self, client: Client, registry: WorkerRegistry, batch: Batch) -> None:
        self._client = client
        self._registry = registry
        self._batch = batch
        self._next_look = time.monotonic() + _LOOK_SECONDS
        self._stuck_since: float | None = None
        self._had_no_workers = False
        self.reason = "the Dask scheduler to hand out tasks"
        """What the batch was waiting for at the last look."""

    def look_if_due(self, wait: Wait) -> None:
        began = time.monotonic()
        if began < self._next_look:
            return
        self._look(wait)

        now = time.monotonic()
        interval = max(_SPACING * (now - began), _LOOK_SECONDS)
        # The reason must be fresh by the time that the user is told it.
        self._next_look = now + min(interval, progress.PATIENCE_SECONDS / 3)

    def _look(self, wait: Wait) -> None:
        cluster = self._snapshot(wait)
        self.reason = _reason(cluster)

        moved = self._move_to_idle_workers(cluster)
        stuck_seconds = min(self._seconds_stuck(cluster.blocked and not moved), wait.seconds)
        if stuck_seconds > _STRANDED_SECONDS and self._starting_again_may_help(cluster):
            self._stuck_since = None
            self._batch.start()
        elif stuck_seconds > PAUSE_SECONDS and cluster.stalled and (cluster.ours or not cluster.idle):
            raise _paused_for_good(cluster, stuck_seconds)

    def _snapshot(self, wait: Wait) -> _Snapshot:
        statuses = self._registry.roll_call()
        if not statuses and not self._had_no_workers:
            emit(Note("The cluster has no workers. Waiting for one to join."))
        self._had_no_workers = not statuses

        assigned = self._registry.ask_scheduler(self._client.processing)
        ours = {}
        for address in statuses:
            keys = [key for key in assigned.get(address, ()) if self._batch.owns(key)]
            if keys:
                ours[address] = keys
        idle = [address for address in with_status(statuses, "running") if not assigned.get(address)]
        paused = with_status(statuses, "paused")

        # Only as many workers are asked as the decisions need, until it is time to tell the user.
        asked = set(paused)
        if wait.seconds > progress.PATIENCE_SECONDS / 2:
            asked.update(ours)
        elif idle:
            asked.update(address for address in ours if len(assigned[address]) > 1)
        reports = self._registry.reports(asked.difference(with_status(statuses, "silent")))

        stalled = [address for address in paused if address in reports and not reports[address].executing]
        return _Snapshot(statuses, ours, idle, stalled, reports)

    def _move_to_idle_workers(self, cluster: _Snapshot) -> bool:
        """Dask steals neither a task that waits for a lock nor a paused worker's only one."""
        indices = self._batch.unfinished_items()
        movable = []
        for address, report in cluster.reports.items():
            for key in cluster.ours.get(address, ()):
                held_up = key in report.waiting or address in cluster.stalled
                if held_up and key in indices:
                    movable.append(indices[key])

        for index, address in zip(movable, cluster.idle, strict=False):
            self._batch.move(index, address)
        return bool(movable and cluster.idle)

    def _seconds_stuck(self, is_stuck: bool) -> float:
        if not is_stuck:
            self._stuck_since = None
            return 0.0
        if self._stuck_since is None:
            self._stuck_since = time.monotonic()
        return time.monotonic() - self._stuck_since

    def _starting_again_may_help(self, cluster: _Snapshot) -> bool:
        """A combination cannot be moved off a paused worker. And Dask never gives a new worker a task whose
        preferred worker was the last to leave."""
        return bool(cluster.idle and (cluster.ours or self._batch.has_preferences))


def _paused_for_good(cluster: _Snapshot, seconds: float) -> LcnError:
    held = format_bytes(cluster.reports[min(cluster.stalled)].memory_bytes)
    return LcnError(
        f"{named(cluster.stalled)} has been paused by Dask for {seconds:.0f} seconds. It holds {held}, "
        "although it runs no task and keeps nothing of ours. Restart it, or give workers more "
        "memory, and repeat the command; a fit continues from its last checkpoint."
    )


def _reason(cluster: _Snapshot) -> str:
    """The end of a sentence that begins "Waiting for"."""
    if not cluster.statuses:
        return "a worker to join the cluster"

    silent = [address for address in cluster.ours if cluster.statuses[address] == "silent"]
    if silent:
        return f"{_some(silent)}, which has fallen silent. Dask will give its tasks to another"

    busy = [address for address in cluster.ours if cluster.running_on(address)]
    for address in busy:
        report = cluster.reports.get(address)
        if report and report.waits:
            return f"the worker {address}, which is waiting for {report.waits[0]}"
    if busy:
        count = sum(len(cluster.running_on(address)) for address in busy)
        tasks = "task" if count == 1 else "tasks"
        return f"{count:,} running {tasks}, on {_some(busy)}"

    concerned = list(cluster.ours or cluster.statuses)
    paused = [address for address in concerned if cluster.statuses[address] == "paused"]
    if paused:
        return f"{_some(paused)}, which Dask has paused for lack of memory"
    return f"a turn on {_some(concerned)}, where other work is running"


def _some(addresses: list[str]) -> str:
    return named(addresses).replace("The", "the", 1)
