"""The numbers that describe a pair to the network. They depend on the pair alone, and not on who asks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.kernels.arrays import Longs, Singles
from lcn_dist.kernels.ranker import affinity, marks, paths
from lcn_dist.kernels.ranker.network import LANES
from lcn_dist.ranker.lists import are_listed, lengths_of, longest_walk, sampled, some_of
from lcn_dist.ranker.tables import Tables, View

# The first column of each group of features. The last two are only for a directed graph.
AFFINITY = 0
PATHS = AFFINITY + affinity.FEATURES
UNDIRECTED_PATHS = PATHS + paths.FEATURES
DIRECTIONS = UNDIRECTED_PATHS + paths.FEATURES

REPLY, SENDER_RECEIVES, RECEIVER_SENDS, SENDER_REPLIES, RECEIVER_IS_ANSWERED = range(
    DIRECTIONS, DIRECTIONS + 5
)

_BYTES_BESIDE_FEATURES = 160
"""For each pair: its rows, the places of its lists, and the copies that sorting makes."""
_PAIRS_SHARE, _LISTS_SHARE = 0.45, 0.25
"""Of a batch's memory. Up to two sets of lists are at hand beside the pairs."""


class Pairs(NamedTuple):
    """Pairs of rows, grouped by their sources, which are all on one `side`."""

    side: int
    sources: Longs
    owners: Longs
    """Each pair's place in `sources`, in rising order."""
    targets: Longs

    def some(self, span: slice) -> "Pairs":
        owners = self.owners[span]
        sources = self.sources[owners[0] : owners[-1] + 1]
        return Pairs(self.side, sources, owners - owners[0], self.targets[span])


def _first_of_marks(directed: bool) -> int:
    """The features of any marks follow all others."""
    return RECEIVER_IS_ANSWERED + 1 if directed else UNDIRECTED_PATHS


