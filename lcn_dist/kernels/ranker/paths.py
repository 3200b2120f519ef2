"""Describing a pair of nodes by the paths of two and of three edges between them.

A path of three edges runs from one end to a neighbour of it, on to a neighbour of the other end, and then to
that end. Each rule here treats the two ends alike, and each sum is either of integers or taken in an order
that the pair alone fixes. So a pair gets the same bits whichever of its ends the walk starts from.

The pair's own edge, if it has one, is left out of every path and of both degrees.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Indices, Links, Longs, Singles
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.ranker.degrees import FIELD_BITS, FRACTION_BITS, Codes, Degrees
from lcn_dist.kernels.ranker.lists import Lists, first_not_below, holds, place_in, sample_of, sampled, word
from lcn_dist.kernels.ranker.marks import Marks, add_shared, mark_of, put_end
from lcn_dist.kernels.ranker.slots import EMPTY, Hashing, Slots, hashing_for, new_slots, slot_of, take
from lcn_dist.kernels.simd import at, prefetch, put

MOST_NEIGHBOURS = 256
"""An end with more is stood in for by an even sample. A neighbour's place in it takes one byte."""

# The numbers that describe one end. The first three say nothing of the other end.
DEGREE, INFLOW, NEIGHBOUR_DEGREE, REACHING, CUBED_COSINES, BEST_COSINE, SQUARED_WALKS, SQUARED_PATHS = range(
    8
)
END_FEATURES = 8
# After those of the first end and of the second, the numbers that describe both.
SHARED, SHARED_BY_ROOT, SHARED_BY_DEGREE, PATHS, PATHS_BY_ROOT, PATHS_BY_DEGREE = range(16, 22)
FEATURES = 22

# What is found out about each pair on the way, as bits.
SOURCE_LISTS_TARGET, TARGET_LISTS_SOURCE, SOURCE_IS_FIRST = 1, 2, 4

_FIELD = 2**FIELD_BITS - 1
_UNIT = 2.0**-FRACTION_BITS


class Sources(NamedTuple):
    """Nodes from which walks start. `onward` has the neighbours of each entry of `sample`."""

    row: Longs
    neighbours: Lists
    sample: Links
    onward: Lists


class Targets(NamedTuple):
    """One entry for each pair. The pairs of one source follow each other."""

    source: Longs
    row: Longs
    neighbours: Lists


class Rules(NamedTuple):
    share_neighbours: bool
    """False if the two ends are on different sides, and so can share none."""
    lower_degree_first: bool
    """For an undirected graph. Otherwise `source_is_first` says which end is the first."""
    source_is_first: bool


class End(NamedTuple):
    """For each sampled neighbour of one end: its degree's code, and the packed sum of its paths."""

    code: Codes
    paths: Longs


class Scratch(NamedTuple):
    """The nodes two steps from the source. Slot s is reached by `through[stop[s] - ways[s]:stop[s]]`."""

    slots: Slots
    ways: Indices
    stop: Indices
    through: Codes
    visited: Indices
    """The slot of each visit, in order."""
    weight: Longs
    """The packed weight of each of the source's sampled neighbours."""
    source: End
    target: End


def new_scratch(visits: int, nodes: int) -> Scratch:
    def new_end() -> End:
        return End(np.empty(MOST_NEIGHBOURS, np.uint8), np.zeros(MOST_NEIGHBOURS, np.int64))

    slots = new_slots(visits, nodes)
    return Scratch(
        slots,
        ways=np.zeros(len(slots.node), np.uint32),
        stop=np.empty(len(slots.node), np.uint32),
        through=np.empty(visits, np.uint8),
        visited=np.empty(visits, np.uint32),
        weight=np.empty(MOST_NEIGHBOURS, np.int64),
        source=new_end(),
        target=new_end(),
    )


