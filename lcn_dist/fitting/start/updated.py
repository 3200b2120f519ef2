"""The start of an update: the earlier run's rows, mended where the communities have changed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.core.parameters import Rows
from lcn_dist.core.succession import NO_COMMUNITY, find_ties
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.start.partition.partition import Partition
from lcn_dist.fitting.start.parts import PartRows
from lcn_dist.fitting.start.warm_rows import WarmStart
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import offsets_of

Channels = NDArray[np.int32]


def earlier_rows(warm: WarmStart, rows: range) -> Rows:
    """Of one block. Those of new nodes are empty."""
    old_rows = warm.old_rows(np.arange(rows.start, rows.stop))
    is_known = old_rows >= 0
    known = warm.old.gather(old_rows[is_known])

    lengths, background = np.zeros(len(rows), np.int64), np.zeros(len(rows))
    lengths[is_known] = np.diff(known.p.indptr)
    background[is_known] = known.background
    shape = len(rows), warm.old.channels
    return Rows(sp.csr_array((known.p.data, known.p.indices, offsets_of(lengths)), shape), background)


def _main_channels(warm: WarmStart, rows: range, p: Any) -> Channels:
    """That in which each row expects the most edges."""
    generation = warm.old.generation
    second_side = warm.names.second_side
    old_block = generation.shape.blocks - 1 if second_side and rows.start >= second_side else 0
    sizes = generation.shape.facing(generation.read_columns()[1], old_block)

    # Sorted by row and then by the expected edges, each row's last entry is its largest.
    lengths = np.diff(p.indptr)
    order = np.lexsort((p.data * sizes[p.indices], np.repeat(np.arange(len(rows)), lengths)))
    main = np.full(len(rows), NO_COMMUNITY, np.int32)
    main[lengths > 0] = p.indices[order[p.indptr[1:][lengths > 0] - 1]]
    return main


def earlier_communities(warm: WarmStart, starts: tuple[int, ...], blocks: range) -> Channels:
    """A task."""
    found = []
    for block in blocks:
        stop_if_abandoned()
        rows = range(starts[block], starts[block + 1])
        found.append(_main_channels(warm, rows, earlier_rows(warm, rows).p))
    return np.concatenate(found)


def numbered_as_before(partition: Partition, before: Channels, channels: int) -> Partition:
    """The partition with its parts numbered as channels.

    An heir takes the earlier community's number. The others get numbers after all earlier `channels`.
    """
    labels = partition.labels.read()
    after = np.where(labels < partition.communities, labels.astype(np.int64), NO_COMMUNITY)
    ties = find_ties(before, after, np.bincount(before[before != NO_COMMUNITY], minlength=channels))

    numbers = np.full(partition.labels.parts, NO_COMMUNITY)
    numbers[ties.later[ties.is_heir]] = ties.earlier[ties.is_heir]
    is_new = numbers == NO_COMMUNITY
    numbers[is_new] = channels + np.arange(np.count_nonzero(is_new))

    # Communities are the first parts, so new ones come before the parts that are none.
    all_channels = channels + int(np.count_nonzero(is_new[: partition.communities]))
    return partition.renumbered(numbers.astype(np.uint32), all_channels)


@dataclass(frozen=True, eq=False)
class UpdatedRows:
    """A `RowMaker`."""

    warm: WarmStart
    parts: PartRows
    is_alive: NDArray[np.bool_]
    """By channel: whether any row has it as its part."""

    @classmethod
    def of(cls, warm: WarmStart, parts: PartRows) -> "UpdatedRows":
        members = np.bincount(parts.part.read(), minlength=parts.channels)
        return cls(warm, parts, members[: parts.channels] > 0)

    def __call__(self, rows: range, _: BlockLinks) -> Rows:
        earlier, background = earlier_rows(self.warm, rows)
        before = _main_channels(self.warm, rows, earlier)
        own = self.parts.rows(rows, len(self.is_alive))
        now = np.full(len(rows), NO_COMMUNITY)
        now[np.diff(own.indptr) > 0] = own.indices

        # A row that has moved leaves its former community, and starts in its new one as in any fit.
        has_moved = (now != before) & (now != NO_COMMUNITY)
        owners = np.repeat(np.arange(len(rows)), np.diff(earlier.indptr))
        is_left = has_moved[owners] & (earlier.indices == before[owners])
        earlier.data[is_left | ~self.is_alive[earlier.indices]] = 0
        own.data[~has_moved[now != NO_COMMUNITY]] = 0

        earlier.resize(own.shape)
        return Rows(earlier.maximum(own), background)
