"""A membership's strength: the share of the node's edges that the community explains."""

import numpy as np

from lcn_dist.analysis.communities.members import Members
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.storage.blocks import offsets_of


def edge_totals(training: TrainingGraph, block: int) -> Doubles:
    """Each row's known edges, with their counts if the fit used them."""
    links = training.read(block)
    if not len(links.counts):
        return links.degrees.astype(np.float64)
    return np.diff(offsets_of(links.counts)[links.edges[0]]).astype(np.float64)


def strengths(members: Members, totals: Doubles) -> Doubles:
    shares = members.connections / np.maximum(totals[members.rows], 1)
    # Rounding can take a sum of chances just past their number.
    return np.minimum(shares, 1)
