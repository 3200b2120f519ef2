"""Bringing parts down to a given number: the smallest join their closest neighbours."""

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from lcn_dist import tuning
from lcn_dist.fitting.start.partition.judging import Scale
from lcn_dist.fitting.start.partition.labels import Labels
from lcn_dist.fitting.start.partition.mover import Mover
from lcn_dist.fitting.start.partition.moves import set_labels
from lcn_dist.fitting.start.partition.state import PartitionState, StateView
from lcn_dist.kernels.arrays import Longs


def absorb_smallest(mover: Mover, scale: Scale, count: int) -> Scale:
    """The rows' state must hold the scale's parts. Parts without neighbours stay, and may exceed `count`."""
    with mover.coarsened() as coarse:
        while len(absorbed := _next_to_absorb(scale, count)):
            merged = mover.place(coarse.state, _joined_to_neighbours(coarse.state, absorbed))
            scale = scale.merged(merged.labels.read(), merged.read_sums())
            coarse.merge()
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


def _joined_to_neighbours(state: PartitionState, absorbed: Longs) -> Labels:
    """A part for each node of a coarse graph, in which each absorbed node is with its closest neighbour."""
    nodes = state.graph.nodes
    set_labels(state, Labels.alone(nodes, state.folder))
    closest = np.concatenate(state.map_blocks(_closest_neighbours))

    joins = sp.coo_array((np.ones(len(absorbed)), (absorbed, closest[absorbed])), (nodes, nodes))
    return Labels.of(connected_components(joins, directed=False)[1], state.folder)


def _closest_neighbours(view: StateView, blocks: range) -> Longs:
    """For each node, the neighbour that has the greatest share of its volume in edges to it."""
    volumes = view.replica().parts.sums[::2]

    found = []
    for block in blocks:
        nodes = view.read(block)
        closeness = nodes.weights / volumes[nodes.neighbours]
        shape = (len(nodes.volumes), view.graph.nodes)
        by_node = sp.csr_array((closeness, nodes.neighbours, nodes.offsets), shape, copy=True)
        found.append(by_node.argmax(axis=1))
    return np.concatenate(found)