@kernel
def describe_paths(
    sources: Sources,
    targets: Targets,
    marks: Marks,
    degrees: Degrees,
    rules: Rules,
    scratch: Scratch,
    column: int,
    out: Singles,
    findings: NDArray[np.uint8],
) -> None:
    """Write FEATURES numbers for each pair into its row of `out`, from `column` on."""
    pair = 0
    pairs = len(targets.row)
    while pair < pairs:
        source = targets.source[pair]
        hashing, taken = _take_two_steps(sources, source, degrees, scratch)

        while pair < pairs and targets.source[pair] == source:
            prefetch(targets.neighbours.words, at(targets.neighbours.start, min(pair + 2, pairs - 1)))
            features = out[pair, column:]
            findings[pair] = _describe(
                sources, targets, marks, pair, degrees, rules, hashing, scratch, features
            )
            pair += 1

        for number in range(taken):
            slot = at(scratch.slots.taken, number)
            put(scratch.slots.node, slot, EMPTY)
            put(scratch.ways, slot, 0)


@helper
def _take_two_steps(sources: Sources, source: int, degrees: Degrees, scratch: Scratch) -> tuple[Hashing, int]:
    """List, for each node two steps away, the source's neighbours that lead there. Hubs lead nowhere."""
    offsets, sample = sources.sample
    first = offsets[source]
    size = offsets[source + 1] - first
    onward = sources.onward

    visits = 0
    for place in range(size):
        code = at(degrees.code, at(sample, first + place))
        put(scratch.source.code, place, code)
        put(scratch.weight, place, at(degrees.packed, code))
        if at(scratch.weight, place):
            visits += onward.stop[first + place] - onward.start[first + place]
    hashing = hashing_for(visits, len(degrees.code))

    taken = visit = 0
    for place in range(size):
        if at(scratch.weight, place):
            for entry in range(onward.start[first + place], onward.stop[first + place]):
                node = word(onward.words, entry)
                slot = slot_of(scratch.slots, hashing, node)
                taken = take(scratch.slots, slot, node, taken)
                put(scratch.ways, slot, at(scratch.ways, slot) + 1)
                put(scratch.visited, visit, slot)
                visit += 1

    total = 0
    for number in range(taken):
        slot = at(scratch.slots.taken, number)
        put(scratch.stop, slot, total)
        total += at(scratch.ways, slot)

    visit = 0
    for place in range(size):
        if at(scratch.weight, place):
            for _ in range(onward.stop[first + place] - onward.start[first + place]):
                slot = at(scratch.visited, visit)
                put(scratch.through, at(scratch.stop, slot), place)
                put(scratch.stop, slot, at(scratch.stop, slot) + 1)
                visit += 1
    return hashing, taken


