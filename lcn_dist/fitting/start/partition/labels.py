"""Each node's part, as a recipe. The driver passes recipes around, and only tasks work out the labels."""

from dataclasses import dataclass, replace

import numpy as np

from lcn_dist.kernels.arrays import Indices
from lcn_dist.kernels.search.sums import deal_numbers
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import Values, in_chunks
from lcn_dist.storage.spilled_array import SpilledArray


@dataclass(frozen=True, eq=False)
class Labels:
    """The first table has a part for each node, and any other a part for each part of the one before."""

    length: int
    parts: int
    """Every label is below this."""
    tables: tuple[Values, ...]
    folder: Location | None
    """For further tables. Without it they stay in memory."""

    @classmethod
    def alone(cls, nodes: int, folder: Location | None) -> "Labels":
        return cls(nodes, nodes, (), folder)

    @classmethod
    def of(cls, labels: Indices, folder: Location | None) -> "Labels":
        table = SpilledArray.of(labels.astype(np.uint32, copy=False), folder)
        return cls(len(labels), int(labels.max()) + 1, (table,), folder)

    def through(self, of_part: "Labels | Indices") -> "Labels":
        """The nodes of each part go to the part that is given for it."""
        if not isinstance(of_part, Labels):
            of_part = Labels.of(of_part, self.folder)
        return replace(self, parts=of_part.parts, tables=self.tables + of_part.tables)

    def read(self, start: int = 0, stop: int | None = None) -> Indices:
        labels = np.empty((self.length if stop is None else stop) - start, np.uint32)
        self.read_into(labels, start)
        return labels

    def read_into(self, out: Indices, start: int = 0) -> None:
        later_tables = [table.read() for table in self.tables[1:]]
        for nodes in in_chunks(range(start, start + len(out))):
            if self.tables:
                labels = self.tables[0].read(nodes.start, nodes.stop)
            else:
                labels = np.arange(nodes.start, nodes.stop, dtype=np.uint32)
            for table in later_tables:
                labels = table.take(labels)
            out[nodes.start - start : nodes.stop - start] = labels


@dataclass(frozen=True, eq=False)
class Loosened:
    """Each part gets a new number. The nodes of a broken part are alone instead, and count up from it."""

    labels: Labels
    numbers: Values
    is_broken: Values
    parts: int

    def read_into(self, out: Indices) -> None:
        """Of all nodes, since each one's number depends on those before it."""
        self.labels.read_into(out)
        deal_numbers(out, self.numbers.read().astype(np.uint32), self.is_broken.read().astype(np.uint32))


Start = Labels | Loosened
