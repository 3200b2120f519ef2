"""Choosing the few targets that are worth scoring for each source."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.kernels.ranker import walks
from lcn_dist.kernels.ranker.affinity import NO_CHANNEL, find_main_channels
from lcn_dist.kernels.ranker.lists import Lists
from lcn_dist.kernels.ranker.paths import MOST_NEIGHBOURS
from lcn_dist.kernels.ranker.slots import EMPTY
from lcn_dist.ranker.features import Pairs, room_for_lists
from lcn_dist.ranker.lists import (
    are_listed,
    lengths_of,
    longest_walk,
    merged,
    no_lists,
    owners_of,
    sampled,
    some_of,
    without_padding,
)
from lcn_dist.ranker.tables import Tables, View
from lcn_dist.ranker.targets import Targets


class Wish(NamedTuple):
    """What some sources, all of one side, ask for."""

    side: int
    sources: Longs
    top: int
    excluded: Lists | None = None
    """For each source, sorted rows that it must not be given."""
    keep_known: bool = False


class _Lengths(NamedTuple):
    """How many nodes a walk keeps."""

    after_two: int
    guides: int
    after_three: int


def listed_by_each_walk(top: int) -> int:
    return max(2 * top, tuning.LEAST_LISTED)


def usual_length(top: int, directed: bool) -> int:
    """Of a shortlist. The walks overlap."""
    return (4 if directed else 3) * listed_by_each_walk(top)


def shortlist(tables: Tables, wish: Wish, known: Lists, targets: Targets) -> Pairs:
    """From walks, the sources' communities and the popular nodes. `known` has the sources' edges."""
    count = len(wish.sources)
    excluded = wish.excluded or no_lists(count)
    known_or_excluded = merged(known, excluded) if wish.excluded else known
    barred = excluded if wish.keep_known else known_or_excluded

    listed = listed_by_each_walk(wish.top)
    popular = listed // tuning.LISTED_FOR_A_POPULAR
    if tables.has_times:
        popular = int(tuning.ACTIVE_FOR_A_LISTED * listed)
    found = [
        *_walked(tables, wish, walks.Barred(known_or_excluded, targets.bits, 0)),
        *_leaders(tables, wish.sources, wish.side, tables.facing(wish.side), listed),
        _heads(targets.popular(popular), np.full(count, popular)),
    ]
    if wish.keep_known:
        found.append(sampled(known))
    pairs = _open_pairs(tables, wish, found, barred, targets)

    # Popular nodes fill a list that is too short. Any of them may be barred, or the source itself.
    is_short = np.bincount(pairs.owners, minlength=count) < wish.top
    if is_short.any():
        lengths = is_short * (wish.top + lengths_of(barred) + 1)
        found.append(_heads(targets.popular(int(lengths.max())), lengths))
        pairs = _open_pairs(tables, wish, found, barred, targets)
    return pairs


def every_pair(tables: Tables, wish: Wish, known: Lists, targets: Targets) -> Pairs:
    """In place of a shortlist, when the targets are few."""
    count = len(wish.sources)
    barred = wish.excluded or no_lists(count)
    if not wish.keep_known:
        barred = merged(known, barred)
    everyone = _heads(targets.popular(len(targets)), np.full(count, len(targets)))
    return _open_pairs(tables, wish, [everyone], barred, targets)


def shortlist_of_similar(tables: Tables, side: int, sources: Longs, top: int) -> Pairs:
    """Nodes of the sources' own side that share many of their neighbours, or lead their communities."""
    listed = listed_by_each_walk(top)
    barred = walks.Barred(no_lists(len(sources)), np.empty(0, np.uint8), 0)
    room = room_for_lists(tables)
    nearest, _, _ = _two_steps(tables.view, sources, barred, listed, 0, room, by_cosine=True)
    owners, rows = _distinct_pairs([without_padding(nearest), *_leaders(tables, sources, side, side, listed)])
    others = rows != sources[owners]
    return Pairs(side, sources, owners[others], rows[others])


