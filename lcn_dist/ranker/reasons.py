"""Why the ranker gives a pair its probability: what raised the odds, and through which nodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lcn_dist import tuning
from lcn_dist.kernels.arrays import Doubles, Longs, Singles
from lcn_dist.kernels.ranker import affinity, paths
from lcn_dist.kernels.ranker.lists import WHOLE
from lcn_dist.ranker import features
from lcn_dist.ranker.features import Pairs, describe, room_for_lists
from lcn_dist.ranker.lists import are_listed, owners_of, sampled
from lcn_dist.ranker.network import Network
from lcn_dist.ranker.tables import Tables, View

STEPS = ("degrees", "communities", "paths", "reply")
"""The evidence, in the order in which it is added. Only a directed graph has the last."""
_EXPECTED_EDGES = 1e-13, 10.0
"""The least and the most for a pair, so that no step has odds of zero or infinity."""


class Routes(NamedTuple):
    """The `total` routes between two nodes. Those that weigh most have their middle `rows` listed."""

    total: int
    rows: Longs
    shares: Doubles
    """Of the weight of all the routes."""


class Reasons(NamedTuple):
    probabilities: Doubles
    """After each of STEPS. The last is the pair's."""
    is_known: bool
    neighbours: Routes
    paths: Routes


def find_reasons(open_tables: Callable[[], Tables], network: Network, most: int, pair: Longs) -> Reasons:
    tables = open_tables()
    source = pair[:1]
    target = pair[1:]
    described = describe(tables, Pairs(0, source, np.zeros(1, np.int64), target))
    is_known = are_listed(tables.view.neighbours.gather(source), np.zeros(1, np.int64), target)[0]

    if tables.undirected:
        neighbours = _shared_neighbours(tables.undirected, source, tables.itself(target), most)
    else:
        neighbours = _shared_neighbours(tables.view, source, target, most)
    return Reasons(
        _step_by_step(tables, network, described[0]),
        bool(is_known),
        neighbours,
        _paths_of_three(tables, source, target, most),
    )


def _step_by_step(tables: Tables, network: Network, described: Singles) -> Doubles:
    """The first two steps are models of their own: the network cannot be told that paths are unknown."""
    of_paths = described[features.PATHS :].astype(np.float64)
    degrees = np.maximum(of_paths[[paths.DEGREE, paths.END_FEATURES + paths.DEGREE]], 1)
    by_chance = degrees.prod() / tables.degree_sum

    of_p = described[features.AFFINITY :].astype(np.float64)
    by_p = of_p[affinity.MEETINGS] + of_p[affinity.FIRST_BACKGROUND] * of_p[affinity.SECOND_BACKGROUND]
    # A row is empty without its node's only edge, and p then adds nothing to the degrees.
    counts = np.clip([by_chance, by_p or by_chance], *_EXPECTED_EDGES)

    rows = np.tile(described, (1 + tables.names.directed, 1))
    if tables.names.directed:
        rows[0, features.REPLY] = 0
    return np.concatenate([-np.expm1(-counts), network.probabilities(rows)])


def _neighbours_of(view: View, row: Longs, most: int = WHOLE) -> Longs:
    return sampled(view.neighbours.gather(row, most), most)[1].astype(np.int64)


def _shared_neighbours(view: View, source: Longs, target: Longs, most: int) -> Routes:
    """Each weighs one over its degree."""
    shared = np.intersect1d(_neighbours_of(view, source), _neighbours_of(view, target), assume_unique=True)
    return _heaviest(shared[:, None], view.degrees.inverse[view.degrees.code[shared]], most)


def _paths_of_three(tables: Tables, source: Longs, target: Longs, most: int) -> Routes:
    """Those that the ranker follows. Each weighs one over the root of its middle nodes' degrees."""
    view = tables.view

    def middles(end: Longs, other: Longs) -> Longs:
        sample = _neighbours_of(view, end, paths.MOST_NEIGHBOURS)
        is_hub = view.degrees.packed[view.degrees.code[sample]] == 0
        return sample.compress((sample != other) & ~is_hub)

    firsts = middles(source, target)
    seconds = middles(target, source)
    found = [np.empty((0, 2), np.int64)]
    for run, onward in view.neighbours.in_runs(firsts, room_for_lists(tables), tuning.HUB_DEGREE):
        offsets, reached = sampled(onward)
        arrives = np.isin(reached, seconds)
        found.append(np.column_stack([firsts[run][owners_of(offsets)[arrives]], reached[arrives]]))

    rows = np.concatenate(found)
    return _heaviest(rows, view.degrees.inverse_root[view.degrees.code[rows]].prod(axis=1), most)


def _heaviest(rows: Longs, weights: Singles, most: int) -> Routes:
    order = np.argsort(-weights, kind="stable")[:most]
    return Routes(len(rows), rows[order], weights[order] / weights.sum(dtype=np.float64))
