"""The rules that end a fit. Unlike its options, they may change from resume to resume."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from lcn_dist.core.method import Method
from lcn_dist.errors import InputError
from lcn_dist.fitting.options import whole
from lcn_dist.fitting.schedule import Phase, Schedule
from lcn_dist.progress import Sweep


def _tolerance(option: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{option} is {value!r}. Give a number of 0 or more; 0 turns the rule off.")
    return float(value)


@dataclass(frozen=True)
class Stopping:
    max_iter: int
    tol: float
    rtol: float

    @classmethod
    def default(cls, method: Method) -> "Stopping":
        return cls(method.max_iter, method.tol, method.rtol)

    @classmethod
    def after(cls, sweeps: int) -> "Stopping":
        return cls(sweeps, tol=0, rtol=0)

    def changed(
        self, max_iter: int | None = None, tol: float | None = None, rtol: float | None = None
    ) -> "Stopping":
        rules = self
        if max_iter is not None:
            rules = replace(rules, max_iter=whole("--max-iter", max_iter, 0))
        if tol is not None:
            rules = replace(rules, tol=_tolerance("--tol", tol))
        if rtol is not None:
            rules = replace(rules, rtol=_tolerance("--rtol", rtol))
        return rules

    def reason(self, schedule: Schedule, fitted: Sequence[Sweep]) -> str | None:
        """The rule, if any, that ends the fit after these sweeps."""
        phase, own = _last_phase(schedule, fitted)
        if own and _shows_convergence(phase, len(own)) and own[-1].largest_change < self.tol:
            return "tol"
        if self._has_levelled_off(phase, own):
            return "rtol"
        if len(fitted) >= self.max_iter:
            return "max_iter"
        return None

    def expected_sweeps(self, schedule: Schedule, fitted: Sequence[Sweep]) -> int:
        """A guess at how many sweeps there will be in all, for a bar. It is exact once a rule is met."""
        if self.reason(schedule, fitted):
            return len(fitted)

        phase, own = _last_phase(schedule, fitted)
        guesses = [self.max_iter]
        if self.tol:
            changes = [sweep.largest_change for sweep in own[phase.settling :]]
            guesses.append(len(fitted) + _steps_to_fall(changes, self.tol, phase.span, self.max_iter))
        if self.rtol:
            earliest = _opening_sweeps(schedule) + phase.settling + phase.span + 1
            gains = _relative_gains(own[phase.settling :], phase.span)
            ahead = _steps_to_fall(gains, self.rtol, 2, unknown=phase.span)
            guesses.append(max(len(fitted) + ahead, earliest))
        return min(guesses)

    def _has_levelled_off(self, phase: Phase, sweeps: Sequence[Sweep]) -> bool:
        if len(sweeps) <= phase.settling + phase.span:
            return False
        now = sweeps[-1].log_likelihood
        before = sweeps[-1 - phase.span].log_likelihood
        return abs(now - before) < self.rtol * phase.span * abs(now)


def _last_phase(schedule: Schedule, fitted: Sequence[Sweep]) -> tuple[Phase, Sequence[Sweep]]:
    """The only phase that a tolerance can end, and its sweeps so far."""
    return schedule.phases[-1], fitted[_opening_sweeps(schedule) :]


def _opening_sweeps(schedule: Schedule) -> int:
    return sum(phase.length or 0 for phase in schedule.phases)


def _relative_gains(sweeps: Sequence[Sweep], span: int) -> list[float]:
    """What `--rtol` is compared with, after each sweep."""
    return [
        abs(now.log_likelihood - before.log_likelihood) / (span * abs(now.log_likelihood) or 1)
        for before, now in zip(sweeps, sweeps[span:], strict=False)
    ]


def _steps_to_fall(values: Sequence[float], bar: float, span: int, unknown: int) -> int:
    """Until the values pass below `bar`, if they go on shrinking as they did over the last `span` steps."""
    if len(values) <= span or not 0 < values[-1] < values[-1 - span]:
        return unknown
    shrinking = math.log(values[-1 - span] / values[-1]) / span
    return max(math.ceil(math.log(values[-1] / bar) / shrinking), 1)


def _shows_convergence(phase: Phase, sweep: int) -> bool:
    """A small change proves nothing while a search could still bring new channels into the rows."""
    if phase.lean:
        return sweep > phase.settling
    return phase.searches_in(sweep)