def _walked(tables: Tables, wish: Wish, barred: walks.Barred) -> Iterator[Links]:
    listed = listed_by_each_walk(wish.top)
    room = room_for_lists(tables)
    guides = tuning.GUIDES_PER_LISTED * listed
    if tables.names.kind == "undirected":
        lengths = _Lengths(listed, guides, listed)
    elif tables.names.kind == "directed":  # Two steps lead back to the source's own side.
        lengths = _Lengths(0, guides, listed)
    else:  # The same, and there is no other walk, so the third step lists more.
        lengths = _Lengths(0, guides, 2 * listed)
    yield from _three_steps(tables.view, wish.sources, barred, lengths, room)

    if tables.undirected:
        opposite = tables.itself(wish.sources)
        nodes = wish.sources if wish.side == 0 else opposite
        lengths = _Lengths(listed // 2, guides // 2, listed // 2)
        barred = barred._replace(shift=len(tables.names) // 2 if wish.side == 0 else 0)
        for offsets, reached in _three_steps(tables.undirected, nodes, barred, lengths, room):
            yield offsets, reached + np.uint32(barred.shift)

        # The nodes that are linked to the source the other way.
        most = max(MOST_NEIGHBOURS, listed)
        offsets, partners = sampled(tables.view.neighbours.gather(opposite, most), most)
        yield offsets, tables.names.itself(partners).astype(np.uint32)


def _three_steps(
    view: View, sources: Longs, barred: walks.Barred, lengths: _Lengths, room: int
) -> list[Links]:
    """The best targets after two steps, and by each of two measures after three."""
    nearest, padded_guides, padded_weights = _two_steps(
        view, sources, barred, lengths.after_two, lengths.guides, room
    )
    offsets, guides = without_padding(padded_guides)
    weights = padded_weights[padded_guides != EMPTY]

    reached, specific = np.empty((2, len(sources), lengths.after_three), np.uint32)
    for run, onward in view.neighbours.in_runs(guides, 2 * room, MOST_NEIGHBOURS, offsets):
        own_offsets = offsets[run.start : run.stop + 1] - offsets[run.start]
        scratch = walks.new_scratch(
            longest_walk(own_offsets, onward, MOST_NEIGHBOURS), len(view.degrees.code)
        )
        walks.take_third_step(
            sources[run],
            own_offsets,
            weights[offsets[run.start] : offsets[run.stop]],
            onward,
            MOST_NEIGHBOURS,
            view.degrees,
            barred._replace(rows=some_of(barred.rows, run)),
            scratch,
            reached[run],
            specific[run],
        )
        del onward  # The next run needs its room.
    return [without_padding(each) for each in (nearest, reached, specific)]


def _two_steps(
    view: View,
    sources: Longs,
    barred: walks.Barred,
    most_nearest: int,
    most_guides: int,
    room: int,
    by_cosine: bool = False,
) -> tuple[Indices, Indices, NDArray[np.float32]]:
    nearest = np.empty((len(sources), most_nearest), np.uint32)
    guides = np.empty((len(sources), most_guides), np.uint32)
    weights = np.empty(guides.shape, np.float32)

    offsets, sample = sampled(view.neighbours.gather(sources, MOST_NEIGHBOURS), MOST_NEIGHBOURS)
    for run, onward in view.neighbours.in_runs(sample, room, tuning.HUB_DEGREE, offsets):
        own_offsets = offsets[run.start : run.stop + 1] - offsets[run.start]
        scratch = walks.new_scratch(
            longest_walk(own_offsets, onward, tuning.HUB_DEGREE), len(view.degrees.code)
        )
        walks.take_two_steps(
            sources[run],
            (own_offsets, sample[offsets[run.start] : offsets[run.stop]]),
            onward,
            tuning.HUB_DEGREE,
            view.degrees,
            barred._replace(rows=some_of(barred.rows, run)),
            by_cosine,
            scratch,
            nearest[run],
            guides[run],
            weights[run],
        )
        del onward
    return nearest, guides, weights


def _leaders(tables: Tables, sources: Longs, side: int, leaders_side: int, listed: int) -> Iterator[Links]:
    """Those of each source's main community, and half of those of its second."""
    main, second = np.empty((2, len(sources)), np.int64)
    find_main_channels(tables.p.gather(sources), tables.sizes[tables.facing(side)], main, second)
    wanted = int(listed / tuning.LISTED_FOR_A_LEADER)
    for channels, most in ((main, wanted), (second, wanted // 2)):
        leaders = tables.leaders[leaders_side].gather(np.maximum(channels, 0))
        lengths = np.minimum(lengths_of(leaders), most) * (channels != NO_CHANNEL)
        yield sampled(leaders._replace(stop=leaders.start + lengths))


def _heads(rows: Indices, lengths: Longs) -> Links:
    """For each source, that many of the first rows."""
    return sampled(Lists(np.zeros(len(lengths), np.int64), np.minimum(lengths, len(rows)), rows))


def _distinct_pairs(found: list[Links]) -> tuple[Longs, Longs]:
    keys = np.concatenate([owners_of(offsets) << 32 | rows for offsets, rows in found])
    keys.sort()
    is_new = np.ones(len(keys), np.bool_)
    is_new[1:] = keys[1:] != keys[:-1]
    keys = keys[is_new]
    return keys >> 32, keys & 0xFFFFFFFF


def _open_pairs(tables: Tables, wish: Wish, found: list[Links], barred: Lists, targets: Targets) -> Pairs:
    owners, rows = _distinct_pairs(found)
    is_open = ~are_listed(barred, owners, rows) & (rows != tables.itself(wish.sources)[owners])
    if len(targets.bits):
        is_open &= targets.allow(rows)
    return Pairs(wish.side, wish.sources, owners[is_open], rows[is_open])
