"""Requests to stop early: signals, and the time limit."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]


class StopRequest:
    def __init__(self, time_limit: float | None) -> None:
        self._deadline = time.monotonic() + (time_limit or math.inf)
        self.signalled = False
        self.progressed = False
        """The time limit waits for one sweep, so that repeating a command always gets somewhere."""

    @property
    def reason(self) -> str | None:
        if self.signalled:
            return "interrupted"
        if self.progressed and time.monotonic() >= self._deadline:
            return "time_limit"
        return None

    def __call__(self) -> bool:
        return self.reason is not None


def _unclaimed_signals() -> list[int]:
    """A program's own handlers stay. Python lets only the main thread set one."""
    if threading.current_thread() is not threading.main_thread():
        return []

    # A shell's background job starts with SIGINT ignored, but may be sent it.
    standard = (signal.SIG_DFL, signal.SIG_IGN, signal.default_int_handler)
    return [number for number in _SIGNALS if signal.getsignal(number) in standard]


@contextmanager
def watching_signals(request: StopRequest) -> Iterator[None]:
    """A signal only sets a flag, so it never lands inside a commit. A second Ctrl-C stops at once."""
    interrupts = 0

    def handle(number: int, _: FrameType | None) -> None:
        nonlocal interrupts
        request.signalled = True
        if number == signal.SIGINT:
            interrupts += 1
        if interrupts > 1:
            raise KeyboardInterrupt

    before = {number: signal.signal(number, handle) for number in _unclaimed_signals()}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
