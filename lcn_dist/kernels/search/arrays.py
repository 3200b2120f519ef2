"""What the search's kernels take.

A part's volume is the sum of its nodes' degrees, and its cut is the weight of the edges that leave it.
Changes to them are in the sums' own type, and may wrap around to stand for a negative number.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.jit import helper
from lcn_dist.kernels.marks import Marks
from lcn_dist.kernels.simd import at

NO_PART = 2**32 - 1

MOVE = 5
"""The numbers of a move: the node, its new part, its volume, and the changes to the old and the new cut."""
AMENDMENT = 3
"""The numbers of an amendment: a part, and the changes to its volume and its cut."""


class Nodes(NamedTuple):
    """A block of nodes. `weights` is empty if all are 1. A volume also counts the edges within its node."""

    first: int
    offsets: Longs
    neighbours: Indices
    weights: NDArray[Any]
    volumes: NDArray[Any]
    most_degree: int

    @classmethod
    def of(
        cls, first: int, offsets: Longs, neighbours: Indices, weights: NDArray[Any], volumes: NDArray[Any]
    ) -> "Nodes":
        return cls(first, offsets, neighbours, weights, volumes, int(np.diff(offsets).max()))


class Parts(NamedTuple):
    labels: Indices
    """Each node's part."""
    sums: NDArray[Any]
    """For each part, its volume and then its cut."""
    totals: NDArray[Any]
    """The same two, over all parts."""
    moved_lately: Marks
    """The nodes that moved in this round or the one before."""
    moved_in_round: Marks
    moved_in_turn: Marks
    origins: Indices
    """For each team, the part that its node left in the last turn."""


class Rule(NamedTuple):
    """What moves aim at, and which are allowed."""

    price: float
    """Modularity's resolution over the graph's volume, or 0 for the map equation."""
    fences: Longs
    """The starts and stops of ranges of parts. If there are any, nodes move only within a range."""
    open_parts: int = NO_PART
    """No node moves into a part with this number or a higher one."""


@helper
def long_at(array: NDArray[Any], index: int) -> int:
    """Signed, so that it can be doubled or subtracted from."""
    return int(np.int64(at(array, index)))


@helper
def weight_at(weights: NDArray[Any], edge: int) -> int:
    return long_at(weights, edge) if len(weights) else 1