@helper
def _describe(
    sources: Sources,
    targets: Targets,
    marks: Marks,
    pair: int,
    degrees: Degrees,
    rules: Rules,
    hashing: Hashing,
    scratch: Scratch,
    out: Singles,
) -> int:
    source = targets.source[pair]
    source_row = sources.row[source]
    target_row = targets.row[pair]
    mine = sources.neighbours
    theirs = targets.neighbours

    source_lists = holds(mine.words, mine.start[source], mine.stop[source], target_row)
    target_lists = holds(theirs.words, theirs.start[pair], theirs.stop[pair], source_row)
    source_degree = mine.stop[source] - mine.start[source] - source_lists
    target_degree = theirs.stop[pair] - theirs.start[pair] - target_lists

    source_is_first = rules.source_is_first
    if rules.lower_degree_first:
        source_is_first = (source_degree, source_row) < (target_degree, target_row)

    # The target may itself be among the source's sampled neighbours. No path then runs through it.
    offsets, sample = sources.sample
    source_size = offsets[source + 1] - offsets[source]
    source_gap = -1
    if source_lists and holds(sample, offsets[source], offsets[source + 1], target_row):
        source_gap = (
            first_not_below(sample, offsets[source], offsets[source + 1], target_row) - offsets[source]
        )
        scratch.weight[source_gap] = 0
    target_size, target_gap = _follow_paths(theirs, pair, source_row, degrees, hashing, scratch)
    if source_gap >= 0:
        scratch.weight[source_gap] = degrees.packed[scratch.source.code[source_gap]]

    source_end = _Sampled(source_degree, source_size, source_gap)
    target_end = _Sampled(target_degree, target_size, target_gap)
    for number in range(marks.used):
        total, weighed = _sum_marks(
            marks.sources, source, number, scratch.source, source_end, target_end, degrees
        )
        put_end(marks, number, source_is_first, total, weighed, out)
        total, weighed = _sum_marks(
            marks.targets, pair, number, scratch.target, target_end, source_end, degrees
        )
        put_end(marks, number, not source_is_first, total, weighed, out)
    _describe_end(scratch.source, source_end, target_end, degrees, source_is_first, out)
    _describe_end(scratch.target, target_end, source_end, degrees, not source_is_first, out)

    out[SHARED] = out[SHARED_BY_ROOT] = out[SHARED_BY_DEGREE] = 0
    if rules.share_neighbours:
        if source_degree < target_degree or (source_degree == target_degree and source_is_first):
            fewer = _Neighbours(mine, marks.sources, source)
            more = _Neighbours(theirs, marks.targets, pair)
            _describe_shared(fewer, source_end, more, marks, degrees, out)
        else:
            fewer = _Neighbours(theirs, marks.targets, pair)
            more = _Neighbours(mine, marks.sources, source)
            _describe_shared(fewer, target_end, more, marks, degrees, out)

    findings = SOURCE_LISTS_TARGET * source_lists + TARGET_LISTS_SOURCE * target_lists
    return findings + SOURCE_IS_FIRST * source_is_first


class _Sampled(NamedTuple):
    """An end's degree, the size of its sample, and the other end's place in that sample, or -1."""

    degree: int
    size: int
    gap: int


@helper
def _scale(end: _Sampled) -> float:
    """How many neighbours each sampled one stands for."""
    return end.degree / max(end.size - (end.gap >= 0), 1)


@helper
def _follow_paths(
    theirs: Lists, pair: int, source_row: int, degrees: Degrees, hashing: Hashing, scratch: Scratch
) -> tuple[int, int]:
    """Add each path to the sums of both of its middle nodes. Returns the target's sample's size and gap."""
    sample = sample_of(theirs.start[pair], theirs.stop[pair], MOST_NEIGHBOURS)
    for place in range(sample.size):  # A loop of its own, so that these trips to memory overlap.
        put(scratch.target.code, place, at(degrees.code, sampled(theirs.words, sample, place)))

    gap = -1
    for place in range(sample.size):
        node = sampled(theirs.words, sample, place)
        slot = slot_of(scratch.slots, hashing, node)
        count = at(scratch.ways, slot)
        weight = at(degrees.packed, at(scratch.target.code, place))
        if node == source_row:
            gap = place
        elif count and weight:
            total = 0
            stop = np.int64(at(scratch.stop, slot))
            for entry in range(stop - count, stop):
                middle = at(scratch.through, entry)
                put(scratch.source.paths, middle, at(scratch.source.paths, middle) + weight)
                total += at(scratch.weight, middle)
            put(scratch.target.paths, place, total)
    return sample.size, gap


