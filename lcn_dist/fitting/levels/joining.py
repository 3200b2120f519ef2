"""The rows of a p that has the weighted columns of several levels side by side."""

import numpy as np
import scipy.sparse as sp

from lcn_dist import tuning
from lcn_dist.core.parameters import Parameters, Rows
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.levels.weights import Weights


def joined_rows(levels: list[Parameters], weights: Weights, rows: range, links: BlockLinks) -> Rows:
    """One block. The levels' own backgrounds give way to one that follows the degree."""
    shape = levels[0].generation.shape
    block = shape.starts.index(rows.start)
    side = shape.side_of(block)
    degrees = links.degrees

    parts = []
    for number, level in enumerate(levels):
        p = level.read(block).p
        p.data *= np.repeat(weights.factors(side, number, degrees), np.diff(p.indptr))
        parts.append(p)

    background = weights.factors(side, len(levels), degrees) * (degrees + 1)
    return Rows(sp.hstack(parts, "csr"), np.minimum(background, tuning.LARGEST_BACKGROUND))
