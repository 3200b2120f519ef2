"""The exact search for a node's best partners among some rows of p.

A pair's score is its chance of an edge, or for bkn its expected count. The sum of its products `p_ik p_jk`
bounds either from above, so most pairs are ruled out unscored. Whatever is not ruled out is scored in one
way, from the two rows alone, so no result depends on how the work was cut.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles, Indices, Links, Longs, Singles
from lcn_dist.kernels.hashing import splitmix64
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import at, prefetch, put

NO_ROW = 2**32 - 1
_SLACK = 1 + 1e-9
"""Keeps a bound above the score despite rounding."""
_UNSEEN_SHARE = 0.3
"""Lists are walked until what is left of them is worth this share of a place among the best."""
_FIRST_STRIDE = 256
"""The most entries of a list in the first round. Around a hub the values fall too slowly for that rule."""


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
    next_twin: Indices
    """The next row that is equal to each, or NO_ROW. Only the first of such twins is in the lists.

    A hub's leaves are twins. They all tie, so no bound could rule any of them out.
    """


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
    barred: NDArray[np.bool_]
    """By row: whether it is left out."""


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


@kernel
def offer_pairs(best: Best, owners: Longs, rows: Longs, scores: Doubles) -> None:
    for pair in range(len(rows)):
        offer(best, owners[pair], scores[pair], rows[pair])


def in_order(parts: Sequence[Best], top: int) -> Best:
    """The best of several searches for the same sources, by falling score and then by row."""
    score = np.concatenate([part.score for part in parts], axis=1)
    row = np.concatenate([part.row for part in parts], axis=1)
    order = np.lexsort((row, -score), axis=1)[:, :top]
    sources = np.arange(len(order))[:, None]
    return Best(score[sources, order], row[sources, order])


@helper
def _spread(sources: Table, i: int, own: Doubles, weight: float) -> None:
    for entry in range(at(sources.offsets, i), at(sources.offsets, i + 1)):
        put(own, at(sources.channel, entry), weight * at(sources.value, entry))


@helper
def _bar(left_out: Links, i: int, first: int, barred: NDArray[np.bool_], value: bool) -> None:
    for link in range(at(left_out[0], i), at(left_out[0], i + 1)):
        j = np.int64(at(left_out[1], link)) - first
        if 0 <= j < len(barred):
            barred[j] = value


@kernel
def scan(
    sources: Table,
    left_out: Links,
    table: Table,
    allowed: NDArray[np.bool_],
    first: int,
    poisson: bool,
    scratch: SearchScratch,
    best: Best,
) -> None:
    """Take each source past every allowed row of a table, whose first row is number `first`."""
    own = scratch.own
    seen = scratch.seen
    for i in range(len(sources.background)):
        background = sources.background[i]
        _spread(sources, i, own, 1.0)
        _bar(left_out, i, first, scratch.barred, True)

        # One flat loop, because a loop for each row would mispredict its end.
        j = 0
        for entry in range(len(table.channel)):
            if at(own, at(table.channel, entry)) != 0:
                while at(table.offsets, j + 1) <= entry:
                    j += 1
                put(seen, j, at(seen, j) + at(own, at(table.channel, entry)) * at(table.value, entry))

        for j in range(len(seen)):
            bound = (at(seen, j) + background * at(table.background, j)) * _SLACK
            if bound >= best.score[i, 0] and allowed[j] and not scratch.barred[j]:
                offer(best, i, _score(own, background, table, j, poisson), first + j)
            put(seen, j, 0.0)

        _bar(left_out, i, first, scratch.barred, False)
        _spread(sources, i, own, 0.0)


@kernel
def hash_rows(table: Table, hashes: NDArray[np.uint64]) -> None:
    """Equal rows get equal hashes."""
    for j in range(len(hashes)):
        state = np.float64(table.background[j]).view(np.uint64)
        for entry in range(table.offsets[j], table.offsets[j + 1]):
            state = splitmix64(state + np.float64(table.value[entry]).view(np.uint64), table.channel[entry])
        hashes[j] = state


@kernel
def link_twins(table: Table, rows: Longs, next_twin: Indices, listed: NDArray[np.bool_]) -> None:
    """`rows` are in the order of their hashes. Each twin but the first is taken off `listed`."""
    for place in range(1, len(rows)):
        if _are_equal(table, rows[place - 1], rows[place]):
            next_twin[rows[place - 1]] = rows[place]
            listed[rows[place]] = False


@helper
def _are_equal(table: Table, j: int, k: int) -> bool:
    length = table.offsets[j + 1] - table.offsets[j]
    if table.background[j] != table.background[k] or length != table.offsets[k + 1] - table.offsets[k]:
        return False
    for place in range(length):
        mine = table.offsets[j] + place
        theirs = table.offsets[k] + place
        if table.channel[mine] != table.channel[theirs] or table.value[mine] != table.value[theirs]:
            return False
    return True


@kernel
def fill_index(
    table: Table, listed: NDArray[np.bool_], bits: Indices, next_place: Longs, keys: NDArray[np.uint64]
) -> None:
    """Group the entries by channel, as keys that sort by falling value. `bits` are the values' in float32."""
    for j in range(len(table.background)):
        if listed[j]:
            for entry in range(at(table.offsets, j), at(table.offsets, j + 1)):
                k = at(table.channel, entry)
                put(keys, at(next_place, k), ~(np.uint64(at(bits, entry)) << np.uint64(32) | np.uint64(j)))
                put(next_place, k, at(next_place, k) + 1)


