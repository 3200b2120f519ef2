"""What a task does with a trained ranker: score given pairs, or find some sources' best targets."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lcn_dist import tuning
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.kernels.queries.partners import NO_ROW, Best, in_order, offer_pairs
from lcn_dist.kernels.ranker import affinity, paths
from lcn_dist.ranker import features
from lcn_dist.ranker.features import Pairs, describe, most_pairs, room_for_lists
from lcn_dist.ranker.lists import distinct_and_places, merged, some_of
from lcn_dist.ranker.network import Network
from lcn_dist.ranker.shortlist import Wish, every_pair, shortlist, shortlist_of_similar, usual_length
from lcn_dist.ranker.tables import Tables
from lcn_dist.ranker.targets import Targets
from lcn_dist.runtime.base import Runtime

TABLES_SHARE = 0.8
"""Of a query's memory, for the tables and their batches. Its pairs and its results have the rest."""
_PAIR_BYTES = 128
_FEWEST_PAIRS = 2**10

Score = Callable[[Pairs], Doubles]


def probabilities(tables: Tables, network: Network, pairs: Pairs) -> Doubles:
    return _in_batches(tables, lambda some: network.probabilities(describe(tables, some)), pairs)


def pairs_a_task(runtime: Runtime) -> int:
    return int((1 - TABLES_SHARE) * runtime.task_budget) // _PAIR_BYTES


def score_in_tasks(
    open_tables: Callable[[], Tables], network: Network, ends: Longs, runtime: Runtime
) -> Doubles:
    size = min(pairs_a_task(runtime), max(-(-len(ends) // runtime.slots), _FEWEST_PAIRS))
    batches = [ends[start : start + size] for start in range(0, len(ends), size)]
    scores = runtime.map(partial(score_pairs, open_tables, network), batches, "Scoring pairs")
    return np.concatenate([np.empty(0), *scores])


def score_pairs(open_tables: Callable[[], Tables], network: Network, ends: Longs) -> Doubles:
    """For M x 2 rows in any order. Walks start from the column that has fewer distinct rows."""
    tables = open_tables()
    ends = ends.astype(np.int64)
    groupings = [distinct_and_places(ends[:, column]) for column in (0, 1)]
    column = int(len(groupings[1][0]) < len(groupings[0][0]))
    sources, owners = groupings[column]
    order = np.argsort(owners, kind="stable")
    side = column if tables.names.has_sides else 0

    scores = np.empty(len(ends))
    scores[order] = probabilities(
        tables, network, Pairs(side, sources, owners[order], ends[order, 1 - column])
    )
    return scores


def best_targets(tables: Tables, network: Network, wish: Wish, targets: Targets) -> Best:
    """Each source's likeliest targets, the best first."""
    if len(targets) <= max(tuning.MOST_SCORED_WHOLE, usual_length(wish.top, False)):
        choose, length = every_pair, len(targets)
    else:
        choose, length = shortlist, usual_length(wish.top, tables.names.directed)

    best = _no_lists_yet(len(wish.sources), wish.top)
    for batch in _batches(len(wish.sources), most_pairs(tables) // max(length, 1)):
        for run, known in tables.view.neighbours.in_runs(wish.sources[batch], room_for_lists(tables) // 2):
            span = slice(batch.start + run.start, batch.start + run.stop)
            excluded = wish.excluded and some_of(wish.excluded, span)
            if tables.seen and not wish.keep_known:
                seen = tables.seen.gather(wish.sources[span])
                excluded = merged(excluded, seen) if excluded else seen
            pairs = choose(
                tables, wish._replace(sources=wish.sources[span], excluded=excluded), known, targets
            )
            offer_pairs(best, span.start + pairs.owners, pairs.targets, probabilities(tables, network, pairs))
    return in_order([best], wish.top)


def most_similar(tables: Tables, side: int, sources: Longs, top: int) -> Best:
    """The nodes of their own side that are most like the sources, the best first."""
    best = _no_lists_yet(len(sources), top)
    for batch in _batches(len(sources), most_pairs(tables) // usual_length(top, False)):
        pairs = shortlist_of_similar(tables, side, sources[batch], top)
        scores = _in_batches(tables, lambda some: _similarities(tables, some), pairs)
        offer_pairs(best, batch.start + pairs.owners, pairs.targets, scores)
    return in_order([best], top)


def _similarities(tables: Tables, pairs: Pairs) -> Doubles:
    described = describe(tables, pairs, same_side=True).astype(np.float64)
    of_paths = described[:, features.PATHS :]
    degrees = of_paths[:, paths.DEGREE] * of_paths[:, paths.END_FEATURES + paths.DEGREE]
    of_neighbours = of_paths[:, paths.SHARED] / np.sqrt(np.maximum(degrees, 1))
    of_rows = described[:, features.AFFINITY + affinity.COSINE]

    weight = tuning.NEIGHBOURS_IN_SIMILARITY
    return np.asarray(weight * of_neighbours + (1 - weight) * of_rows)


def _no_lists_yet(sources: int, top: int) -> Best:
    return Best(np.full((sources, top), -1.0), np.full((sources, top), NO_ROW, np.uint32))


def _batches(count: int, most: int) -> Iterator[slice]:
    """Of about equal size."""
    batches = -(-count // max(most, 1))
    for batch in range(batches):
        yield slice(count * batch // batches, count * (batch + 1) // batches)


def _in_batches(tables: Tables, score: Score, pairs: Pairs) -> Doubles:
    scores = np.empty(len(pairs.targets))
    for batch in _batches(len(scores), most_pairs(tables)):
        scores[batch] = score(pairs.some(batch))
    return scores
