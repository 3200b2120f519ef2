"""Taking turns with a process's memory."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from lcn_dist.runtime.base import POLL_SECONDS
from lcn_dist.runtime.tasks import RunningTask, current_task, stop_if_abandoned


class GroupLock:
    """Tasks of one group run together. Groups go in order of arrival, so none waits for ever."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._parties: list[tuple[object, list[RunningTask]]] = []
        """The first has the turn."""

    @property
    def free(self) -> bool:
        return not self._parties

    @contextmanager
    def taking(self, group: object = None) -> Iterator[None]:
        """Without a group, the task has the turn alone. A task that is abandoned stops waiting."""
        task = current_task() or RunningTask(lambda: False)
        with self._changed:
            # A party that has the turn admits nobody once another is waiting.
            candidates = self._parties[1:] or self._parties
            party = next((party for party in candidates if group is not None and party[0] == group), None)
            if party is None:
                self._parties.append(party := (group, []))
            party[1].append(task)
        try:
            with self._changed:
                while self._parties[0] is not party:
                    task.waiting = True
                    stop_if_abandoned()
                    self._changed.wait(POLL_SECONDS)
            task.waiting = False
            yield
        finally:
            with self._changed:
                party[1].remove(task)
                self._parties = [other for other in self._parties if other[1]]
                self._changed.notify_all()
