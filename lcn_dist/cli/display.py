"""Progress and warnings on standard error: a bar on a terminal, plain lines in a batch log."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from lcn_dist.cli.output import printable
from lcn_dist.errors import LcnWarning, with_flags
from lcn_dist.progress import Event, Note, StageBegan, Step, Swept, listening
from lcn_dist.progress.status import Status, Tracker

_SWEEP_LINE_SECONDS = 2
_STEP_LINE_SECONDS = 15
_BAR_WIDTH = 20


class _Lines:
    """Each stage, its first sweep and then one now and again, and any step that keeps the user waiting."""

    def __init__(self) -> None:
        self._tracker = Tracker()
        self._last_line = time.monotonic()
        self._last_step: Step | None = None

    def say(self, text: str) -> None:
        print(printable(text), file=sys.stderr, flush=True)
        self._last_line = time.monotonic()

    def __call__(self, event: Event) -> None:
        if isinstance(event, Note):
            self.say(event.text)
            return

        status = self._tracker.update(event)
        if isinstance(event, StageBegan):
            self.say(status.stage)
        elif isinstance(event, Swept) and self._sweep_is_due(event):
            self.say(_progress_line(status))
        elif isinstance(event, Step) and self._step_is_due(event):
            self._last_step = event
            self.say(_progress_line(status))

    @property
    def _quiet_seconds(self) -> float:
        return time.monotonic() - self._last_line

    def _sweep_is_due(self, event: Swept) -> bool:
        if event.shown and event.done in (1, event.expected):
            return True
        return self._quiet_seconds >= _SWEEP_LINE_SECONDS

    def _step_is_due(self, event: Step) -> bool:
        return self._quiet_seconds >= _STEP_LINE_SECONDS and event != self._last_step


def _progress_line(status: Status) -> str:
    """It stands under the line of its stage."""
    filled = _BAR_WIDTH * status.done // (status.total or 1)
    bar = "#" * filled + "-" * (_BAR_WIDTH - filled)
    return f"  [{bar}] {replace(status, stage='').text}"


class _Bar:
    """Shown only while something is under way, so that results never land in the middle of it."""

    def __init__(self, stack: ExitStack) -> None:
        from rich.console import Console
        from rich.live import Live

        self._tracker = Tracker()
        self._live = Live(console=Console(stderr=True), transient=True, redirect_stdout=False)
        stack.callback(self._live.stop)

    def say(self, text: str) -> None:
        self._live.console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)

    def __call__(self, event: Event) -> None:
        if isinstance(event, Note):
            self.say(event.text)
            return

        status = self._tracker.update(event)
        if status.stage or (status.total and status.done < status.total):
            # Otherwise it is drawn four times a second, which a short stage would slip through.
            is_news = isinstance(event, StageBegan) or (isinstance(event, Swept) and event.done == 1)
            self._live.update(_rendered(status), refresh=is_news)
            self._live.start(refresh=True)
        else:
            self._live.stop()


def _rendered(status: Status) -> Any:
    """The stage has a line of its own, so that a narrow terminal hides neither it nor the time left."""
    from rich.console import Group
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    row = Table.grid(padding=(0, 1))
    bar = ProgressBar(status.total, status.done, width=_BAR_WIDTH)
    row.add_row(bar, Text(status.time_left, no_wrap=True), Text(status.detail))
    if not status.stage:
        return row
    return Group(Text(status.stage), row)


@contextmanager
def showing_progress() -> Iterator[None]:
    with ExitStack() as stack:
        display = _Bar(stack) if sys.stderr.isatty() else _Lines()

        def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
            display.say(f"Warning: {with_flags(message)}")

        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", LcnWarning)
        warnings.showwarning = show_warning
        stack.enter_context(listening(display))
        yield
