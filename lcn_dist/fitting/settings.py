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
MAX_CHANNELS = 2**27
"""The kernels keep a channel and a lane in one 32-bit word."""
_SMOOTHED_ENTRIES = 2**27
"""By default, smoothing stops widening rows at about this many entries in all."""
_LEVELLING_SWEEPS = 6
"""A multiple of the period of the search for new channels, and of the update's own swing of two."""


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
    """Whether rows leave stray edges to the background while fitting."""

    @classmethod
    def checked(
        cls,
        channels: int,
        method: str = "fast",
        seed: int = 0,
        holdout: int = 0,
        width: int | None = None,
        smooth_width: int | None = None,
    ) -> "Settings":
        chosen = method_named(method)
        channels = whole("The number of channels (-k)", channels, 1, MAX_CHANNELS)
        common = chosen, channels, whole("--seed", seed, 0), whole("--holdout", holdout or 0, 0)
        if not chosen.sparse:
            if width is not None or smooth_width:
                raise InputError(f"{method} has dense rows. Leave out --width and --smooth-width.")
            return cls(*common, 0, 0, 0)
        width = whole("--width", 32 if width is None else width, 1, MAX_WIDTH)
        if smooth_width is None:
            return cls(*common, width, max(64 if channels <= 256 else 128, width), 0)
        smooth_width = whole("--smooth-width", smooth_width, 0, MAX_WIDTH)
        return cls(*common, width, smooth_width, smooth_width)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Settings":
        return cls(**{**stored, "method": method_named(stored["method"])})

    def to_stored(self) -> dict[str, Any]:
        return vars(self) | {"method": self.method.name}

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
        return self.method.smoothing_sweeps if self.smooth_width else 0

    def searches(self, sweep: int) -> bool:
        """Whether rows may take up new channels in this sweep. The search adds half to its cost."""
        return not self.sparse or sweep <= 6 or sweep % (3 if sweep <= 18 else 6) == 0

    def restarts(self, sweep: int) -> bool:
        """Whether dead and duplicate channels restart before this sweep. Later, twins have drifted apart."""
        return self.sparse and sweep in (6, 9, 12)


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
        if fitted and fitted[-1].largest_change < self.tol and settings.searches(len(fitted)):
            return "tol"
        if self.rtol and len(fitted) > _LEVELLING_SWEEPS + 1:
            now, before = fitted[-1].log_likelihood, fitted[-1 - _LEVELLING_SWEEPS].log_likelihood
            if abs(now - before) < self.rtol * _LEVELLING_SWEEPS * abs(now):
                return "rtol"
        return "max_iter" if len(fitted) >= self.max_iter else None
