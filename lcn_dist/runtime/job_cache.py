"""Something that each process makes once, for all the tasks of one job."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.base import Runtime

Thing = TypeVar("Thing")


@contextmanager
def once_a_process(
    make: Callable[[], Thing], most_bytes: int, runtime: Runtime
) -> Iterator[Callable[[], Thing]]:
    """What it yields travels in tasks, and gives each the thing of its own process."""
    name = uuid.uuid4().hex
    try:
        yield partial(worker_cache.keep, name, make, most_bytes)
    finally:
        runtime.on_every_worker(partial(_forget, name))


def _forget(name: str) -> None:
    worker_cache.release(name)
