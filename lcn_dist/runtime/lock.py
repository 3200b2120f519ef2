"""A lock on a process's memory, which the tasks of one group can hold together."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from lcn_dist.runtime.base import POLL_SECONDS
from lcn_dist.runtime.tasks import RunningTask, current_task, stop_if_abandoned


@dataclass(eq=False)
class _Party:
    """Tasks that hold the lock together, or wait for it together."""

    group: object
    tasks: list[RunningTask] = field(default_factory=list)


class GroupLock:
    """Tasks of one group run together. Groups go in order of arrival, so none waits for ever."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._queue: list[_Party] = []
        """The first holds the lock."""

    @property
    def free(self) -> bool:
        return not self._queue

    @contextmanager
    def held(self, group: object = None) -> Iterator[None]:
        """Without a group, the task holds the lock alone. A task that is abandoned stops waiting."""
        task = current_task() or RunningTask(abandoned=lambda: False)
        party = self._join(task, group)
        try:
            self._wait_until_first(task, party)
            yield
        finally:
            self._leave(task, party)

    def _join(self, task: RunningTask, group: object) -> _Party:
        with self._changed:
            party = self._open_party_of(group)
            if party is None:
                party = _Party(group)
                self._queue.append(party)
            party.tasks.append(task)
            return party

    def _open_party_of(self, group: object) -> _Party | None:
        if group is None:
            return None
        # The party that holds the lock admits nobody once another is waiting.
        open_parties = self._queue[1:] or self._queue
        return next((party for party in open_parties if party.group == group), None)

    def _wait_until_first(self, task: RunningTask, party: _Party) -> None:
        with self._changed:
            while self._queue[0] is not party:
                task.waiting = True
                stop_if_abandoned()
                self._changed.wait(POLL_SECONDS)
        task.waiting = False

    def _leave(self, task: RunningTask, party: _Party) -> None:
        with self._changed:
            party.tasks.remove(task)
            if not party.tasks:
                self._queue.remove(party)
            self._changed.notify_all()
