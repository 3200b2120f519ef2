"""What a fit is asked to do. Settings fix the result; stopping rules may change from resume to resume."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from lcn_dist.core.method import Method, method_named
from lcn_dist.errors import InputError
from lcn_dist.progress import Sweep

MAX_WIDTH = 4000
MAX_LEVELS = 8
MAX_CHANNELS = 2**27
"""The kernels keep a channel and a lane in one 32-bit word."""
_SMOOTHED_ENTRIES = 2**27
"""By default, smoothing stops widening rows at about this many entries in all."""
_LEVELLING_SWEEPS = 6
"""A multiple of the period of the search for new channels, and of the update's own swing of two."""
_LEAN_SEARCHES, _LEAN_SWEEPS = (2, 4, 6), 9


def whole(option: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{option} is {value!r}. Give a whole number {allowed}.")
    return int(value)


def _tolerance(option: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{option} is {value!r}. Give a number of 0 or more; 0 turns the rule off.")
    return float(value)


@dataclass(frozen=True)
class Settings:
    """The widths are 0 for the dense methods. `smooth_fill` is the row length at which smoothing stops
    adding channels."""

    method: Method
    channels: int
    seed: int
    holdout: int
    width: int
    smooth_width: int
    smooth_fill: int
    prunes: bool = False
    """Whether rows leave stray edges to the background, in the lean sweeps."""
    chosen: bool = False
    """Whether the fit chooses K. Until it has, `channels` is 1."""
    levels: int | None = 1
    """None leaves their number to the fit."""
    smoothings: int | None = None
    """The number of smoothing sweeps, if it is not the method's."""

    @classmethod
    def checked(
        cls,
        channels: int | None,
        method: str = "fast",
        seed: int = 0,
        holdout: int = 0,
        width: int | None = None,
        smooth_width: int | None = None,
        levels: int | None = None,
    ) -> "Settings":
        named, chosen = method_named(method), channels is None
        channels = 1 if chosen else whole("The number of channels (-k)", channels, 1, MAX_CHANNELS)
        common = named, channels, whole("--seed", seed, 0), whole("--holdout", holdout or 0, 0)
        if levels is not None:
            levels = whole("--levels", levels, 1, MAX_LEVELS)
        elif not (chosen and named.sparse):
            levels = 1
        if not named.sparse:
            if levels != 1:
                raise InputError(f"{method} fits one level. Leave out --levels, or use --method fast.")
            if width is not None or smooth_width:
                raise InputError(f"{method} has dense rows. Leave out --width and --smooth-width.")
            return cls(*common, 0, 0, 0, chosen=chosen)
        width = whole("--width", 32 if width is None else width, 1, MAX_WIDTH)
        # With a channel for each community, further smoothing costs more than the whole fit.
        rest = False, chosen, levels, None if levels == 1 and not chosen else 1
        if smooth_width is None:
            return cls(*common, width, max(64 if channels <= 256 else 128, width), 0, *rest)
        smooth_width = whole("--smooth-width", smooth_width, 0, MAX_WIDTH)
        return cls(*common, width, smooth_width, smooth_width, *rest)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Settings":
        return cls(**{**stored, "method": method_named(stored["method"])})

    def to_stored(self) -> dict[str, Any]:
        return vars(self) | {"method": self.method.name}

    def as_asked(self) -> dict[str, Any]:
        """Without what the fit settled for itself."""
        asked = {
            name: value
            for name, value in self.to_stored().items()
            if name not in ("prunes", "chosen", "smoothings")
        }
        return asked | {
            "channels": "automatic" if self.chosen else self.channels,
            "levels": self.levels or "automatic",
        }

    def for_nodes(self, nodes: int) -> "Settings":
        """Narrow the default smoothing on a very large graph."""
        if self.smooth_fill or not self.smooth_width:
            return self
        fill = min(self.smooth_width, max(_SMOOTHED_ENTRIES // nodes, 8))
        return replace(self, smooth_fill=fill, smooth_width=max(fill, self.width))

    @property
    def sparse(self) -> bool:
        return self.method.sparse

    @property
    def widest(self) -> int | None:
        """The most entries that a sparse row ever has."""
        return min(max(self.width, self.smooth_width), self.channels) if self.sparse else None

    @property
    def smoothing_sweeps(self) -> int:
        return (self.smoothings or self.method.smoothing_sweeps) if self.smooth_width else 0

    @property
    def lean_sweeps(self) -> float:
        """How many of the first sweeps prune. Given K, a fit goes on to make the most of it for links."""
        return 0 if not self.prunes else math.inf if self.chosen else _LEAN_SWEEPS

    def searches(self, sweep: int) -> bool:
        """Whether rows may take up new channels in this sweep. The search adds half to its cost."""
        if sweep <= self.lean_sweeps:  # An entrant is judged in the next sweep, so the last must not search.
            return sweep in _LEAN_SEARCHES
        sweep -= int(self.lean_sweeps)
        return not self.sparse or sweep <= 6 or sweep % (3 if sweep <= 18 else 6) == 0

    def restarts(self, sweep: int) -> bool:
        """Whether dead and duplicate channels restart before this sweep. Later, twins have drifted apart."""
        if sweep <= self.lean_sweeps:
            return sweep == _LEAN_SEARCHES[-1]
        return self.sparse and sweep - self.lean_sweeps in (6, 9, 12)


@dataclass(frozen=True)
class Stopping:
    max_iter: int
    tol: float
    rtol: float

    @classmethod
    def default(cls, method: Method) -> "Stopping":
        return cls(method.max_iter, method.tol, method.rtol)

    def changed(
        self, max_iter: int | None = None, tol: float | None = None, rtol: float | None = None
    ) -> "Stopping":
        return Stopping(
            self.max_iter if max_iter is None else whole("--max-iter", max_iter, 0),
            self.tol if tol is None else _tolerance("--tol", tol),
            self.rtol if rtol is None else _tolerance("--rtol", rtol),
        )

    def reason(self, settings: Settings, fitted: Sequence[Sweep]) -> str | None:
        """The rule, if any, that ends the fit after these sweeps."""
        if len(fitted) <= settings.lean_sweeps:
            span, since = 2, fitted[_LEAN_SEARCHES[-1] + 1 :] if settings.chosen else []
            searched = bool(since)
        else:
            span, since = _LEVELLING_SWEEPS, fitted[int(settings.lean_sweeps) + 1 :]
            searched = settings.searches(len(fitted))
        if searched and fitted[-1].largest_change < self.tol:
            return "tol"
        if self.rtol and len(since) > span:
            now, before = since[-1].log_likelihood, since[-1 - span].log_likelihood
            if abs(now - before) < self.rtol * span * abs(now):
                return "rtol"
        return "max_iter" if len(fitted) >= self.max_iter else None
