"""Telling an adaptive cluster that a job could use more workers.

Dask asks for no more cores than it has tasks, and a sweep has one task for each worker that is already there.
So a long job also submits tasks that can never run. On a cluster of fixed size they do nothing.
"""

from __future__ import annotations

import math
import time
import uuid
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future

from lcn_dist.runtime.cluster.batch import PREFIX

_LONG_SECONDS = 5.0
"""A shorter job would be over before a new worker had started."""
_LEAST_GROWTH = 8
_MOST_UNTIMED_TASKS = 2000
_NO_SUCH_RESOURCE = {"lcn-more-workers": 1}


class Demand:
    def __init__(self, client: Client, threads: int) -> None:
        self._client = client
        self._threads = threads
        self._began = time.monotonic()
        self._wanted = 0
        self._futures: list[Future[Any]] = []

    def update(self, present: int, useful: int | None) -> None:
        """Whenever the workers that were asked for have come, ask for twice as many, up to `useful`."""
        if time.monotonic() - self._began < _LONG_SECONDS:
            return

        wanted = self._wanted
        if present >= wanted:
            wanted = max(2 * present, present + _LEAST_GROWTH)
        if useful:
            wanted = min(wanted, useful)

        # With `no-workers-timeout` set, Dask fails tasks that have waited so long, and the demand with them.
        has_lapsed = any(future.status == "error" for future in self._futures[:1])
        if wanted == self._wanted and not has_lapsed:
            return

        # The new tasks come before the old ones go, so that the cluster never sees the demand fall.
        earlier = self._futures
        self._wanted = wanted
        self._futures = self._submit(wanted * self._threads)
        _release(earlier)

    def _submit(self, cores: int) -> list[Future[Any]]:
        # Dask asks for the cores that would finish the tasks in a set time, and guesses at untimed ones.
        target_seconds = _configured_seconds("adaptive.target-duration")
        guessed_seconds = _configured_seconds("scheduler.unknown-task-duration")
        prefix = f"{PREFIX}-wanted"
        count = math.ceil(cores * target_seconds / guessed_seconds)
        if count > _MOST_UNTIMED_TASKS:
            # On so large a cluster our real tasks are long, and one timed as they are is worth a core.
            prefix = PREFIX
            count = max(cores, _MOST_UNTIMED_TASKS)

        name = uuid.uuid4().hex
        keys = [f"{prefix}-{name}-{number}" for number in range(count)]
        return list(self._client.map(abs, range(count), key=keys, resources=_NO_SUCH_RESOURCE))

    def close(self) -> None:
        _release(self._futures)


def _configured_seconds(name: str) -> float:
    return float(parse_timedelta(dask.config.get(f"distributed.{name}")))


def _release(futures: list[Future[Any]]) -> None:
    for future in futures:
        future.release()
