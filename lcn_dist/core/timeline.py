"""From times to ages. An edge's age is the share of all edges that are later, whatever the unit of time."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from lcn_dist import tuning
from lcn_dist.kernels.arrays import FULL_INTENSITY, Doubles, Indices

RECENCIES = len(tuning.HALF_LIVES)


@dataclass(frozen=True)
class Timeline:
    ticks: tuple[float, ...]
    """Rising times, with an equal share of the edges between each and the next."""

    @classmethod
    def of(cls, sample: Doubles) -> "Timeline":
        places = (np.arange(tuning.AGE_STEPS) + 0.5) * len(sample) / tuning.AGE_STEPS
        return cls(tuple(np.sort(sample)[places.astype(np.intp)].tolist()))

    def latest(self, share: float) -> tuple[float, float]:
        """The time from which on there is most nearly this share of the edges, and the true share."""
        times, earlier = np.unique(self.ticks, return_index=True)
        shares = 1 - earlier / len(self.ticks)
        best = int(np.abs(np.log(shares / share)).argmin())
        return float(times[best]), float(shares[best])

    def recencies(self, times: Doubles, now: float = math.inf) -> Indices:
        """A byte for each half-life, with what is left of each edge just before `now`."""
        ticks = np.array(self.ticks)
        ages = np.searchsorted(ticks, now) - np.searchsorted(ticks, times, side="right")
        return np.asarray(_recencies_by_age(len(ticks))[np.maximum(ages, 0)])


@cache
def _recencies_by_age(steps: int) -> Indices:
    def packed(age: float) -> int:
        left = (round(FULL_INTENSITY * 0.5 ** (age / half_life)) for half_life in tuning.HALF_LIVES)
        return int.from_bytes(bytes(left), "little")

    return np.array([packed(step / steps) for step in range(steps + 1)], np.uint32)
