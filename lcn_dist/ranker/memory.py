"""How a process divides its memory between the ranker's tables and its threads' batches."""

from typing import NamedTuple

from lcn_dist import tuning
from lcn_dist.errors import InputError
from lcn_dist.runtime.base import limit_for
from lcn_dist.storage.graph import GraphStore
from lcn_dist.units import MiB, format_bytes

_LEAST_BATCH_BYTES = 4 * MiB
_AMPLE_BATCH_BYTES = 32 * MiB
"""Once the tables are in memory, a larger batch is no faster."""
_CACHE_SHARE = 0.1
"""When they do not fit. Each batch then makes a few passes over them, so large batches gain more."""


class Division(NamedTuple):
    cache_bytes: int
    batch_bytes: int
    """For each thread."""


class TableSizes(NamedTuple):
    """Upper bounds."""

    rows: int
    sides: int
    channels: int
    neighbour_words: int
    p_words: int

    @classmethod
    def of(cls, graph: GraphStore, channels: int, width: int, entries: int | None = None) -> "TableSizes":
        """`width` bounds the entries of a row of p, and `entries` those of all rows."""
        most = graph.nodes * min(width, tuning.RANKER_ROW_ENTRIES)
        p_words = graph.nodes + 2 * (most if entries is None else min(entries, most))

        # Marks and seen pairs have tables of their own, whose offsets take two words a row.
        neighbour_words = sum(graph.lengths)
        if graph.has_amounts or graph.has_times:
            neighbour_words += sum(graph.lengths) + 2 * graph.nodes
        if graph.seen_lengths:
            neighbour_words += sum(graph.seen_lengths) + 2 * graph.nodes
        return cls(graph.nodes, len(graph.sides), channels, neighbour_words, p_words)

    @property
    def community_bytes(self) -> int:
        words = self.sides * (tuning.LEADERS + 2) + 2 * tuning.NEAR_COMMUNITIES + 5
        return 4 * words * self.channels

    @property
    def whole_bytes(self) -> int:
        """Of all the tables in memory, with their offsets."""
        return 4 * (self.neighbour_words + self.p_words) + 16 * self.rows + self.community_bytes

    @property
    def _fixed_bytes(self) -> int:
        """The degrees' codes and the masks, and the channels' scales and sizes."""
        return 2 * self.rows + 48 * self.sides * self.channels

    @property
    def least_bytes(self) -> int:
        return self._fixed_bytes + _LEAST_BATCH_BYTES

    def ample_bytes(self, threads: int) -> int:
        return self._fixed_bytes + self.whole_bytes + threads * self._ample_batch_bytes

    @property
    def _ample_batch_bytes(self) -> int:
        return min(_AMPLE_BATCH_BYTES, _LEAST_BATCH_BYTES + 2**15 * self.rows)

    def divide(self, budget: int, threads: int) -> Division:
        if budget >= self.ample_bytes(threads):
            return Division(self.whole_bytes, self._ample_batch_bytes)
        if budget < self.least_bytes:
            raise InputError(
                f"The ranker needs {format_bytes(limit_for(self.least_bytes))} of memory in each process. "
                "Give it more (--memory-limit), or pass --no-ranker."
            )

        spare = budget - self._fixed_bytes
        cache_bytes = int(_CACHE_SHARE * spare)
        if self.whole_bytes + threads * _LEAST_BATCH_BYTES <= spare:
            cache_bytes = self.whole_bytes
        return Division(cache_bytes, (spare - cache_bytes) // threads)
