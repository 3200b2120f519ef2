"""The tasks of one call of `map` or `reduce`, as Dask's futures."""

from __future__ import annotations

import itertools
import uuid
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from dask.base import annotate
from distributed import Client, Future
from distributed.protocol.pickle import dumps

from lcn_dist.runtime.cluster import worker

PREFIX = "lcn"
"""Dask learns how long tasks take by the start of their keys."""


class Batch:
    """With `combine`, finished results are combined on the workers until few are left, or with `then`
    until one is, which goes through that.

    That takes workers that can reach each other, which `has_peers` says.
    """

    def __init__(
        self,
        client: Client,
        task: Callable[[Any], Any],
        items: Sequence[Any],
        combine: Callable[[Any, Any], Any] | None,
        job: str,
        spare_bytes: int,
        fan_in: int,
        has_peers: bool,
        then: Callable[[Any], Any] | None = None,
    ) -> None:
        self._client = client
        self._combine = combine if has_peers else None
        self._fan_in = fan_in
        self._then = then
        self._is_concluding = False

        # Fresh keys: Dask would otherwise answer a repeated call from an earlier result.
        name = uuid.uuid4().hex
        self._keys = (f"{PREFIX}-{name}-{number}" for number in itertools.count())

        pickled = dumps(task)  # Once, however many calls hand it to Dask.
        self._calls = [worker.Call(pickled, item, job, name, spare_bytes, has_peers) for item in items]
        self._futures: dict[int, Future[Any]] = {}
        """An item's future is under its index. Combinations have later numbers."""
        self._numbers = itertools.count(len(items))
        self.has_preferences = False

    def start(self, places: Sequence[str] = ()) -> None:
        """From the beginning, even if it has begun before."""
        self.close()
        self._is_concluding = False
        keys = list(itertools.islice(self._keys, len(self._calls)))

        # One message for all of them, which takes the driver and the scheduler half the time of one each.
        with _preferring(keys, places):
            futures = self._client.map(worker.run, self._calls, key=keys)
        self._futures = dict(enumerate(futures))
        self.has_preferences = bool(places)

    def close(self) -> None:
        """Tasks that are running stop at their next block."""
        for future in self._futures.values():
            future.release()

    @property
    def futures(self) -> list[Future[Any]]:
        return list(self._futures.values())

    def advance(self) -> list[Future[Any]]:
        """What is unfinished. Raises a task's error."""
        finished = []
        for number, future in self._futures.items():
            if future.status in ("error", "cancelled"):
                future.result()  # This raises.
            if future.status == "finished":
                finished.append(number)

        while self._should_combine(len(finished)):
            self._submit_combination([finished.pop() for _ in range(self._fan_in)])

        if self._then and not self._is_concluding and len(self._futures) <= self._fan_in:
            self._is_concluding = len(finished) == len(self._futures)
            if self._is_concluding:
                self._submit_combination(finished, self._then)

        done = set(finished)
        return [future for number, future in self._futures.items() if number not in done]

    def _should_combine(self, finished: int) -> bool:
        """The driver combines the last few results itself."""
        too_many_for_the_driver = len(self._futures) > self._fan_in
        return self._combine is not None and too_many_for_the_driver and finished >= self._fan_in

    def _submit_combination(self, numbers: list[int], then: Callable[[Any], Any] | None = None) -> None:
        """It takes the place of these futures, and runs before other tasks so that it frees their memory."""
        inputs = [self._futures.pop(number) for number in numbers]
        key = next(self._keys).replace(PREFIX, f"{PREFIX}-combine")
        combined = self._client.submit(worker.combined, self._combine, inputs, then, key=key, priority=1)
        self._futures[next(self._numbers)] = combined
        for future in inputs:
            future.release()

    def unfinished_items(self) -> dict[str, int]:
        """Their indices, by key."""
        return {
            str(future.key): index
            for index, future in self._futures.items()
            if index < len(self._calls) and future.status != "finished"
        }

    def owns(self, key: object) -> bool:
        return isinstance(key, str) and self._calls[0].batch in key

    def move(self, index: int, address: str) -> None:
        """Give an item that has not begun to another worker."""
        self._futures[index].release()
        self._futures[index] = self._client.submit(
            worker.run, self._calls[index], key=next(self._keys), workers=[address], allow_other_workers=True
        )
        self.has_preferences = True


def _preferring(keys: list[str], places: Sequence[str]) -> AbstractContextManager[Any]:
    """Within it, each key's task goes to its place, unless that worker has gone."""
    if not places:
        return nullcontext()
    preferred = {key: [address] for key, address in zip(keys, places, strict=False)}
    return annotate(workers=preferred.get, allow_other_workers=True)
