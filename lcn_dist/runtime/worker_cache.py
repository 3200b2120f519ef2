"""Whatever a process keeps between tasks. On a worker it is a cache, which can be dropped between any two."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from lcn_dist.runtime.allocator import return_freed_memory
from lcn_dist.runtime.tasks import current_task

Thing = TypeVar("Thing")


@dataclass
class _Kept:
    thing: Any
    most_bytes: int
    job: str | None = None
    """None until a worker's task uses it. What a driver keeps is never dropped."""


_kept: dict[str, _Kept] = {}
"""The least recently used comes first."""
_lock = threading.RLock()


def keep(name: str, make: Callable[[], Thing], most_bytes: int) -> Thing:
    """The thing of this name, made anew if it was dropped. It may grow to `most_bytes`.

    A new thing replaces its job's earlier things of the same class. Dropping only lets go of a thing, so a
    task can go on using what it has been given.
    """
    job = _current_job()
    with _lock:
        kept = _kept.pop(name, None)
        if kept is None:
            kept = _Kept(make(), most_bytes)
            _drop(_replaced_by(kept.thing, job))
        if job:
            kept.job = job
        _kept[name] = kept  # Put back at the end, as the most recently used.
        return cast(Thing, kept.thing)


def find(name: str) -> Any:
    """A thing that is being kept, or None."""
    kept = _kept.get(name)
    return kept.thing if kept else None


def release(name: str) -> Any:
    """Stop keeping a thing. Returns it, or None if it was not there."""
    with _lock:
        kept = _kept.pop(name, None)
    return kept.thing if kept else None


def has_droppable() -> bool:
    with _lock:
        return bool(_droppable())


def make_room(job: str, spare_bytes: int) -> None:
    """Drop what other jobs keep, until it fits in the memory that this job leaves them."""
    with _lock:
        others = [name for name in _droppable() if _kept[name].job != job]
        unwanted = []
        while sum(_kept[name].most_bytes for name in others) > max(spare_bytes, 0):
            unwanted.append(others.pop(0))
        _drop(unwanted)


def drop_everything() -> None:
    with _lock:
        _drop(_droppable())


def _current_job() -> str | None:
    task = current_task()
    return task.job if task else None


def _replaced_by(thing: Any, job: str | None) -> list[str]:
    of_this_job = [name for name in _droppable() if _kept[name].job == job]
    return [name for name in of_this_job if type(_kept[name].thing) is type(thing)]


def _droppable() -> list[str]:
    return [name for name, kept in _kept.items() if kept.job]


def _drop(names: list[str]) -> None:
    for name in names:
        del _kept[name]
    if names:
        return_freed_memory()
