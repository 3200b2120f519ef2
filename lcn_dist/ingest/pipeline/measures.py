"""The amounts and times that travel through the sort with their pairs.

Repeats of a pair are combined in whatever order the tasks meet them. So amounts are added as integers, of
which a weight is a multiple, and of several times the earliest is kept.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.ingest.amounts import AmountKind
from lcn_dist.ingest.keys import first_of_each, sorted_keys
from lcn_dist.kernels.arrays import Doubles

_KEY_BYTES = 28, 72, 104
"""The peak memory of sorting a key with no, one and two measures."""
_SMALLEST_EXPONENT = -1073
_PLAIN_EXPONENTS = range(-60, 60)
"""Weights of these sizes, their sums and their units all fit in float32 as they are."""


class Measures(NamedTuple):
    """One of each for every key, or None."""

    amounts: NDArray[np.uint64] | None = None
    times: Doubles | None = None

    def at(self, places: NDArray[Any]) -> "Measures":
        return Measures(*(None if values is None else values[places] for values in self))

    def twice(self) -> "Measures":
        doubled: dict[str, Any] = {name: np.tile(values, 2) for name, values in self.present.items()}
        return Measures(**doubled)

    @property
    def present(self) -> dict[str, NDArray[Any]]:
        return {name: values for name, values in self._asdict().items() if values is not None}


@dataclass(frozen=True)
class Measuring:
    """Which measures an import has, and how the numbers that were read become those that are sorted."""

    amounts: AmountKind | None = None
    has_times: bool = False
    unit: float = 1.0
    """The weight that an amount of 1 stands for."""
    weight_scale: float = 1.0
    """The same for a stored weight."""
    time_reading: int = 0
    """Which of a time's two readings is meant."""

    @classmethod
    def of(
        cls, amounts: AmountKind | None, has_times: bool, largest: float, pairs: int, time_reading: int = 0
    ) -> "Measuring":
        """The unit is the finest at which all `pairs` could be one edge, each with the `largest` weight."""
        if amounts != "weights":
            return cls(amounts, has_times, time_reading=time_reading)

        _, exponent = math.frexp(largest)
        unit = math.ldexp(1, max(exponent + pairs.bit_length() - 63, _SMALLEST_EXPONENT))
        scale = 1.0 if exponent in _PLAIN_EXPONENTS else math.ldexp(1, exponent - 1)
        return cls(amounts, has_times, unit, scale, time_reading)

    @property
    def types(self) -> dict[str, str]:
        """By the names of `Measures`."""
        return ({"amounts": "<u8"} if self.amounts else {}) | ({"times": "<f8"} if self.has_times else {})

    @property
    def key_bytes(self) -> int:
        return _KEY_BYTES[len(self.types)]

    def for_sorting(self, amounts: Doubles | None, times: Doubles | None) -> Measures:
        """An amount of 0 is a pair that is no edge. No other is rounded to that."""
        if amounts is None:
            return Measures(None, times)
        whole = np.maximum(np.rint(amounts / self.unit), amounts > 0)
        return Measures(whole.astype(np.uint64), times)


def sorted_and_combined(
    keys: NDArray[np.uint64], measures: Measures, *, in_runs: bool = False
) -> tuple[NDArray[np.uint64], Measures]:
    """It may overwrite its arguments."""
    present = measures.present
    if len(present) == 1:  # Sorting the values themselves saves gathering them afterwards.
        ((name, values),) = present.items()
        keys, words = sorted_keys(keys, values.view(np.uint64), in_runs=in_runs)
        return combined(keys, Measures(**{name: words.view(values.dtype)}))

    places = np.arange(len(keys), dtype=np.uint64) if present else None
    keys, places = sorted_keys(keys, places, in_runs=in_runs)
    return combined(keys, measures.at(places))


def combined(keys: NDArray[np.uint64], measures: Measures) -> tuple[NDArray[np.uint64], Measures]:
    """Sorted keys without their repeats."""
    is_new = first_of_each(keys)
    if is_new.all():
        return keys, measures

    amounts, times = measures
    if amounts is not None:
        amounts = np.add.reduceat(amounts, np.flatnonzero(is_new))
    if times is not None:
        times = np.minimum.reduceat(times, np.flatnonzero(is_new))
    return keys[is_new], Measures(amounts, times)
