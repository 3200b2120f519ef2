"""What a fit was asked to do. The options fix its result, so a repeated command may not change them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

from lcn_dist import tuning
from lcn_dist.core.method import Method, method_named
from lcn_dist.errors import InputError

MAX_WIDTH = 4000
MAX_LEVELS = 8
MAX_CHANNELS = 2**27
"""The kernels keep a channel and a lane in one 32-bit word."""


def whole(option: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        allowed = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{option} is {value!r}. Give a whole number {allowed}.")
    return int(value)


def _whole_or_none(option: str, value: Any, least: int, most: int) -> int | None:
    if value is None:
        return None
    return whole(option, value, least, most)


def _switch(keyword: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{keyword} is {value!r}. Give True or False.")
    return bool(value)


class SmoothedRows(NamedTuple):
    width: int
    """The most entries of a row."""
    fill: int
    """The length at which smoothing stops adding channels to a row."""


@dataclass(frozen=True)
class Options:
    """None leaves a choice to the fit. The widths are 0 for the dense methods."""

    method: Method
    channels: int | None
    seed: int
    holdout: int
    width: int
    smooth_width: int | None
    levels: int | None
    ranker: bool | None
    search: bool

    @classmethod
    def checked(
        cls,
        channels: int | None,
        method: str = "fast",
        *,
        seed: int = 0,
        holdout: int = 0,
        width: int | None = None,
        smooth_width: int | None = None,
        levels: int | None = None,
        ranker: bool | None = None,
        search: bool = True,
    ) -> "Options":
        named = method_named(method)
        channels = _whole_or_none("The number of channels (-k)", channels, 1, MAX_CHANNELS)
        levels = _whole_or_none("--levels", levels, 1, MAX_LEVELS)
        if ranker is not None:
            ranker = _switch("ranker", ranker)
        if not _switch("search", search) and channels is None:
            raise InputError("It is the search that chooses K. Give -k, or leave out --no-search.")

        if named.sparse:
            width = whole("--width", tuning.WIDTH if width is None else width, 1, MAX_WIDTH)
            smooth_width = _whole_or_none("--smooth-width", smooth_width, 0, MAX_WIDTH)
        elif levels not in (None, 1):
            raise InputError(f"{method} fits one level. Leave out --levels, or use --method fast.")
        elif ranker:
            raise InputError(f"{method} trains no ranker. Leave out --ranker, or use --method fast.")
        elif width is not None or smooth_width:
            raise InputError(f"{method} has dense rows. Leave out --width and --smooth-width.")
        else:
            width = smooth_width = 0

        seed = whole("--seed", seed, 0)
        holdout = whole("--holdout", holdout or 0, 0)
        return cls(named, channels, seed, holdout, width, smooth_width, levels, ranker, bool(search))

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Options":
        return cls(**{**stored, "method": method_named(stored["method"])})

    def to_stored(self) -> dict[str, Any]:
        return vars(self) | {"method": self.method.name}

    @property
    def chooses_channels(self) -> bool:
        return self.channels is None

    @property
    def searches(self) -> bool:
        """Whether it looks for communities first. The dense methods would take only K from them."""
        return self.chooses_channels or (self.search and self.method.sparse)

    @property
    def level_count(self) -> int:
        return self.levels or 1

    @property
    def trains_ranker(self) -> bool:
        if self.ranker is not None:
            return self.ranker
        return self.chooses_channels and self.levels != 1 and self.method.sparse

    def smoothed_rows(self, nodes: int) -> SmoothedRows:
        """The default is narrower on a very large graph."""
        if self.smooth_width is not None:
            return SmoothedRows(self.smooth_width, self.smooth_width)

        usual = tuning.SMOOTH_WIDTH
        if self.channels and self.channels > tuning.MANY_CHANNELS:
            usual = tuning.SMOOTH_WIDTH_OF_MANY_CHANNELS

        affordable = max(tuning.SMOOTHED_ENTRIES // nodes, tuning.LEAST_SMOOTH_FILL)
        fill = min(max(usual, self.width), affordable)
        return SmoothedRows(max(fill, self.width), fill)

    def in_effect(self, nodes: int) -> dict[str, Any]:
        """By flag, with the defaults filled in. Two commands that agree here ask for the same fit."""
        return {
            "method": self.method.name,
            "channels": self.channels or "automatic",
            "seed": self.seed,
            "holdout": self.holdout,
            "width": self.width,
            "smooth-width": self.smoothed_rows(nodes).fill,
            "levels": self.level_count,
            "ranker": "on" if self.trains_ranker else "off",
            "search": "on" if self.searches else "off",
        }
