"""A hash table that gives a slot to each node that one walk reaches.

An array with a place for every node would be as long as the graph, and would not stay in the processor's
cache. This table follows the size of the walk.
"""

from typing import NamedTuple

import numpy as np

from lcn_dist.kernels.arrays import Indices
from lcn_dist.kernels.jit import helper
from lcn_dist.kernels.simd import at, put

EMPTY = 2**32 - 1
_GOLDEN = 0x9E3779B1
_ROOMY_SLOTS = 2**15
"""A table up to this size is left three quarters empty, so that few searches take a second step."""


class Slots(NamedTuple):
    """`node` is EMPTY between walks. `taken` lists the slots in use, in the order of their first visit."""

    node: Indices
    taken: Indices


class Hashing(NamedTuple):
    """How one walk turns nodes into slots."""

    multiplier: int
    shift: int
    mask: int


def _table_bits(visits: int, nodes: int) -> int:
    wanted = min(max(2 * visits, min(4 * visits, _ROOMY_SLOTS)), nodes)
    bits = 4
    while 1 << bits < wanted:
        bits += 1
    return bits


table_bits = helper(_table_bits)


def new_slots(visits: int, nodes: int) -> Slots:
    """Room for any walk of at most this many visits, in a graph whose rows are below `nodes`."""
    size = 1 << _table_bits(visits, nodes)
    return Slots(np.full(size, EMPTY, np.uint32), np.empty(min(visits, nodes) + 1, np.uint32))


@helper
def hashing_for(visits: int, nodes: int) -> Hashing:
    bits = table_bits(visits, nodes)
    if 1 << bits >= nodes:  # Each node has a slot of its own.
        return Hashing(1, 0, (1 << bits) - 1)
    return Hashing(_GOLDEN, 32 - bits, (1 << bits) - 1)


@helper
def slot_of(slots: Slots, hashing: Hashing, node: int) -> int:
    """The node's slot, or else the empty one that it would take."""
    slot = (node * hashing.multiplier >> hashing.shift) & hashing.mask
    while (at(slots.node, slot) != node) & (at(slots.node, slot) != EMPTY):
        slot = (slot + 1) & hashing.mask
    return slot


@helper
def take(slots: Slots, slot: int, node: int, taken: int) -> int:
    """Give the node its slot. Returns the new number of slots in use."""
    put(slots.taken, taken, slot)
    taken += bool(at(slots.node, slot) == EMPTY)
    put(slots.node, slot, node)
    return taken
