"""The rows of a warm start. They are matched by name, and new nodes take the mean of their neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.parameters import Parameters, Rows, stack
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.start.rows import RowMaker, largest_entries, mean_rows, some_neighbours
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.runtime.base import packed_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import by_block, offsets_of
from lcn_dist.storage.names import Names

# What a row takes, with the copies that gathering it makes.
_ENTRY_BYTES = 60
_ROW_BYTES = 200

_LEAST_ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class WarmStart:
    """It travels in tasks. Each row is worked out by itself, so no split of the work changes a bit."""

    old: Parameters
    old_names: Names
    names: Names
    label_rows: Longs
    """Each label node's row in the old run, or -1."""
    floor: float
    """The least value of a dense row."""

    def groups(self, session: Session, blocks: range, room: int) -> Iterator[tuple[range, RowMaker]]:
        """Runs of blocks, each as long as one pass over the old p can serve its new nodes in `room`."""
        starts = session.training.starts
        rows_at_once = max(room // (session.plan.threads * self._row_bytes), _LEAST_ROWS_AT_ONCE)

        first = blocks.start
        neighbours: dict[int, Links] = {}  # Those of the new nodes, under the first row of their block.
        used = 0
        for block in blocks:
            stop_if_abandoned()
            new = np.flatnonzero(self.old_rows(np.arange(starts[block], starts[block + 1])) < 0)
            if len(new):
                offsets, rows = some_neighbours(session.training.read(block).edges, new)
                neighbours[starts[block]] = offsets, rows
                used += (len(rows) + len(new)) * self._row_bytes

            if used >= room // 2 or block == blocks[-1]:
                means = self._means(neighbours, session.settings, room // 2)
                yield range(first, block + 1), partial(self._rows, means, session.settings, rows_at_once)
                first = block + 1
                neighbours = {}
                used = 0

    @property
    def _row_bytes(self) -> int:
        return _ENTRY_BYTES * (self.old.generation.shape.width or self.old.channels) + _ROW_BYTES

    def old_rows(self, rows: Longs) -> Longs:
        """-1 for a new node."""
        names = self.names
        old_rows = np.empty(len(rows), np.int64)

        positions_by_block = dict(by_block(names.starts, rows))
        for side, old_side in zip(names.sides, self.old_names.sides, strict=True):
            on_side = {block: where for block, where in positions_by_block.items() if block in side.blocks}
            if on_side:
                wanted = [
                    names.read(block)[rows[where] - names.starts[block]] for block, where in on_side.items()
                ]
                old_rows[np.concatenate(list(on_side.values()))] = old_side.find(np.concatenate(wanted))

        is_label = rows >= len(names)
        old_rows[is_label] = self.label_rows[rows[is_label] - len(names)]
        return old_rows

    def _means(self, neighbours: dict[int, Links], settings: Settings, room: int) -> dict[int, Any]:
        """The new nodes' rows, under the same keys as their neighbours."""
        if not neighbours:
            return {}

        # The lists of all blocks are joined, so that the old p is read as few times as the room allows.
        lengths = np.concatenate([np.diff(offsets) for offsets, _ in neighbours.values()])
        all_offsets = offsets_of(lengths)
        all_rows = np.concatenate([rows for _, rows in neighbours.values()])
        pieces = []
        for nodes in packed_ranges((lengths + 1).tolist(), room // self._row_bytes):
            offsets = all_offsets[nodes.start : nodes.stop + 1]
            piece = self._mean_of_known(offsets - offsets[0], all_rows[offsets[0] : offsets[-1]])
            pieces.append(_narrowed(piece, settings))
        all_means = sp.vstack(pieces, "csr")

        means = {}
        start = 0
        for first_row, (offsets, _) in neighbours.items():
            stop = start + len(offsets) - 1
            means[first_row] = all_means[start:stop]
            start = stop
        return means

    def _mean_of_known(self, offsets: Longs, rows: Indices) -> Any:
        """For each list, the mean old row of the nodes in it that are not new themselves."""
        distinct, position = np.unique(rows, return_inverse=True)
        old_rows = self.old_rows(distinct.astype(np.int64))[position]
        is_known = old_rows >= 0
        known = offsets_of(is_known)[offsets], old_rows[is_known]
        return mean_rows(known, lambda wanted: self.old.gather(wanted).p)

    def _rows(
        self, means: dict[int, Any], settings: Settings, rows_at_once: int, rows: range, _: BlockLinks
    ) -> Any:
        old_rows = self.old_rows(np.arange(rows.start, rows.stop))
        known = np.flatnonzero(old_rows >= 0)
        new = np.flatnonzero(old_rows < 0)
        pieces = [known[start : start + rows_at_once] for start in range(0, len(known), rows_at_once)]
        new_rows = means.get(rows.start, sp.csr_array((0, settings.channels)))

        if not settings.sparse:
            p = np.empty((len(rows), settings.channels))
            p[new] = new_rows.toarray()
            for piece in pieces:
                p[piece] = self.old.gather(old_rows[piece]).p.toarray()
            return np.maximum(p, self.floor, out=p)

        known_then_new = []
        for piece in pieces:
            gathered = self.old.gather(old_rows[piece])
            known_then_new.append(Rows(_narrowed(gathered.p, settings), gathered.background))
        known_then_new.append(Rows(new_rows, np.zeros(len(new))))
        return stack(known_then_new, settings.channels).take(np.argsort(np.concatenate([known, new])))


def _narrowed(p: Any, settings: Settings) -> Any:
    return largest_entries(p, settings.width) if settings.sparse else p
