"""What a running task knows of itself, wherever it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from lcn_dist.runtime.base import Cancelled

Answer = NDArray[Any] | None
Question = Callable[[], Answer]
"""It is pickled, and run on another worker beside whatever task holds the lock there."""


class Peers(Protocol):
    address: str
    """This worker's own."""

    def ask(self, address: str, question: Question) -> Callable[[], Answer]:
        """Returns at once, with what waits for the answer. A worker that has gone answers None."""


@dataclass(eq=False)
class RunningTask:
    abandoned: Callable[[], bool]
    """Whether its result is no longer wanted."""
    job: str | None = None
    """On a worker, the fit, import or query that it is part of."""
    waiting: bool = False
    """For a lock. Another worker could take it over, and nothing would be lost."""
    peers: Peers | None = None
    """On a worker, the way to the others."""


_current: ContextVar[RunningTask | None] = ContextVar("task", default=None)


def current_task() -> RunningTask | None:
    return _current.get()


def current_peers() -> Peers | None:
    """None outside a worker's task."""
    task = _current.get()
    return task.peers if task else None


@contextmanager
def running(task: RunningTask) -> Iterator[None]:
    token = _current.set(task)
    try:
        yield
    finally:
        _current.reset(token)


def stop_if_abandoned() -> None:
    """Long tasks call this between blocks, so that an interrupt need not wait for them."""
    task = _current.get()
    if task and task.abandoned():
        raise Cancelled
