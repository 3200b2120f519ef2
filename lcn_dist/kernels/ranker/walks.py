"""Short walks from a source, which find the targets that are worth describing."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Links, Longs, Singles
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.ranker.degrees import Degrees
from lcn_dist.kernels.ranker.lists import Lists, sample_of, sampled, word
from lcn_dist.kernels.ranker.slots import EMPTY, Hashing, Slots, hashing_for, new_slots, slot_of, take
from lcn_dist.kernels.ranking import channel_of, keep_largest, ranked
from lcn_dist.kernels.simd import at, prefetch, put

_SUMS = 4
"""For each slot. Three are used, and the fourth keeps them within one cache line."""


class Barred(NamedTuple):
    """What no source may be given. Node v of the walk is the row `v + shift` here."""

    rows: Lists
    """By source."""
    allowed: NDArray[np.uint8]
    """A bit for each row, or none if all rows are allowed."""
    shift: int


class Scratch(NamedTuple):
    slots: Slots
    sums: Singles
    keys: NDArray[np.uint64]
    other_keys: NDArray[np.uint64]


def new_scratch(visits: int, nodes: int) -> Scratch:
    slots = new_slots(visits, nodes)
    keys = np.empty((2, len(slots.taken)), np.uint64)
    return Scratch(slots, np.zeros(_SUMS * len(slots.node), np.float32), keys[0], keys[1])


@kernel
def take_two_steps(
    rows: Longs,
    sample: Links,
    onward: Lists,
    most_onward: int,
    degrees: Degrees,
    barred: Barred,
    by_cosine: bool,
    scratch: Scratch,
    nearest: Indices,
    guides: Indices,
    guide_weights: Singles,
) -> None:
    """For each source, fill a row of `nearest` and of `guides`, and leave EMPTY in what is not needed.

    `nearest` are the nodes that share most neighbours with it, each counted as one over its degree, or else
    `by_cosine`. `guides` are those from which a third step is most worth taking.
    """
    offsets, neighbours = sample
    slots = scratch.slots
    sums = scratch.sums
    for source in range(len(rows)):
        entries = range(offsets[source], offsets[source + 1])
        hashing = _hashing_for(onward, entries, most_onward, degrees)

        taken = 0
        for entry in entries:
            code = at(degrees.code, at(neighbours, entry))
            by_degree = at(degrees.inverse, code)
            by_root = at(degrees.inverse_root, code)
            step = sample_of(onward.start[entry], onward.stop[entry], most_onward)
            for place in range(step.size):
                node = sampled(onward.words, step, place)
                prefetch(degrees.code, node)
                slot = slot_of(slots, hashing, node)
                taken = take(slots, slot, node, taken)
                put(sums, _SUMS * slot, at(sums, _SUMS * slot) + by_degree)
                put(sums, _SUMS * slot + 1, at(sums, _SUMS * slot + 1) + by_root)
                put(sums, _SUMS * slot + 2, at(sums, _SUMS * slot + 2) + np.float32(1))

        itself = slot_of(slots, hashing, rows[source]) if rows[source] < len(degrees.code) else -1
        _choose_guides(scratch, taken, itself, degrees, hashing, guides[source], guide_weights[source])

        _bar(barred, source, rows[source], degrees, hashing, scratch)
        count = 0
        for number in range(taken):
            slot = at(slots.taken, number)
            node = at(slots.node, slot)
            code = at(degrees.code, node)
            if by_cosine:
                score = at(sums, _SUMS * slot + 2) * at(degrees.inverse_root, code)
            else:  # Ties go to the higher degree.
                score = at(sums, _SUMS * slot) * np.float32(1 + code * 2.0**-18)
            put(scratch.keys, count, ranked(score, node))
            count += _is_open(barred, scratch, slot)
            _clear(scratch, slot)
        _keep(scratch.keys, count, nearest[source])


@helper
def _choose_guides(
    scratch: Scratch,
    taken: int,
    itself: int,
    degrees: Degrees,
    hashing: Hashing,
    guides: Indices,
    weights: Singles,
) -> None:
    """A good guide is like the source, and has neighbours that the source lacks."""
    sums = scratch.sums
    count = 0
    for number in range(taken):
        slot = at(scratch.slots.taken, number)
        node = at(scratch.slots.node, slot)
        code = at(degrees.code, node)
        unshared = np.float32(1) - at(sums, _SUMS * slot + 2) * at(degrees.inverse, code)
        score = at(sums, _SUMS * slot + 1) * math.sqrt(at(degrees.inverse_root, code)) * unshared
        put(scratch.keys, count, ranked(score, node))
        count += (unshared > 1e-6) & (slot != itself)

    for place in range(_keep(scratch.keys, count, guides)):
        node = word(guides, place)
        slot = slot_of(scratch.slots, hashing, node)
        weights[place] = at(sums, _SUMS * slot + 1) * at(degrees.inverse_root, at(degrees.code, node))


@kernel
def take_third_step(
    rows: Longs,
    offsets: Longs,
    weights: Singles,
    onward: Lists,
    most_onward: int,
    degrees: Degrees,
    barred: Barred,
    scratch: Scratch,
    most_reached: Indices,
    most_specific: Indices,
) -> None:
    """From each source's guides, which `offsets` delimits, fill a row of each of the two results.

    `most_reached` have the most weight in all. `most_specific` are reached from the best guides, for their
    degree.
    """
    slots = scratch.slots
    sums = scratch.sums
    last = len(weights) - 1
    for source in range(len(rows)):
        entries = range(offsets[source], offsets[source + 1])
        hashing = _hashing_for(onward, entries, most_onward, degrees)

        taken = 0
        for entry in entries:
            prefetch(onward.words, at(onward.start, min(entry + 4, last)))
            weight = at(weights, entry)
            step = sample_of(onward.start[entry], onward.stop[entry], most_onward)
            for place in range(step.size):
                node = sampled(onward.words, step, place)
                prefetch(degrees.code, node)
                slot = slot_of(slots, hashing, node)
                taken = take(slots, slot, node, taken)
                put(sums, _SUMS * slot, at(sums, _SUMS * slot) + weight)
                put(sums, _SUMS * slot + 1, at(sums, _SUMS * slot + 1) + weight * weight)

        _bar(barred, source, rows[source], degrees, hashing, scratch)
        count = 0
        for number in range(taken):
            slot = at(slots.taken, number)
            node = at(slots.node, slot)
            inverse_root = at(degrees.inverse_root, at(degrees.code, node))
            put(scratch.keys, count, ranked(at(sums, _SUMS * slot), node))
            put(scratch.other_keys, count, ranked(at(sums, _SUMS * slot + 1) * inverse_root, node))
            count += _is_open(barred, scratch, slot)
            _clear(scratch, slot)
        _keep(scratch.keys, count, most_reached[source])
        _keep(scratch.other_keys, count, most_specific[source])


@helper
def _hashing_for(onward: Lists, entries: range, most_onward: int, degrees: Degrees) -> Hashing:
    visits = 0
    for entry in entries:
        visits += min(onward.stop[entry] - onward.start[entry], most_onward)
    return hashing_for(visits, len(degrees.code))


@helper
def _bar(barred: Barred, source: int, row: int, degrees: Degrees, hashing: Hashing, scratch: Scratch) -> None:
    """A slot whose first sum is 0 is closed."""
    for entry in range(barred.rows.start[source], barred.rows.stop[source]):
        node = word(barred.rows.words, entry) - barred.shift
        put(scratch.sums, _SUMS * slot_of(scratch.slots, hashing, node), 0)
    if row < len(degrees.code):  # A new node is in no list.
        put(scratch.sums, _SUMS * slot_of(scratch.slots, hashing, row), 0)


@helper
def _is_open(barred: Barred, scratch: Scratch, slot: int) -> bool:
    if len(barred.allowed):
        row = np.int64(at(scratch.slots.node, slot)) + barred.shift
        if not at(barred.allowed, row >> 3) >> (row & 7) & 1:
            return False
    return bool(at(scratch.sums, _SUMS * slot) > 0)


@helper
def _clear(scratch: Scratch, slot: int) -> None:
    put(scratch.slots.node, slot, EMPTY)
    for term in range(_SUMS):
        put(scratch.sums, _SUMS * slot + term, 0)


@helper
def _keep(keys: NDArray[np.uint64], count: int, out: Indices) -> int:
    """The nodes of the largest keys, as many as `out` holds."""
    kept = keep_largest(keys, count, len(out))
    for place in range(len(out)):
        out[place] = channel_of(keys[place]) if place < kept else EMPTY
    return kept
