"""The edges that trials are fitted without. They are passed off as non-edges, as missing links are."""

from functools import partial

import numpy as np

from lcn_dist import tuning
from lcn_dist.core.training_graph import Draw, TrainingGraph
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Longs
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned


def withheld_share(edges: int) -> float:
    """None are withheld from a graph so small that chance could take all of its edges."""
    if tuning.WITHHELD_SHARE * edges < 1:
        return 0.0
    return tuning.WITHHELD_SHARE


def drawn_node_share(edges: int) -> float:
    """Only the edges of some nodes are withheld. Spread over a large graph, few nodes would have one."""
    return min(tuning.DRAWN_ENDS / (2 * edges), 1.0)


def withheld_draw(share: float, seed: int, node_share: float = 1.0) -> Draw:
    salt = hashing.hashed(seed, hashing.VALIDATION, np.zeros(1, np.uint64))[0]
    return Draw(salt, np.uint64(share * 2**64), np.uint64(min(int(node_share * 2**64), 2**64 - 1)))


def list_withheld(trial: TrainingGraph, runtime: Runtime) -> Longs:
    """M x 2 rows, sorted, with the lower of each edge first. No unknown pair is among them."""
    shares = balanced_ranges(trial.links[: trial.graph.blocks], runtime.slots)
    return np.concatenate(runtime.map(partial(_withheld_in, trial), shares, "Listing the withheld edges"))


def _withheld_in(trial: TrainingGraph, blocks: range) -> Longs:
    found = []
    for block in blocks:
        stop_if_abandoned()
        offsets, partners = trial.read_withheld(block)
        rows = np.repeat(np.arange(*trial.starts[block : block + 2]), np.diff(offsets))
        pairs = np.column_stack([rows, partners])
        found.append(pairs[pairs[:, 0] < pairs[:, 1]])
    return np.concatenate(found)
