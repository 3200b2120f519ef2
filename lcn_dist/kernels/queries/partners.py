"""The exact search for a node's best partners among some rows of p.

A pair's score is its chance of an edge, or for bkn its expected count. The sum of its products `p_ik p_jk`
bounds either from above, so most pairs are ruled out unscored. Whatever is not ruled out is scored in one
way, from the two rows alone, so no result depends on how the work was cut.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles, Indices, Links, Longs, Singles
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, prefetch, put

NO_ROW = 2**32 - 1
_SLACK = 1 + 1e-9
"""Keeps a bound above the score despite rounding."""
_UNSEEN_SHARE = 0.3
"""Lists are walked until what is left of them is worth this share of a place among the best."""


class Table(NamedTuple):
    """Rows of p, with their channels in any order."""

    offsets: Longs
    channel: Indices
    value: NDArray[Any]
    background: Doubles


class Index(NamedTuple):
    """Each channel's rows by falling value. Entry e is `value[2 * e + 1]`, rounded up, and `row[2 * e]`."""

    offsets: Longs
    row: Indices
    value: Singles
    by_background: Longs
    """The rows by falling background, and then in order."""


class Best(NamedTuple):
    """A heap for each source, with its worst partner first. Empty places have the score -1."""

    score: Doubles
    row: Indices


class SearchScratch(NamedTuple):
    """What the search keeps about the source in hand."""

    own: Doubles
    """The source's row, by channel."""
    cursor: Longs
    """How far each of its channels' lists has been walked."""
    seen: Doubles
    """By row: the products walked so far, or -inf once it is scored or left out."""
    touched: Indices


@helper
def _loses(score: float, row: int, other_score: float, other_row: int) -> bool:
    return score < other_score or (score == other_score and row > other_row)


@helper
def _score(own: Doubles, background: float, table: Table, j: int, poisson: bool) -> float:
    score = background * at(table.background, j)
    for entry in range(at(table.offsets, j), at(table.offsets, j + 1)):
        both = at(own, at(table.channel, entry)) * at(table.value, entry)
        if both > 0:
            score += both if poisson else both * (1 - score)
    return float(score)


@helper
def _bound(own: Doubles, background: float, table: Table, j: int) -> float:
    total = background * at(table.background, j)
    for entry in range(at(table.offsets, j), at(table.offsets, j + 1)):
        total += at(own, at(table.channel, entry)) * at(table.value, entry)
    return float(total * _SLACK)


@helper
def offer(best: Best, i: int, score: float, row: int) -> None:
    if _loses(score, row, best.score[i, 0], best.row[i, 0]):
        return
    place, size = 0, best.score.shape[1]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _loses(
            best.score[i, child + 1], best.row[i, child + 1], best.score[i, child], best.row[i, child]
        ):
            child += 1
        if _loses(score, row, best.score[i, child], best.row[i, child]):
            break
        best.score[i, place], best.row[i, place] = best.score[i, child], best.row[i, child]
        place = child
    best.score[i, place], best.row[i, place] = score, row


@helper
def _spread(sources: Table, i: int, own: Doubles, weight: float) -> None:
    for entry in range(at(sources.offsets, i), at(sources.offsets, i + 1)):
        put(own, at(sources.channel, entry), weight * at(sources.value, entry))


@helper
def _mark(left_out: Links, i: int, first: int, seen: Doubles, mark: float) -> None:
    for link in range(at(left_out[0], i), at(left_out[0], i + 1)):
        j = np.int64(at(left_out[1], link)) - first
        if 0 <= j < len(seen):
            put(seen, j, mark)


@kernel
def scan(
    sources: Table,
    left_out: Links,
    table: Table,
    first: int,
    poisson: bool,
    scratch: SearchScratch,
    best: Best,
) -> None:
    """Take each source past every row of a table, whose first row is number `first`."""
    own, seen = scratch.own, scratch.seen
    for i in range(len(sources.background)):
        background, j = sources.background[i], 0
        _spread(sources, i, own, 1.0)
        _mark(left_out, i, first, seen, -np.inf)
        # One flat loop, because a loop for each row would mispredict its end.
        for entry in range(len(table.channel)):
            if at(own, at(table.channel, entry)) != 0:
                while at(table.offsets, j + 1) <= entry:
                    j += 1
                put(seen, j, at(seen, j) + at(own, at(table.channel, entry)) * at(table.value, entry))
        for j in range(len(seen)):
            if (at(seen, j) + background * at(table.background, j)) * _SLACK >= best.score[i, 0]:
                offer(best, i, _score(own, background, table, j, poisson), first + j)
            put(seen, j, 0.0)
        _spread(sources, i, own, 0.0)


