"""A stream of small events that says how work is going. Whoever listens decides how it looks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """`done` of a stage's `total` parts have finished."""

    stage: str
    done: int
    total: int


@dataclass(frozen=True)
class Note:
    """Something worth one line, such as the plan or a resume."""

    text: str


@dataclass(frozen=True)
class Sweep:
    """One finished sweep: a row of the history, and what `callback` receives."""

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


@dataclass(frozen=True)
class Swept:
    """A sweep, and the number at which its phase ends at the latest."""

    sweep: Sweep
    last: int


Event = Step | Note | Swept
Listener = Callable[[Event], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def emit(event: Event) -> None:
    if listener := _listener.get():
        listener(event)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def describe(event: Step | Swept) -> str:
    if isinstance(event, Step):
        return f"{event.stage}: {event.done:,} of {event.total:,}"
    sweep = event.sweep
    name = "Smoothing, sweep" if sweep.phase == "smooth" else "Sweep"
    return (
        f"{name} {sweep.sweep:,}: log-likelihood {sweep.log_likelihood:,.0f}, "
        f"largest change {sweep.largest_change:.2g}"
    )
