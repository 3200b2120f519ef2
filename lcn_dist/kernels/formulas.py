"""The `fast` update of one entry, which sweeps and the rows of new nodes share.

G is the entry's gain from its node's edges, and D is the channel's size among the node's non-neighbours.
`a` is p times G, the entry's expected number of connections, plus any prior.
"""

import math
from typing import Any

from lcn_dist.kernels.jit import helper
from lcn_dist.tuning import BACKGROUND_PRIOR, MORE_THAN_TWO_EDGES, RIVAL_FRACTION


@helper
def smoothing_prior(smoothing: Any, g: Any, d: Any) -> Any:
    return smoothing * min(g / d, 1.0)


@helper
def background_prior(degree: float) -> float:
    return BACKGROUND_PRIOR * math.sqrt(degree + 1.0)


@helper
def is_membership(connections: float, best: float, degree: float, share: float) -> bool:
    """Whether connections through a node's lesser channel are more than stray edges: they rival those through
    its `best`, or they say more for a membership than it costs to name the channel.

    `share` is the channel's share of all edges' ends, so `degree * share` of them would reach it by chance.
    """
    if connections > max(MORE_THAN_TWO_EDGES, RIVAL_FRACTION * best):
        return True
    by_chance = degree * share
    if not connections > by_chance > 0:
        return False
    return connections * math.log(connections / by_chance) - connections + by_chance > -math.log(share)


@helper
def new_value(a: Any, d: Any) -> Any:
    return a / (a + d)
