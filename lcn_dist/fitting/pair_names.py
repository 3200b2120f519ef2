"""From pairs of node names to pairs of a graph's rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Longs
from lcn_dist.storage.graph import GraphStore


def pair_rows(graph: GraphStore, sources: NDArray[Any], targets: NDArray[Any]) -> Longs:
    """M x 2, with each source on the first side and each target on the second. Loops are left out."""
    names = graph.names
    first = names.sides[0].rows_of(sources, "the graph")
    second = names.sides[-1].rows_of(targets, "the graph")
    return np.column_stack([first, second]).compress(names.itself(first) != second, axis=0)
