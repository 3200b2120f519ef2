"""Progress in a notebook: one bar for each cell, redrawn in place, which needs no widget."""

import html
import sys
import threading
import time
from typing import Any

from lcn_dist.flags import with_keywords
from lcn_dist.progress.events import Event, Note, StageBegan, Step, Swept
from lcn_dist.progress.status import Status, Tracker, describe_sweep

_REDRAW_SECONDS = 0.2
_SHORT_STEP_SECONDS = 1.0


class CellProgress:
    """Short steps show nothing. When the cell ends, only the line of its last sweep or note stays."""

    _lock = threading.RLock()
    _active: "CellProgress | None" = None

    @classmethod
    def current(cls) -> "CellProgress | None":
        get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", None)
        shell = get_ipython and get_ipython()
        if not hasattr(shell, "kernel"):  # A terminal's IPython has no kernel, and cannot redraw.
            return None

        with cls._lock:
            cls._active = cls._active or cls(shell)
            return cls._active

    def __init__(self, shell: Any) -> None:
        self._shell = shell
        self._tracker = Tracker()
        self._handle: Any = None
        self._note = ""
        self._lasting = ""
        self._drawn = 0.0
        shell.events.register("post_run_cell", self._close)

    def __call__(self, event: Event) -> None:
        with self._lock:
            if isinstance(event, Note):
                self._show_note(event)
                return

            status = self._tracker.update(event)
            if isinstance(event, Swept) and event.shown:
                self._lasting = describe_sweep(event)
            if self._is_worth_drawing(event):
                self._draw(_bar(status), status.text)
            if isinstance(event, StageBegan):
                self._drawn = 0.0  # Its first sweep shows at once.

    def _show_note(self, note: Note) -> None:
        self._note = with_keywords(note.text)
        if not note.passing:
            self._lasting = self._note
        self._draw("<progress></progress>", self._tracker.status.stage)
        self._drawn = 0.0  # The next sweep shows at once.

    def _is_worth_drawing(self, event: Event) -> bool:
        due = time.monotonic() - self._drawn >= _REDRAW_SECONDS
        if isinstance(event, Swept):
            return due or event.done == event.expected
        if isinstance(event, Step):
            is_long = self._tracker.step_seconds >= _SHORT_STEP_SECONDS
            return is_long and (due or event.done == event.total)
        return isinstance(event, StageBegan)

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
            CellProgress._active = None
            self._shell.events.unregister("post_run_cell", self._close)
            if self._handle is not None:
                self._note = ""
                self._draw("", self._lasting)


def _bar(status: Status) -> str:
    if status.total is None:
        return "<progress></progress>"
    return f'<progress value="{status.done}" max="{status.total}"></progress>'