def count_inputs(directed: bool, mark_count: int) -> int:
    """The features are padded with zeros to whole vectors, with room for one constant input at the end."""
    features = _first_of_marks(directed) + marks.FEATURES * mark_count
    return (features // LANES + 1) * LANES


def most_pairs(tables: Tables) -> int:
    """That one thread may describe at once."""
    pair_bytes = 4 * count_inputs(tables.names.directed, tables.view.mark_count) + _BYTES_BESIDE_FEATURES
    return max(int(_PAIRS_SHARE * tables.batch_bytes) // pair_bytes, 1)


def room_for_lists(tables: Tables) -> int:
    return int(_LISTS_SHARE * tables.batch_bytes)


def describe(tables: Tables, pairs: Pairs, *, same_side: bool = False) -> Singles:
    """A row of features for each pair, as if it had no edge. `same_side` is for nodes that are compared."""
    inputs = count_inputs(tables.names.directed, tables.view.mark_count)
    features = np.zeros((len(pairs.targets), inputs), np.float32)
    one_side = same_side or not tables.names.has_sides
    rules = paths.Rules(one_side, one_side, pairs.side == 0)
    room = room_for_lists(tables)

    mark_column = _first_of_marks(tables.names.directed) - PATHS
    findings = _describe_paths(tables.view, pairs, rules, room, PATHS, features, mark_column)
    target_side = pairs.side if same_side else tables.facing(pairs.side)
    _describe_affinity(tables, pairs, target_side, findings, features)
    if tables.undirected and not same_side:
        _describe_directions(tables, tables.undirected, pairs, features)
    return features


def _describe_paths(
    view: View,
    pairs: Pairs,
    rules: paths.Rules,
    room: int,
    column: int,
    features: Singles,
    mark_column: int = 0,
) -> NDArray[np.uint8]:
    findings = np.empty(len(pairs.targets), np.uint8)
    table = view.neighbours
    room //= 1 + bool(view.marks)
    for run, neighbours in table.in_runs(pairs.sources, room // 4):
        offsets, sample = sampled(neighbours, paths.MOST_NEIGHBOURS)

        for part, onward in table.in_runs(sample, 3 * room // 4, tuning.HUB_DEGREE, offsets):
            first_source = run.start + part.start
            stop_source = run.start + part.stop
            own_offsets = offsets[part.start : part.stop + 1] - offsets[part.start]
            own_sample = own_offsets, sample[offsets[part.start] : offsets[part.stop]]
            rows = pairs.sources[first_source:stop_source]
            sources = paths.Sources(rows, some_of(neighbours, part), own_sample, onward)

            source_marks = view.marks_of(rows)
            visits = longest_walk(own_offsets, onward, tuning.HUB_DEGREE)
            scratch = paths.new_scratch(visits, len(view.degrees.code))
            first, stop = np.searchsorted(pairs.owners, [first_source, stop_source]).tolist()

            for some, theirs in table.in_runs(pairs.targets[first:stop], room):
                span = slice(first + some.start, first + some.stop)
                targets = paths.Targets(pairs.owners[span] - first_source, pairs.targets[span], theirs)
                marked = marks.Marks(view.mark_count, mark_column, source_marks, view.marks_of(targets.row))
                paths.describe_paths(
                    sources,
                    targets,
                    marked,
                    view.degrees,
                    rules,
                    scratch,
                    column,
                    features[span],
                    findings[span],
                )
                del targets, theirs, marked  # The next run needs their room.
            del sources, onward
    return findings


def _describe_affinity(
    tables: Tables, pairs: Pairs, target_side: int, findings: NDArray[np.uint8], features: Singles
) -> None:
    source_is_first = findings & paths.SOURCE_IS_FIRST > 0
    first_degrees = features[:, PATHS + paths.DEGREE]
    second_degrees = features[:, PATHS + paths.END_FEATURES + paths.DEGREE]
    source_degrees = np.where(source_is_first, first_degrees, second_degrees)
    target_degrees = np.where(source_is_first, second_degrees, first_degrees)
    source_states = _states(source_degrees, findings & paths.SOURCE_LISTS_TARGET > 0)
    target_states = _states(target_degrees, findings & paths.TARGET_LISTS_SOURCE > 0)

    source_rows = tables.p.gather(pairs.sources)
    main = np.empty((2, len(findings)), np.int64)
    values = np.empty((2, tuning.RANKER_ROW_ENTRIES + 1), np.float32)
    shared = np.empty(2 * values.shape[1], np.int64)
    source_sizes = tables.sizes[tables.facing(pairs.side)]
    target_sizes = tables.sizes[tables.facing(target_side)]
    for run, rows in tables.p.in_runs(pairs.targets, 2 * room_for_lists(tables)):
        own_rows = some_of(source_rows, pairs.owners[run])
        sources = affinity.Ends(own_rows, source_states[run], source_sizes, main[0, run], values[0])
        targets = affinity.Ends(rows, target_states[run], target_sizes, main[1, run], values[1])
        affinity.describe_affinity(sources, targets, source_is_first[run], shared, AFFINITY, features[run])
        del targets, rows

    features[:, AFFINITY + affinity.NEARNESS] = _nearness(tables, main)


def _states(degrees: Singles, has_edge: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """What hiding the pair's edge does to an end, given the degree that it is left with."""
    hidden = np.where(degrees > 0, affinity.LOSES_AN_EDGE, affinity.LOSES_ITS_ONLY_EDGE)
    return np.where(has_edge, hidden, affinity.UNCHANGED).astype(np.uint8)


def _nearness(tables: Tables, main: Longs) -> Singles:
    """How much the two ends' main communities, and those beside them, have in common."""
    nearness = np.empty(main.shape[1], np.float32)
    channels = np.maximum(main, 0).T.ravel()
    groups = np.arange(0, len(channels) + 1, 2)
    for run, rows in tables.near.in_runs(channels, room_for_lists(tables), groups=groups):
        affinity.multiply_rows(rows, nearness[run])
    nearness[main.min(axis=0) == affinity.NO_CHANNEL] = 0
    return nearness


def _describe_directions(tables: Tables, undirected: View, pairs: Pairs, features: Singles) -> None:
    """The paths that ignore directions, any opposite edge, and how often each end's edges are returned."""
    opposite_sources = tables.itself(pairs.sources)
    opposite_targets = tables.itself(pairs.targets)
    source_sends = pairs.side == 0
    nodes = (
        pairs._replace(targets=opposite_targets) if source_sends else pairs._replace(sources=opposite_sources)
    )
    room = room_for_lists(tables)
    _describe_paths(
        undirected, nodes, paths.Rules(True, False, source_sends), room, UNDIRECTED_PATHS, features
    )

    source_replies, source_others = _opposite_edges(tables, opposite_sources[pairs.owners], opposite_targets)
    target_replies, target_others = _opposite_edges(tables, opposite_targets, opposite_sources[pairs.owners])
    features[:, REPLY] = source_replies | target_replies
    features[:, SENDER_RECEIVES] = source_others if source_sends else target_others
    features[:, RECEIVER_SENDS] = target_others if source_sends else source_others

    def mutual_edges(end: int, opposite: int) -> Singles:
        one_way = features[:, PATHS + end + paths.DEGREE]
        either_way = features[:, UNDIRECTED_PATHS + end + paths.DEGREE]
        return one_way + features[:, opposite] - either_way

    features[:, SENDER_REPLIES] = mutual_edges(0, SENDER_RECEIVES) / (features[:, SENDER_RECEIVES] + 1)
    answered = mutual_edges(paths.END_FEATURES, RECEIVER_SENDS)
    features[:, RECEIVER_IS_ANSWERED] = answered / (features[:, RECEIVER_SENDS] + 1)


def _opposite_edges(tables: Tables, rows: Longs, partners: Longs) -> tuple[NDArray[np.bool_], Longs]:
    """Whether each row has an edge to its partner, and how many other edges it has."""
    linked = np.empty(len(rows), np.bool_)
    lengths = np.empty(len(rows), np.int64)
    for run, lists in tables.view.neighbours.in_runs(rows, room_for_lists(tables)):
        linked[run] = are_listed(lists, np.arange(run.stop - run.start), partners[run])
        lengths[run] = lengths_of(lists)
    return linked, lengths - linked