@helper
def _describe_end(
    end: End, own: _Sampled, other: _Sampled, degrees: Degrees, is_first: bool, out: Singles
) -> None:
    """From the paths through each neighbour, which are cleared for the next pair.

    A neighbour's count of paths is the number of neighbours that it shares with the other end. So its cosine
    says how much it is like the other end.
    """
    inflow = neighbour_degrees = reaching = 0.0
    cubed_cosines = best_cosine = squared_walks = squared_paths = 0.0
    paths = paths_by_root = paths_by_degree = 0.0
    for place in range(own.size):
        packed = at(end.paths, place)
        put(end.paths, place, 0)
        if place == own.gap:
            continue
        code = at(end.code, place)
        inverse = at(degrees.inverse, code)
        inflow += inverse
        neighbour_degrees += at(degrees.degree, code)
        if packed:
            count = float(packed >> 2 * FIELD_BITS)
            by_degree = float(packed & _FIELD)
            by_root = float(packed >> FIELD_BITS & _FIELD) * at(degrees.inverse_root, code)
            cosine = count * at(degrees.inverse_root, code)
            reaching += 1
            cubed_cosines += cosine * cosine * cosine
            best_cosine = max(best_cosine, cosine)
            squared_walks += by_degree * by_degree * inverse
            squared_paths += by_root * by_root
            paths += count
            paths_by_root += by_root
            paths_by_degree += by_degree * inverse

    scale = _scale(own)
    weight_scale = _scale(other) * _UNIT
    cosine_scale = _scale(other) / math.sqrt(max(other.degree, 1))
    first = 0 if is_first else END_FEATURES
    out[first + DEGREE] = own.degree
    out[first + INFLOW] = scale * inflow
    out[first + NEIGHBOUR_DEGREE] = scale * neighbour_degrees / max(own.degree, 1)
    out[first + REACHING] = scale * reaching
    out[first + CUBED_COSINES] = scale * cubed_cosines * cosine_scale * cosine_scale * cosine_scale
    out[first + BEST_COSINE] = best_cosine * cosine_scale
    out[first + SQUARED_WALKS] = scale * squared_walks * weight_scale * weight_scale
    out[first + SQUARED_PATHS] = scale * squared_paths * weight_scale * weight_scale
    if is_first:
        out[PATHS] = scale * paths * _scale(other)
        out[PATHS_BY_ROOT] = scale * paths_by_root * weight_scale
        out[PATHS_BY_DEGREE] = scale * paths_by_degree * weight_scale


@helper
def _sum_marks(
    marks: Lists, owner: int, number: int, end: End, own: _Sampled, other: _Sampled, degrees: Degrees
) -> tuple[float, float]:
    """One mark over an end's edges: alone, and times the weight of the paths that begin with each."""
    sample = sample_of(marks.start[owner], marks.stop[owner], MOST_NEIGHBOURS)
    total = weighed = 0.0
    for place in range(own.size):
        if place != own.gap:
            mark = mark_of(marks.words, place_in(sample, place), number)
            by_root = float(at(end.paths, place) >> FIELD_BITS & _FIELD)
            total += mark
            weighed += mark * by_root * at(degrees.inverse_root, at(end.code, place))
    return _scale(own) * total, _scale(own) * weighed * _scale(other) * _UNIT


class _Neighbours(NamedTuple):
    """Those of one end, with the marks of its edges to them."""

    rows: Lists
    marks: Lists
    owner: int


@helper
def _describe_shared(
    fewer: _Neighbours, end: _Sampled, more: _Neighbours, marks: Marks, degrees: Degrees, out: Singles
) -> None:
    """Look for the sample of the end with fewer neighbours among all those of the other, hubs included."""
    sample = sample_of(fewer.rows.start[fewer.owner], fewer.rows.stop[fewer.owner], MOST_NEIGHBOURS)
    start = more.rows.start[more.owner]
    stop = more.rows.stop[more.owner]
    shared = by_root = by_degree = 0.0
    for place in range(sample.size):
        node = sampled(fewer.rows.words, sample, place)
        found = first_not_below(more.rows.words, start, stop, node)
        if found < stop and at(more.rows.words, found) == node:
            code = at(degrees.code, node)
            shared += 1
            by_root += at(degrees.inverse_root, code)
            by_degree += at(degrees.inverse, code)
            if marks.used:
                own_place = fewer.marks.start[fewer.owner] + place_in(sample, place) - sample.start
                other_place = more.marks.start[more.owner] + found - start
                weight = _scale(end) * at(degrees.inverse_root, code)
                add_shared(marks, fewer.marks.words, own_place, more.marks.words, other_place, weight, out)
    out[SHARED] = _scale(end) * shared
    out[SHARED_BY_ROOT] = _scale(end) * by_root
    out[SHARED_BY_DEGREE] = _scale(end) * by_degree