class Panel(NamedTuple):
    """Some rows of p, of which the first is number `first`, with their index."""

    table: Table
    lists: Index
    first: int
    poisson: bool


@kernel
def search(
    sources: Table, left_out: Links, start: int, stop: int, panel: Panel, scratch: SearchScratch, best: Best
) -> None:
    """What `scan` finds for the sources from `start` to `stop`, from the heads of their channels' lists."""
    table = panel.table
    by_background = panel.lists.by_background
    seen = scratch.seen
    for i in range(start, stop):
        background = sources.background[i]
        _spread(sources, i, scratch.own, 1.0)
        _bar(left_out, i, panel.first, scratch.barred, True)
        touched, unseen, passed = _walk_lists(sources, i, panel, scratch, best)

        # Rows that no walk reached cannot win by their channels, but may by their background.
        for j in by_background[passed:]:
            alone = background * at(table.background, j)
            bound = (alone + unseen) * _SLACK if unseen > 0 else alone
            if bound < best.score[i, 0]:
                break
            if unseen == 0 and _loses(alone, panel.first + j, best.score[i, 0], best.row[i, 0]):
                break
            if at(seen, j) == 0:
                _offer_twins(panel, j, background, scratch, best, i)

        most = unseen + background * _highest_background(panel, passed)
        for place in range(touched):
            j = at(scratch.touched, place)
            may_win = (at(seen, j) + most) * _SLACK >= best.score[i, 0]
            if may_win and _bound(scratch.own, background, table, j) >= best.score[i, 0]:
                _offer_twins(panel, j, background, scratch, best, i)
            put(seen, j, 0.0)

        _bar(left_out, i, panel.first, scratch.barred, False)
        _spread(sources, i, scratch.own, 0.0)


@helper
def _highest_background(panel: Panel, passed: int) -> float:
    """Among the rows after the first `passed`."""
    by_background = panel.lists.by_background
    return float(panel.table.background[by_background[passed]]) if passed < len(by_background) else 0.0


@helper
def _offer_twins(panel: Panel, j: int, background: float, scratch: SearchScratch, best: Best, i: int) -> None:
    twin = int(j)
    while twin != NO_ROW and scratch.barred[twin]:
        twin = int(at(panel.lists.next_twin, twin))
    if twin == NO_ROW:
        return

    score = _score(scratch.own, background, panel.table, j, panel.poisson)
    while twin != NO_ROW and not _loses(score, panel.first + twin, best.score[i, 0], best.row[i, 0]):
        if not scratch.barred[twin]:
            offer(best, i, score, panel.first + twin)
        twin = int(at(panel.lists.next_twin, twin))


@helper
def _walk_lists(
    sources: Table, i: int, panel: Panel, scratch: SearchScratch, best: Best
) -> tuple[int, float, int]:
    """Add up ever smaller products in rounds, scoring the rows that look best on the way.

    Returns the number of rows touched, the most that the rest of the lists could add to any row, and the
    number of rows of the highest backgrounds that have been scored.
    """
    index = panel.lists
    seen = scratch.seen
    background = sources.background[i]
    begin = sources.offsets[i]
    length = sources.offsets[i + 1] - begin
    for slot in range(length):
        scratch.cursor[slot] = index.offsets[sources.channel[begin + slot]]
        prefetch(index.row, 2 * scratch.cursor[slot])

    touched = passed = 0
    floor = np.inf
    stride = _FIRST_STRIDE
    while True:
        unseen = largest = 0.0
        is_long = False
        for slot in range(length):
            mine = at(sources.value, begin + slot)
            entry = at(scratch.cursor, slot)
            pause = entry + stride
            end = at(index.offsets, at(sources.channel, begin + slot) + 1)
            while entry < end:
                both = mine * at(index.value, 2 * entry + 1)
                if both <= floor or entry == pause:
                    unseen += both
                    largest = max(largest, both)
                    is_long |= entry == pause
                    break
                j = at(index.row, 2 * entry)
                before = at(seen, j)
                put(scratch.touched, touched, j)
                touched += before == 0
                put(seen, j, before + both)
                if before + both > best.score[i, 0]:
                    _offer_twins(panel, j, background, scratch, best, i)
                    put(seen, j, -np.inf)
                entry += 1
            put(scratch.cursor, slot, entry)

        if is_long:  # Scoring the highest backgrounds lowers the bound on all other rows.
            for j in index.by_background[passed : passed + stride // 4]:
                put(scratch.touched, touched, j)
                touched += at(seen, j) == 0
                if at(seen, j) != -np.inf:
                    _offer_twins(panel, j, background, scratch, best, i)
                put(seen, j, -np.inf)
                passed += 1
            stride *= 2

        margin = best.score[i, 0] - background * _highest_background(panel, passed)
        allowed = _UNSEEN_SHARE * margin
        if unseen == 0 or unseen <= allowed or (is_long and unseen * _SLACK < margin):
            return touched, unseen, passed
        floor = largest * min(max(allowed / unseen, 0.25), 0.5)
