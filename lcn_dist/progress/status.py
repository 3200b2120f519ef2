"""From events to what every display shows: which stage of how many, how far it is, and the time left."""

import time
from dataclasses import dataclass, replace

from lcn_dist.progress.events import StageBegan, StagesEnded, Step, Swept
from lcn_dist.units import format_seconds


@dataclass(frozen=True)
class Status:
    stage: str = ""
    """Such as "Stage 3 of 7: Fitting the communities". It is empty outside a fit."""
    detail: str = ""
    done: int = 0
    total: int | None = None
    """None until it is known how much there is to do."""
    seconds_left: float | None = None
    """Of what the bar measures: a stage's sweeps, or else the step under way."""

    @property
    def time_left(self) -> str:
        if not self.seconds_left:
            return ""
        return f"about {format_seconds(self.seconds_left)} left"

    @property
    def text(self) -> str:
        text = ". ".join(part for part in (self.stage, self.detail) if part)
        return f"{text} ({self.time_left})" if self.time_left else text


class Tracker:
    def __init__(self) -> None:
        self.status = Status()
        self._is_sweeping = False
        self._step = ""
        self._step_began = 0.0
        self._done_before = 0

    @property
    def step_seconds(self) -> float:
        return time.monotonic() - self._step_began

    def update(self, event: StageBegan | StagesEnded | Step | Swept) -> Status:
        if isinstance(event, Swept):
            self._note_sweep(event)
        elif isinstance(event, Step):
            self._note_step(event)
        else:
            self._is_sweeping = False
            self._step = ""
            self.status = Status(_heading(event))
        return self.status

    def _note_sweep(self, event: Swept) -> None:
        self._is_sweeping = True
        left = (event.expected - event.done) * event.seconds
        self.status = Status(self.status.stage, describe_sweep(event), event.done, event.expected, left)

    def _note_step(self, event: Step) -> None:
        if event.name != self._step:
            self._step = event.name
            self._step_began = time.monotonic()
            self._done_before = event.done

        count = f"{event.done:,} of {event.total:,}"
        detail = count if self.status.stage.endswith(event.name) else f"{event.name}: {count}"
        if self._is_sweeping:  # The bar goes on counting sweeps.
            self.status = replace(self.status, detail=detail)
        else:
            self.status = Status(self.status.stage, detail, event.done, event.total, self._step_left(event))

        if event.done == event.total:
            self._step = ""

    def _step_left(self, event: Step) -> float | None:
        timed = event.done - self._done_before
        if timed <= 0:
            return None
        return self.step_seconds / timed * (event.total - event.done)


def _heading(event: StageBegan | StagesEnded) -> str:
    if isinstance(event, StagesEnded):
        return ""
    return f"Stage {event.number} of {event.total}: {event.title}"


def describe_sweep(event: Swept) -> str:
    sweep = event.shown
    if sweep is None:
        return f"{event.done / event.expected:.0%} done"
    return (
        f"Sweep {sweep.sweep:,}: log-likelihood {sweep.log_likelihood:,.0f}, "
        f"largest change {sweep.largest_change:.2g}"
    )
