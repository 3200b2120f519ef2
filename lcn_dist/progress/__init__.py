"""A stream of small events that says how work is going. Whoever listens decides how it looks."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context

from lcn_dist.progress.events import Event as Event
from lcn_dist.progress.events import Note as Note
from lcn_dist.progress.events import StageBegan as StageBegan
from lcn_dist.progress.events import StagesEnded as StagesEnded
from lcn_dist.progress.events import Step as Step
from lcn_dist.progress.events import Sweep as Sweep
from lcn_dist.progress.events import Swept as Swept
from lcn_dist.progress.notebook import CellProgress

Listener = Callable[[Event], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def _current_listener() -> Listener | None:
    return _listener.get() or CellProgress.current()


def emit(event: Event) -> None:
    if listener := _current_listener():
        listener(event)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


PATIENCE_SECONDS = 30.0
"""After this long without progress the user is told why, and again whenever the wait has doubled."""


class Wait:
    def __init__(self, what: Callable[[], str]) -> None:
        self.what = what
        self._context = copy_context()
        self.progressed()

    def progressed(self) -> None:
        self._since = time.monotonic()
        self._due = PATIENCE_SECONDS

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._since

    def tell_if_due(self) -> None:
        seconds = self.seconds
        if seconds >= self._due:
            self._due = 2 * seconds
            self._context.run(_tell, f"Still waiting, after {seconds:,.0f} seconds, for {self.what()}.")


def _tell(text: str) -> None:
    """A script has no listener, and Python's logging then writes to standard error."""
    if listener := _current_listener():
        listener(Note(text))
    else:
        logging.getLogger("lcn_dist").warning(text)


_waits: set[Wait] = set()
_watchers: dict[int, threading.Thread] = {}
"""By process id, since a forked process has none of its parent's threads."""


def _watch() -> None:
    while True:
        time.sleep(min(PATIENCE_SECONDS / 4, 0.5))
        _tell_of_waits()


def _tell_of_waits() -> None:
    """Apart from `_watch`, whose variables would keep a wait, and the cluster behind it, alive for ever."""
    for wait in _waits.copy():
        with suppress(Exception):  # A broken display must not end the telling.
            wait.tell_if_due()


@contextmanager
def waiting_for(what: Callable[[], str]) -> Iterator[Wait]:
    """Around anything that may block. Another thread does the telling, and only then calls `what`."""
    if os.getpid() not in _watchers:
        watcher = threading.Thread(target=_watch, name="lcn-waits", daemon=True)
        if _watchers.setdefault(os.getpid(), watcher) is watcher:
            watcher.start()

    wait = Wait(what)
    _waits.add(wait)
    try:
        yield wait
    finally:
        _waits.discard(wait)


def long_waits() -> list[str]:
    """What this process has been kept waiting for, so that a worker can tell a driver."""
    return sorted({wait.what() for wait in _waits.copy() if wait.seconds > PATIENCE_SECONDS / 3})
