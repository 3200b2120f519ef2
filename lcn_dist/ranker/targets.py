"""The rows that a query may give, and the most popular among them."""

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.ranker.degrees import Codes

_CHUNK = 2**20
_LEAST_POPULAR = 256


class Targets:
    """A side's `rows`, or only the sorted `chosen` ones. Threads may share it."""

    def __init__(self, rows: range, codes: Codes, chosen: Longs | None = None) -> None:
        self._rows = rows
        self._codes = codes
        self._chosen = chosen
        self._popular: Indices = np.empty(0, np.uint32)

        self.bits = np.zeros(0 if chosen is None else len(codes) // 8 + 1, np.uint8)
        """A bit for each row of the graph, or none if the whole side is allowed."""
        if chosen is not None:
            np.bitwise_or.at(self.bits, chosen >> 3, (1 << (chosen & 7)).astype(np.uint8))

    def __len__(self) -> int:
        return len(self._rows if self._chosen is None else self._chosen)

    def allow(self, rows: Longs) -> NDArray[np.bool_]:
        return np.asarray(self.bits[rows >> 3] >> (rows & 7) & 1 > 0)

    def popular(self, count: int) -> Indices:
        """By falling code of the degree, and then by row."""
        popular = self._popular
        if len(popular) < min(count, len(self)):
            popular = self._popular = self._find_popular(max(2 * count, _LEAST_POPULAR))
        return popular[:count]

    def _find_popular(self, count: int) -> Indices:
        best = np.empty(0, np.int64)
        for start in range(0, len(self), _CHUNK):
            if self._chosen is None:
                span = self._rows[start : start + _CHUNK]
                rows = np.arange(span.start, span.stop)
            else:
                rows = self._chosen[start : start + _CHUNK]
            best = np.concatenate([best, (255 - self._codes[rows].astype(np.int64)) << 32 | rows])
            if len(best) > count:
                best = np.partition(best, count)[:count]
        return np.sort(best).astype(np.uint32)
