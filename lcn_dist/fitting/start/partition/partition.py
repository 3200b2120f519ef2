"""What a search ends with: each row's part, and how much of its weight lies within it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.labels import Labels
from lcn_dist.fitting.start.partition.moves import read_sums, set_labels_and_weigh
from lcn_dist.fitting.start.partition.state import PartitionState
from lcn_dist.kernels.arrays import Doubles, Indices, Singles
from lcn_dist.storage.row_array import Values
from lcn_dist.storage.spilled_array import SpilledArray


@dataclass(frozen=True, eq=False)
class Partition:
    """The first parts are communities. It can be read for as long as its mover is open."""

    labels: Labels
    communities: int
    ends: Doubles
    """Of the edges within each part, each counted by its intensity."""
    inside: Values
    """Each row's weight within its part, of which an edge without an intensity has `full_edge`."""
    full_edge: int

    @classmethod
    def of(cls, rows: PartitionState, labels: Labels, communities: int) -> "Partition":
        inside = set_labels_and_weigh(rows, labels)
        volumes, cuts = read_sums(rows).T
        full_edge = rows.graph.units.full_edge
        return cls(labels, communities, (volumes - cuts) / full_edge, inside, full_edge)

    def renumbered(self, numbers: Indices, communities: int) -> "Partition":
        """`numbers` has one for each part. Parts that get the same must have no edge between them."""
        ends = np.bincount(numbers, self.ends).astype(np.float64)
        return replace(self, labels=self.labels.through(numbers), communities=communities, ends=ends)

    def in_memory(self) -> "Partition":
        """One that outlasts its mover."""
        labels = replace(Labels.of(self.labels.read(), None), parts=self.labels.parts)
        return replace(self, labels=labels, inside=SpilledArray.of(self.inside.read(), None))

    def member_values(self, sides: int) -> "MemberValues":
        is_community = np.arange(len(self.ends)) < self.communities
        factors = is_community / np.sqrt(np.maximum(self.ends / sides, 1)) / self.full_edge
        return MemberValues(self.labels, self.inside, SpilledArray.of(factors, self.labels.folder))


@dataclass(frozen=True, eq=False)
class MemberValues:
    """The p at which a member expects as many edges within its community as it has. It is 0 outside them."""

    labels: Labels
    inside: Values
    factors: Values
    """By part."""

    @property
    def length(self) -> int:
        return self.labels.length

    def read(self, start: int = 0, stop: int | None = None) -> Singles:
        values: NDArray[np.float64] = self.factors.read()[self.labels.read(start, stop)]
        values *= self.inside.read(start, stop)
        return np.minimum(values, tuning.LARGEST_START).astype(np.float32)
