"""The bytes of every buffer that a sweep allocates, by block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcn_dist.fitting.settings import Settings
from lcn_dist.kernels.sweep.candidates import CACHED_CHANNELS
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.blocks import ROW_COST
from lcn_dist.tuning import CARRIED_CANDIDATES, HUB_EDGES
from lcn_dist.units import MiB

REQUEST_BYTES = 2 * MiB
"""A worker asks another for as many blocks at once as give an answer of at most this size, or for one."""
REQUESTS_AHEAD = 3


@dataclass(frozen=True)
class Footprint:
    """`link_counts` holds each block's edges and unknown pairs. `entries` is always a count per block.

    Without `sums`, the passes keep no column sums, and a channel costs little more than its scale and size.
    """

    settings: Settings
    starts: tuple[int, ...]
    link_counts: tuple[int, ...]
    sides: int = 1
    sums: bool = True
    has_weights: bool = False

    @cached_property
    def rows(self) -> list[int]:
        return list(np.diff(self.starts).tolist())

    @cached_property
    def work(self) -> list[int]:
        return [links + ROW_COST * rows for links, rows in zip(self.link_counts, self.rows, strict=True)]

    @property
    def most_entries(self) -> list[int]:
        return [rows * (self.settings.widest or self.settings.channels) for rows in self.rows]

    @property
    def likely_entries(self) -> list[int]:
        """A row that is pruned, and smoothed at most once, gains about one channel from each neighbour."""
        schedule = self.settings.schedule
        stays_narrow = schedule.smoothings == 0 or (schedule.smoothings == 1 and schedule.phases[-1].lean)
        if not stays_narrow:
            return self.most_entries

        blocks = zip(self.most_entries, self.rows, self.link_counts, strict=True)
        return [min(most, rows + links) for most, rows, links in blocks]

    @property
    def most_candidates(self) -> int:
        return min(max(CARRIED_CANDIDATES, self.settings.smooth_fill), self.settings.channels)

    @cached_property
    def links(self) -> list[int]:
        """Neighbours, any weights, and offsets for the edges and the unknown pairs."""
        per_link = 8 if self.has_weights else 4
        return [
            per_link * links + 16 * (rows + 1)
            for links, rows in zip(self.link_counts, self.rows, strict=True)
        ]

    def _rows_of(self, entries: Sequence[int], per_sparse_row: int) -> list[int]:
        if not self.settings.sparse:
            return [8 * self.settings.channels * rows for rows in self.rows]
        return [8 * count + per_sparse_row * rows for count, rows in zip(entries, self.rows, strict=True)]

    def stored(self, entries: Sequence[int]) -> list[int]:
        return self._rows_of(entries, 8)

    def packed(self, entries: Sequence[int]) -> list[int]:
        """In a panel."""
        return self._rows_of(entries, 16)

    def largest(self, entries: Sequence[int], panels: list[range]) -> int:
        sizes = self.packed(entries)
        return max(sum(sizes[panel.start : panel.stop]) for panel in panels)

    def wanted_bytes(self, entries: Sequence[int], groups: Sequence[range]) -> int:
        """The rows that these groups of blocks want, if each link leads to another row of the mean size."""
        nodes = self.starts[-1]
        rows = sum(min(sum(self.link_counts[group.start : group.stop]), nodes) for group in groups)
        return rows * sum(self.stored(entries)) // nodes

    def scatter_pays(self, entries: Sequence[int], groups: Sequence[range], unheld: int) -> bool:
        """Whether shuffle files move fewer bytes than each group's reading the `unheld` bytes of p would."""
        scattering = sum(self.stored(entries)) + sum(self.links) + 2 * self.wanted_bytes(entries, groups)
        return scattering < len(groups) * unheld

    def in_transit(self, entries: Sequence[int]) -> int:
        """A worker's send lists, and its answers on their way in and out, which Dask may each hold twice."""
        sizes = self.stored(entries)
        answer = min(max(REQUEST_BYTES, *sizes), sum(sizes))
        return self.send_list_bytes + 2 * (REQUESTS_AHEAD + 2) * answer

    @property
    def send_list_bytes(self) -> int:
        """A worker is asked for about as many rows as it asks for. This is room for a quarter of all."""
        return max(self.starts[-1], MiB)

    def carried(self, entries: Sequence[int], candidates: int) -> list[int]:
        """What a block holds while panels stream past it: its links, its rows, their sums and candidates."""
        per_row = 8 + (12 * candidates if self.settings.sparse else 0)
        parts = zip(self.links, self.packed(entries), self.rows, strict=True)
        return [links + 2 * packed + per_row * rows for links, packed, rows in parts]

    @property
    def most_carried(self) -> list[int]:
        return self.carried(self.most_entries, self.most_candidates)

    @cached_property
    def largest_carried(self) -> int:
        return max(self.most_carried)

    @cached_property
    def per_thread(self) -> int:
        """Scratch; one block on its way in or out; and its links, whole and by panel."""
        return self._scratch_bytes + max(self.stored(self.most_entries)) + 2 * self._runner_up_links

    @property
    def _scratch_bytes(self) -> int:
        channels = self.settings.channels
        if not self.settings.sparse:
            return 400 * channels

        # A sweep has a slot for each channel, and a table of candidates. A start has a sum for each.
        table = max(min(160 * channels, 3 * MiB), 20 * min(channels, CACHED_CHANNELS))
        scratch = 8 * self.sides * channels + table
        if max(self.link_counts) > HUB_EDGES:
            return 3 * scratch  # The same for a piece of a hub, and at most as much for joining the pieces.
        return scratch

    @cached_property
    def _runner_up_links(self) -> int:
        """Only one thread has the largest block, which may be a hub's. The process allows for the excess."""
        return sorted(self.links)[-2:][0]

    @property
    def result_bytes(self) -> int:
        """One task's column sums, if its rows use every channel."""
        if not self.sums:
            return 0
        per_channel = 48 if self.settings.sparse else 80
        return per_channel * self.sides * self.settings.channels

    @property
    def per_process(self) -> int:
        """Scales and sizes; a task's column sums and two being combined; the local rows; a hub's links."""
        excess = 2 * (max(self.links) - self._runner_up_links)
        return 3 * self.columns_bytes // 2 + 4 * self.result_bytes + 3 * self.starts[-1] // 16 + excess

    @property
    def columns_bytes(self) -> int:
        """A generation's scales and sizes."""
        return 16 * self.sides * (self.settings.channels + 1)

    @property
    def generations_held(self) -> int:
        """The old rows and the new; and a restart's, unless smoothing left room."""
        settings = self.settings
        unsmoothed = min(settings.width, settings.channels)
        if settings.sparse and 3 * unsmoothed > 2 * (settings.widest or 0):
            return 3
        return 2

    def driver_bytes(self, runtime: Runtime) -> int:
        """The scales and sizes of the old rows and the new, with their copies on the way; and the last column
        sums to be combined, unless the workers can do that."""
        if runtime.in_process or not runtime.workers_reach_each_other:
            return 3 * self.columns_bytes + 4 * self.result_bytes
        return 8 * self.columns_bytes

    def generation_bytes(self, *, smoothed: bool) -> int:
        """On the disk, with every row at its widest."""
        entries = self.most_entries
        if not smoothed:
            entries = [rows * min(self.settings.width, self.settings.channels) for rows in self.rows]
        return sum(self.stored(entries)) + self.columns_bytes

    @property
    def most_disk(self) -> int:
        """While sweeping: three generations that are kept, and two on their way."""
        return 5 * self.generation_bytes(smoothed=True)

    @property
    def least_generation_bytes(self) -> int:
        """With one entry in each sparse row."""
        return sum(self.stored(self.rows))