@kernel
def fill_index(table: Table, bits: Indices, next_place: Longs, keys: NDArray[np.uint64]) -> None:
    """Group the entries by channel, as keys that sort by falling value. `bits` are the values' in float32."""
    for j in range(len(table.background)):
        for entry in range(at(table.offsets, j), at(table.offsets, j + 1)):
            k = at(table.channel, entry)
            put(keys, at(next_place, k), ~(np.uint64(at(bits, entry)) << np.uint64(32) | np.uint64(j)))
            put(next_place, k, at(next_place, k) + 1)


@kernel
def search(
    sources: Table,
    left_out: Links,
    start: int,
    stop: int,
    table: Table,
    index: Index,
    first: int,
    poisson: bool,
    scratch: SearchScratch,
    best: Best,
) -> None:
    """What `scan` finds for the sources from `start` to `stop`, from the heads of their channels' lists."""
    own, seen = scratch.own, scratch.seen
    for i in range(start, stop):
        background = sources.background[i]
        _spread(sources, i, own, 1.0)
        _mark(left_out, i, first, seen, -np.inf)
        touched, unseen = _walk_lists(sources, i, table, index, first, poisson, scratch, best)
        # Rows that no walk reached cannot win by their channels, but may by their background.
        for j in index.by_background:
            alone = background * at(table.background, j)
            bound = (alone + unseen) * _SLACK if unseen > 0 else alone
            if bound < best.score[i, 0] or (unseen == 0 and _loses(alone, first + j, *_worst(best, i))):
                break
            if at(seen, j) == 0:
                offer(best, i, _score(own, background, table, j, poisson), first + j)
        most = unseen + background * table.background[index.by_background[0]]
        for place in range(touched):
            j = at(scratch.touched, place)
            if (at(seen, j) + most) * _SLACK >= best.score[i, 0] and (
                _bound(own, background, table, j) >= best.score[i, 0]
            ):
                offer(best, i, _score(own, background, table, j, poisson), first + j)
            put(seen, j, 0.0)
        _mark(left_out, i, first, seen, 0.0)
        _spread(sources, i, own, 0.0)


@helper
def _worst(best: Best, i: int) -> tuple[float, int]:
    return best.score[i, 0], best.row[i, 0]


@helper
def _walk_lists(
    sources: Table,
    i: int,
    table: Table,
    index: Index,
    first: int,
    poisson: bool,
    scratch: SearchScratch,
    best: Best,
) -> tuple[int, float]:
    """Add up ever smaller products in rounds, scoring the rows that look best on the way.

    Returns the number of rows touched, and the most that the rest of the lists could add to any row.
    """
    begin, background = sources.offsets[i], sources.background[i]
    length, seen = sources.offsets[i + 1] - begin, scratch.seen
    by_background = background * table.background[index.by_background[0]]
    for slot in range(length):
        scratch.cursor[slot] = index.offsets[sources.channel[begin + slot]]
        prefetch(index.row, 2 * scratch.cursor[slot])
    touched, floor = 0, np.inf
    while True:
        unseen = largest = 0.0
        for slot in range(length):
            mine, entry = at(sources.value, begin + slot), at(scratch.cursor, slot)
            end = at(index.offsets, at(sources.channel, begin + slot) + 1)
            while entry < end:
                both = mine * at(index.value, 2 * entry + 1)
                if both <= floor:
                    unseen, largest = unseen + both, max(largest, both)
                    break
                j = at(index.row, 2 * entry)
                before = at(seen, j)
                put(scratch.touched, touched, j)
                touched += before == 0
                put(seen, j, before + both)
                if before + both > best.score[i, 0]:
                    offer(best, i, _score(scratch.own, background, table, j, poisson), first + j)
                    put(seen, j, -np.inf)
                entry += 1
            put(scratch.cursor, slot, entry)
        allowed = _UNSEEN_SHARE * (best.score[i, 0] - by_background)
        if unseen == 0 or unseen <= allowed:
            return touched, unseen
        floor = largest * min(max(allowed / unseen, 0.25), 0.5)
