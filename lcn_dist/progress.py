"""A stream of small events that says how work is going. Whoever listens decides how it looks."""

import html
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Any

from lcn_dist.flags import with_keywords


@dataclass(frozen=True)
class Step:
    """`done` of a stage's `total` parts have finished."""

    stage: str
    done: int
    total: int


@dataclass(frozen=True)
class Note:
    """Something worth one line, such as the plan or a resume. A `passing` one is no outcome."""

    text: str
    passing: bool = False


@dataclass(frozen=True)
class Sweep:
    """One finished sweep: a row of the history, and what `callback` receives.

    Attributes
    ----------
    sweep : int
        Its number, counted from 1.
    phase : str
        "fit", "smooth", or "level" for any sweep of a further level.
    log_likelihood : float
        A running estimate, for the p that the sweep started from.
    largest_change : float
        The largest change of any entry, before the columns are rescaled.
    imbalance : float
        The relative distance from a fixed point.
    entries : int
        The number of non-zero entries written.
    panels : int
        The number of parts in which p was read.
    seconds : float
        Wall time, without the commit of a checkpoint.
    read_seconds, compute_seconds, write_seconds : float
        The time of each kind of work, summed over all threads.
    bytes_read, bytes_written : int
        The traffic from and to the store.
    bytes_received : int
        The rows of p that workers got from each other, and their requests for them.
    """

    sweep: int
    phase: str
    log_likelihood: float
    largest_change: float
    imbalance: float
    entries: int
    panels: int
    seconds: float
    read_seconds: float
    compute_seconds: float
    write_seconds: float
    bytes_read: int
    bytes_written: int
    bytes_received: int = 0


@dataclass(frozen=True)
class Swept:
    """A sweep, and the number at which its phase ends at the latest."""

    sweep: Sweep
    last: int


Event = Step | Note | Swept
Listener = Callable[[Event], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def emit(event: Event) -> None:
    if listener := _listener.get() or _CellProgress.current():
        listener(event)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def filtering(change: Callable[[Event], Event]) -> Iterator[None]:
    """Pass every event through a change on its way to the listener."""
    listener = _listener.get() or _CellProgress.current()
    with listening(lambda event: listener(change(event))) if listener else nullcontext():
        yield


PATIENCE_SECONDS = 30.0
"""After this long without progress the user is told why, and again whenever the wait has doubled."""


class Wait:
    def __init__(self, what: Callable[[], str]) -> None:
        self.what, self._context = what, copy_context()
        self.progressed()

    def progressed(self) -> None:
        self._since, self._due = time.monotonic(), PATIENCE_SECONDS

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._since

    def tell_if_due(self) -> None:
        if (seconds := self.seconds) >= self._due:
            self._due = 2 * seconds
            self._context.run(_tell, f"Still waiting, after {seconds:,.0f} seconds, for {self.what()}.")


def _tell(text: str) -> None:
    """A script has no listener, and Python's logging then writes to standard error."""
    if listener := _listener.get() or _CellProgress.current():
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
    _waits.add(wait := Wait(what))
    try:
        yield wait
    finally:
        _waits.discard(wait)


def long_waits() -> list[str]:
    """What this process has been kept waiting for, so that a worker can tell a driver."""
    return sorted({wait.what() for wait in _waits.copy() if wait.seconds > PATIENCE_SECONDS / 3})


def describe(event: Step | Swept) -> str:
    if isinstance(event, Step):
        return f"{event.stage}: {event.done:,} of {event.total:,}"
    sweep = event.sweep
    name = "Smoothing, sweep" if sweep.phase == "smooth" else "Sweep"
    return (
        f"{name} {sweep.sweep:,}: log-likelihood {sweep.log_likelihood:,.0f}, "
        f"largest change {sweep.largest_change:.2g}"
    )


class _CellProgress:
    """The listener in a notebook: one bar for each cell, redrawn in place, which needs no widget.

    Short stages show nothing. When the cell ends, only the line of its last sweep or note stays.
    """

    _REDRAW_SECONDS, _PATIENCE_SECONDS = 0.2, 1.0
    _lock = threading.RLock()
    _active: "_CellProgress | None" = None

    @classmethod
    def current(cls) -> "_CellProgress | None":
        get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", None)
        # A terminal's IPython has no kernel, and cannot redraw.
        if get_ipython is None or not hasattr(shell := get_ipython(), "kernel"):
            return None
        with cls._lock:
            cls._active = cls._active or cls(shell)
            return cls._active

    def __init__(self, shell: Any) -> None:
        self._shell = shell
        self._handle: Any = None
        self._note = self._lasting = self._stage = ""
        self._drawn = self._stage_began = 0.0
        shell.events.register("post_run_cell", self._close)

    def __call__(self, event: Event) -> None:
        with self._lock:
            now = time.monotonic()
            due = now - self._drawn >= self._REDRAW_SECONDS
            if isinstance(event, Note):
                self._note = with_keywords(event.text)
                self._lasting = self._lasting if event.passing else self._note
                self._draw("<progress></progress>", "")
                self._drawn = 0.0  # The next sweep shows at once.
            elif isinstance(event, Swept):
                self._lasting, number = describe(event), event.sweep.sweep
                if due or number == event.last:
                    self._draw(f'<progress value="{number}" max="{event.last}"></progress>', self._lasting)
            else:
                if event.stage != self._stage:
                    self._stage, self._stage_began = event.stage, now
                finished = event.done == event.total
                if now - self._stage_began >= self._PATIENCE_SECONDS and (due or finished):
                    bar = f'<progress value="{event.done}" max="{event.total}"></progress>'
                    self._draw(bar, describe(event))
                if finished:
                    self._stage = ""

    def _draw(self, bar: str, text: str) -> None:
        from IPython.display import display

        # The classes keep MathJax away from dollar signs in a path.
        markup = (
            f'<div class="tex2jax_ignore mathjax_ignore">{bar} {html.escape(text)}'
            f"<div><small>{html.escape(self._note)}</small></div></div>"
        )
        bundle = {"text/html": markup, "text/plain": text or self._note}
        if self._handle is None:
            self._handle = display(bundle, raw=True, display_id=True)
        else:
            self._handle.update(bundle, raw=True)
        self._drawn = time.monotonic()

    def _close(self, _result: object) -> None:
        with self._lock:
            _CellProgress._active = None
            self._shell.events.unregister("post_run_cell", self._close)
            if self._handle is not None:
                self._note = ""
                self._draw("", self._lasting)
