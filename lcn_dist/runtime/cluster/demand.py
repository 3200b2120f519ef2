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
_LEAST_GROWTH = 8
_MOST_UNTIMED_TASKS = 2000
_NO_SUCH_RESOURCE = {"lcn-more-workers": 1}


class Demand:
    def __init__(self, client: Client, threads: int) -> None:
        self._client, self._threads = client, threads
        self._began, self._wanted = time.monotonic(), 0
        self._futures: list[Future[Any]] = []

    def update(self, present: int, useful: int | None) -> None:
        """Whenever the workers that were asked for have come, ask for twice as many, up to `useful`."""
        if time.monotonic() - self._began < _LONG_SECONDS:
            return
        wanted = self._wanted if present < self._wanted else max(2 * present, present + _LEAST_GROWTH)
        if (wanted := min(wanted, useful or wanted)) != self._wanted:
            earlier, self._wanted = self._futures, wanted
            self._futures = self._submit(wanted * self._threads)
            _release(earlier)

    def _submit(self, cores: int) -> list[Future[Any]]:
        # Dask asks for the cores that would finish the tasks in a set time, and guesses at untimed ones.
        settings = ("adaptive.target-duration", "scheduler.unknown-task-duration")
        target, guess = (parse_timedelta(dask.config.get(f"distributed.{name}")) for name in settings)
        prefix, count = f"{PREFIX}-wanted", math.ceil(cores * target / guess)
        if count > _MOST_UNTIMED_TASKS:
            # On so large a cluster our real tasks are long, and one timed as they are is worth a core.
            prefix, count = PREFIX, max(cores, _MOST_UNTIMED_TASKS)
        name = uuid.uuid4().hex
        keys = [f"{prefix}-{name}-{number}" for number in range(count)]
        return list(self._client.map(abs, range(count), key=keys, resources=_NO_SUCH_RESOURCE))

    def close(self) -> None:
        _release(self._futures)


def _release(futures: list[Future[Any]]) -> None:
    for future in futures:
        future.release()
