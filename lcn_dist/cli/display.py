"""Progress and warnings on standard error: a bar on a terminal, plain lines in a batch log."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from lcn_dist.cli.output import printable
from lcn_dist.errors import LcnWarning, with_flags
from lcn_dist.progress import Event, Note, Step, Swept, describe, listening

_SWEEP_LINE_SECONDS, _STEP_LINE_SECONDS = 2, 15


class _Lines:
    """The first sweep and then one now and again, and any other stage that keeps the user waiting."""

    def __init__(self) -> None:
        self._last_line = time.monotonic()
        self._last_step: Step | None = None

    def say(self, text: str) -> None:
        print(printable(text), file=sys.stderr, flush=True)
        self._last_line = time.monotonic()

    def __call__(self, event: Event) -> None:
        quiet = time.monotonic() - self._last_line
        if isinstance(event, Note):
            self.say(event.text)
        elif isinstance(event, Swept):
            if quiet >= _SWEEP_LINE_SECONDS or event.sweep.sweep in (1, event.last):
                self.say(describe(event))
        elif quiet >= _STEP_LINE_SECONDS and event != self._last_step:
            self._last_step = event
            self.say(describe(event))


class _Bar:
    """Shown only while something is under way, so that results never land in the middle of it."""

    def __init__(self, stack: ExitStack) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        self._bar = Progress(
            BarColumn(20),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("")
        stack.callback(self._hide)

    def _hide(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def say(self, text: str) -> None:
        self._bar.console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)

    def __call__(self, event: Event) -> None:
        if isinstance(event, Note):
            self.say(event.text)
        elif isinstance(event, Step) and event.done == event.total:
            self._hide()
        else:
            done, total = (
                (event.done, event.total) if isinstance(event, Step) else (event.sweep.sweep, event.last)
            )
            self._bar.update(self._task, description=describe(event), completed=done, total=total)
            self._bar.start()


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
