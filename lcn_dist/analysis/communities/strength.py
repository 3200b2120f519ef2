"""A membership's strength: the share of the node's edges that the community explains."""

import numpy as np

from lcn_dist.analysis.communities.members import Members
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Doubles


def edge_totals(training: TrainingGraph, block: int) -> Doubles:
    """Each row's known edges, with their counts or intensities if the fit used them."""
    if training.has_weights:
        return training.read(block).volumes
    return training.read_degrees(block).astype(np.float64)


def strengths(members: Members, totals: Doubles) -> Doubles:
    shares = members.connections / np.where(totals > 0, totals, 1)[members.rows]
    # Rounding can take a sum of chances just past their number.
    return np.minimum(shares, 1)
