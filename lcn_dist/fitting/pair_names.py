"""From pairs of node names to pairs of a graph's rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Longs
from lcn_dist.storage.graph import GraphStore


def pair_rows(graph: GraphStore, sources: NDArray[Any], targets: NDArray[Any]) -> Longs:
    return graph.names.rows_of(np.concatenate([sources, targets]), "the graph").reshape(2, -1).T
