"""Finding out why a batch is slow, and mending it or ending it."""

import time

from distributed import Client

from lcn_dist import progress
from lcn_dist.errors import LcnError
from lcn_dist.progress import Note, Wait, emit
from lcn_dist.runtime.cluster.batch import Batch
from lcn_dist.runtime.cluster.registry import WorkerRegistry, named
from lcn_dist.runtime.cluster.worker import Report
from lcn_dist.units import format_bytes

PAUSE_SECONDS = 60.0
"""A worker that has nothing to run or to drop, and is still paused after this long, will stay so."""
_STRANDED_SECONDS = 10.0
_LOOK_SECONDS = 1.0
_SPACING = 20
"""A large cluster is slow to look at, and gets this many times as long between looks."""


class Supervisor:
    def __init__(self, client: Client, registry: WorkerRegistry, batch: Batch) -> None:
        self._client, self._registry, self._batch = client, registry, batch
        self._due = time.monotonic() + _LOOK_SECONDS
        self._stuck_since: float | None = None
        self._empty = False
        self.reason = "the Dask scheduler to hand out tasks"
        """What the batch was waiting for at the last look."""

    def look_if_due(self, wait: Wait) -> None:
        if (began := time.monotonic()) >= self._due:
            self._look(wait)
            now = time.monotonic()
            self._due = now + min(max(_SPACING * (now - began), _LOOK_SECONDS), progress.PATIENCE_SECONDS / 3)

    def _look(self, wait: Wait) -> None:
        statuses = self._registry.roll_call()
        if not statuses and not self._empty:
            emit(Note("The cluster has no workers. Waiting for one to join."))
        self._empty = not statuses
        assigned = self._registry.ask_scheduler(self._client.processing)
        ours = {
            name: mine
            for name in statuses
            if (mine := list(filter(self._batch.owns, assigned.get(name, ()))))
        }
        idle = [name for name, status in statuses.items() if status == "running" and not assigned.get(name)]
        paused = [name for name, status in statuses.items() if status == "paused"]
        # Only as many are asked as the decisions below need, until it is time to tell the user.
        telling = wait.seconds > progress.PATIENCE_SECONDS / 2
        crowded = [name for name in ours if telling or (idle and len(assigned[name]) > 1)]
        reports = self._registry.reports({name for name in (*paused, *crowded) if statuses[name] != "silent"})
        stalled = [name for name in paused if name in reports and not reports[name].executing]

        self.reason = _reason(statuses, ours, reports)
        moved = self._move_to(idle, ours, reports, stalled)
        # Tasks that no worker has can also be in Dask's queue, behind other people's.
        blocked = set(ours) <= set(stalled) and bool(
            ours or idle or (statuses and len(stalled) == len(statuses))
        )
        now = time.monotonic()
        self._stuck_since = (self._stuck_since or now) if blocked and not moved else None
        stuck = min(now - (self._stuck_since or now), wait.seconds)
        if idle and stuck > _STRANDED_SECONDS and (ours or self._batch.has_preferences):
            # A combination cannot be moved off a paused worker. And Dask never gives a new worker a task
            # whose preferred worker was the last to leave.
            self._stuck_since = None
            self._batch.start()
        elif stalled and stuck > PAUSE_SECONDS and (ours or not idle):
            held = format_bytes(reports[min(stalled)].memory_bytes)
            raise LcnError(
                f"{named(stalled)} has been paused by Dask for {stuck:.0f} seconds. It holds {held}, "
                "although it runs no task and keeps nothing of ours. Restart it, or give workers more "
                "memory, and repeat the command; a fit continues from its last checkpoint."
            )

    def _move_to(
        self, idle: list[str], ours: dict[str, list[str]], reports: dict[str, Report], stalled: list[str]
    ) -> bool:
        """Dask steals neither a task that waits for its turn nor a paused worker's only one."""
        indices = self._batch.unfinished_items()
        movable = [
            indices[key]
            for name, report in reports.items()
            for key in ours.get(name, ())
            if key in indices and (key in report.waiting or name in stalled)
        ]
        for index, address in zip(movable, idle, strict=False):
            self._batch.move(index, address)
        return bool(movable and idle)


def _reason(statuses: dict[str, str], ours: dict[str, list[str]], reports: dict[str, Report]) -> str:
    def some(addresses: list[str]) -> str:
        return named(addresses).replace("The", "the", 1)

    if not statuses:
        return "a worker to join the cluster"
    if silent := [name for name in ours if statuses[name] == "silent"]:
        return f"{some(silent)}, which has fallen silent. Dask will give its tasks to another"
    working = {
        name: [
            key
            for key in keys
            if name not in reports or key in reports[name].executing - reports[name].waiting
        ]
        for name, keys in ours.items()
    }
    if busy := [name for name, keys in working.items() if keys]:
        if waits := [(name, what) for name in busy if name in reports for what in reports[name].waits]:
            return "the worker {}, which is waiting for {}".format(*waits[0])
        count = sum(map(len, working.values()))
        return f"{count:,} running task{'s' * (count > 1)}, on {some(busy)}"
    if paused := [name for name in ours or statuses if statuses[name] == "paused"]:
        return f"{some(paused)}, which Dask has paused for lack of memory"
    return f"a turn on {some(list(ours or statuses))}, where other work is running"
