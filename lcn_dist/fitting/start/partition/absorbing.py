"""Bringing parts down to a given number: the smallest join their closest neighbours."""

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.judging import Scale
from lcn_dist.fitting.start.partition.merging import merge_parts
from lcn_dist.fitting.start.partition.mover import Mover
from lcn_dist.fitting.start.partition.moves import set_labels
from lcn_dist.fitting.start.partition.state import PartitionState, StateView
from lcn_dist.kernels.arrays import Indices, Longs


def absorb_smallest(mover: Mover, scale: Scale, count: int) -> Scale:
    """The rows' state must hold the scale's parts. Parts without neighbours stay, and may exceed `count`."""
    graph = merge_parts(mover.rows, scale.parts)
    while len(absorbed := _next_to_absorb(scale, count)):
        with mover.open(graph) as state:
            merged = _joined_to_neighbours(state, absorbed)
            set_labels(state, merged)
            scale = scale.merged(merged, state.volumes_and_cuts(int(merged.max()) + 1))
            graph = merge_parts(state, scale.parts)
    return scale


def is_counted(scale: Scale, count: int) -> NDArray[np.bool_]:
    """Small components are not, since they would use up the communities that were asked for."""
    is_connected = scale.inside < scale.volumes
    is_sizeable = scale.members >= tuning.LEAST_LONE_GROUP * scale.rows / count
    return np.asarray((scale.inside > 0) & (is_connected | is_sizeable))


def _next_to_absorb(scale: Scale, count: int) -> Longs:
    """Parts without an edge inside go first, and then the smallest of those that have a neighbour."""
    connected = np.flatnonzero(scale.inside < scale.volumes)
    hollow = connected[scale.inside[connected] == 0]
    if len(hollow):
        return np.asarray(hollow)

    surplus = max(int(is_counted(scale, count).sum()) - count, 0)
    smallest = connected[np.argsort(scale.members[connected], kind="stable")]
    return np.asarray(smallest[: math.ceil(tuning.ABSORBED_AT_ONCE * surplus)])


def _joined_to_neighbours(state: PartitionState, absorbed: Longs) -> Indices:
    """A part for each node of a coarse graph, in which each absorbed node is with its closest neighbour."""
    nodes = state.graph.nodes
    set_labels(state, np.arange(nodes, dtype=np.uint32))
    closest = np.concatenate(state.map_blocks(_closest_neighbours))

    joins = sp.coo_array((np.ones(len(absorbed)), (absorbed, closest[absorbed])), (nodes, nodes))
    return np.asarray(connected_components(joins, directed=False)[1], np.uint32)


def _closest_neighbours(view: StateView, blocks: range) -> Longs:
    """For each node, the neighbour that has the greatest share of its volume in edges to it."""
    volumes = view.parts().sums[::2]

    found = []
    for block in blocks:
        nodes = view.read(block)
        closeness = nodes.weights / volumes[nodes.neighbours]
        shape = (len(nodes.volumes), view.graph.nodes)
        found.append(sp.csr_array((closeness, nodes.neighbours, nodes.offsets), shape).argmax(axis=1))
    return np.concatenate(found)
