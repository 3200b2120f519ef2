"""A run's label nodes: one for each value of each column, in blocks that follow the graph's."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.graph import Neighbours
from lcn_dist.storage.group import read_group, write_group
from lcn_dist.storage.location import Location

Codes = NDArray[np.int32]
"""Places among a column's values, and -1 where the label is missing."""


@dataclass(frozen=True)
class LabelLayout:
    """`starts` cuts all rows into blocks, of which the first `graph_blocks` are the graph's. `links` counts
    each block's edges and unknown pairs that involve a label node."""

    columns: tuple[str, ...]
    sizes: tuple[int, ...]
    """Each column's number of values."""
    missing: tuple[int, ...]
    """Each column's number of nodes without a value."""
    graph_blocks: int
    starts: tuple[int, ...]
    links: tuple[int, ...]

    @property
    def graph_nodes(self) -> int:
        return self.starts[self.graph_blocks]

    @property
    def edges(self) -> int:
        return self.graph_nodes * len(self.columns) - sum(self.missing)

    @property
    def unknown_pairs(self) -> int:
        return sum(size * missing for size, missing in zip(self.sizes, self.missing, strict=True))

    def rows(self, column: int) -> range:
        """The rows of a column's label nodes."""
        first = self.graph_nodes + sum(self.sizes[:column])
        return range(first, first + self.sizes[column])

    def with_links(self, graph_links: Sequence[int]) -> tuple[int, ...]:
        """Each block's links in all, given those among the graph's nodes."""
        padded = (*graph_links, *[0] * (len(self.links) - len(graph_links)))
        return tuple(map(sum, zip(padded, self.links, strict=True)))


@dataclass(frozen=True)
class LabelStore:
    """Small enough to travel in a task. Unknown pairs are not stored, but spelled out a block at a time."""

    location: Location
    layout: LabelLayout

    @classmethod
    def create(
        cls, location: Location, layout: LabelLayout, values: list[list[str]], codes: Codes
    ) -> "LabelStore":
        """`codes` has one row for each column."""
        store, cut = cls(location, layout), layout.graph_blocks
        for block in range(cut):
            store._arrays["code"].write(block, codes[:, layout.starts[block] : layout.starts[block + 1]])
        members, degrees = [], []
        for column, part in enumerate(codes):
            missing, present = np.split(np.argsort(part, kind="stable"), [layout.missing[column]])
            store._arrays["missing"].write(column, missing)
            members.append(present.astype(np.uint32))
            degrees.append(np.bincount(part[present]))
        member, degree = np.concatenate(members), np.concatenate(degrees)
        offsets = offsets_of(degree)
        for block, (start, stop) in enumerate(pairwise(np.array(layout.starts[cut:]) - layout.graph_nodes)):
            store._arrays["degree"].write(block, degree[start:stop])
            store._arrays["members"].write(block, member[offsets[start] : offsets[stop]])
        for array in store._arrays.values():
            array.describe()
        write_group(location / "values", {"values": values})
        write_group(location, asdict(layout))
        return store

    @classmethod
    def open(cls, location: Location) -> "LabelStore":
        stored = read_group(location)
        fields = {name: tuple(value) for name, value in stored.items() if name != "graph_blocks"}
        return cls(location, LabelLayout(graph_blocks=stored["graph_blocks"], **fields))

    @cached_property
    def _arrays(self) -> dict[str, BlockArray]:
        layout, cut = self.layout, self.layout.graph_blocks
        columns, rows, blocks = (
            len(layout.columns),
            int(np.diff(layout.starts).max()),
            len(layout.links) - cut,
        )
        shapes = {
            "code": ("<i4", cut, rows * columns),
            "missing": ("<u4", columns, max(layout.missing)),
            "degree": ("<u4", blocks, rows),
            "members": ("<u4", blocks, max(layout.links[cut:])),
        }
        return {name: BlockArray(self.location / name, *shape) for name, shape in shapes.items()}

    def read_values(self) -> list[list[str]]:
        """Each column's values, in row order."""
        return list(read_group(self.location / "values")["values"])

    def read_codes(self, block: int) -> Codes:
        """For one of the graph's blocks, with one row for each column."""
        columns, rows = len(self.layout.columns), self.layout.starts[block + 1] - self.layout.starts[block]
        return self._arrays["code"].read(block, columns * rows).reshape(columns, rows)

    def read_degrees(self, block: int) -> NDArray[np.uint32]:
        """For one of the label nodes' blocks."""
        rows = self.layout.starts[block + 1] - self.layout.starts[block]
        return self._arrays["degree"].read(block - self.layout.graph_blocks, rows)

    def read(self, block: int) -> tuple[Neighbours, Neighbours]:
        """A block's edges and unknown pairs that involve a label node."""
        return self._to_labels(block) if block < self.layout.graph_blocks else self._from_labels(block)

    def _to_labels(self, block: int) -> tuple[Neighbours, Neighbours]:
        layout, codes = self.layout, self.read_codes(block).T
        firsts, known = np.array([layout.rows(c).start for c in range(len(layout.columns))]), codes >= 0
        edges = Neighbours(offsets_of(known.sum(axis=1)), (codes + firsts)[known].astype(np.uint32))
        columns = np.nonzero(~known)[1]
        lengths = np.array(layout.sizes)[columns]
        # Runs of consecutive rows, end to end. The shifts wrap around, and the sums wrap back.
        rows = np.repeat((firsts[columns] - offsets_of(lengths)[:-1]).astype(np.uint32), lengths)
        rows += np.arange(len(rows), dtype=np.uint32)
        return edges, Neighbours(offsets_of(~known @ np.array(layout.sizes)), rows)

    def _from_labels(self, block: int) -> tuple[Neighbours, Neighbours]:
        layout, offsets = self.layout, offsets_of(self.read_degrees(block))
        members = self._arrays["members"].read(block - layout.graph_blocks, int(offsets[-1]))
        lists: list[NDArray[np.uint32]] = []
        for column, missing in enumerate(layout.missing):
            rows = layout.rows(column)
            if (here := min(rows.stop, layout.starts[block + 1]) - max(rows.start, layout.starts[block])) > 0:
                lists += [self._arrays["missing"].read(column, missing)] * here
        unknown = Neighbours(offsets_of(np.array([len(each) for each in lists])), np.concatenate(lists))
        return Neighbours(offsets, members), unknown
