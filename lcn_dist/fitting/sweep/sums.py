"""What tasks send back. It is all integers or maxima, so the order of adding changes no bit."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lcn_dist.errors import LcnError
from lcn_dist.fitting.sweep.block_locations import Holders
from lcn_dist.fitting.sweep.column_sums import ColumnSums
from lcn_dist.kernels.arrays import Doubles, Longs

_EXACT_BITS = 96
"""The binary places of a total. Python's integers have no upper limit."""
_FRACTION = 2.0**48
"""Leaves room to add the fractions of 2^15 blocks."""


def require_finite(*values: float) -> None:
    if not all(map(math.isfinite, values)):
        raise LcnError(
            "A sweep gave a value that is not a number and was dropped; the last checkpoint is intact. "
            "Try another --seed or start, and please report this."
        )


def exact(value: float) -> int:
    """In fixed point, where addition is associative."""
    require_finite(value)
    return int(math.ldexp(value, _EXACT_BITS))


def rounded(total: int) -> float:
    return math.ldexp(total, -_EXACT_BITS)


def exact_columns(values: Doubles) -> Longs:
    """Whole parts and fractions, for one block's sums."""
    require_finite(values.sum())
    fractions, wholes = np.modf(values)
    return np.stack([wholes, np.rint(fractions * _FRACTION)]).astype(np.int64)


def rounded_columns(totals: Longs) -> Doubles:
    wholes, fractions = totals
    return np.asarray(wholes + fractions / _FRACTION)


class Conclusion(NamedTuple):
    """The new rows' scales and sizes, and the running estimate of the old rows' log-likelihood."""

    scale: Doubles
    sizes: Doubles
    log_likelihood: float


@dataclass
class Sums:
    columns: Longs = field(default_factory=lambda: np.zeros((), np.int64))
    """A scalar 0 until something is added."""
    totals: Counter[int] = field(default_factory=Counter)
    """In fixed point, by their positions in a kernel's `totals`."""
    largest_change: float = 0.0
    entries: dict[int, int] = field(default_factory=dict)
    """By block."""
    costs: dict[str, float] = field(default_factory=dict)
    """Seconds and bytes, by their names in the history."""
    holders: Holders = field(default_factory=dict)
    used_columns: ColumnSums = field(default_factory=ColumnSums)
    """A sparse sweep has these in place of `columns`."""
    conclusion: Conclusion | None = None
    """What takes the place of either, once those of all tasks have been added."""

    def __add__(self, other: "Sums") -> "Sums":
        # A Counter's own + would drop the totals that are negative.
        totals = self.totals.copy()
        totals.update(other.totals)

        both = Sums(
            columns=self.columns + other.columns,
            totals=totals,
            largest_change=max(self.largest_change, other.largest_change),
            entries=self.entries | other.entries,
            costs=self.costs.copy(),
            holders=self.holders | other.holders,
            used_columns=self.used_columns + other.used_columns,
            conclusion=self.conclusion or other.conclusion,
        )
        for cost, amount in other.costs.items():
            both.count(cost, amount)
        return both

    def count(self, cost: str, amount: float) -> None:
        self.costs[cost] = self.costs.get(cost, 0) + amount

    @contextmanager
    def timing(self, cost: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.count(cost, time.perf_counter() - began)
