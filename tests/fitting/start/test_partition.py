import pickle
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from operator import attrgetter

import networkx
import numpy as np
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist import tuning
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.start.partition import merging, moves, replica, state
from lcn_dist.fitting.start.partition.graphs import SearchGraph
from lcn_dist.fitting.start.partition.labels import Labels
from lcn_dist.fitting.start.partition.mover import MAP_EQUATION, NO_FENCES, Coarsening
from lcn_dist.kernels.search.choosing import Turn
from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import PairLists
from lcn_dist.storage.spilled_array import SpilledArray
from tests import oracles
from tests.commands import lcn as run

GROUP = np.arange(300) // 25


def planted(inside=0.4, outside=0.01, group=GROUP, seed=0):
    chance = np.where(group[:, None] == group, inside, outside)
    upper = np.triu(np.random.default_rng(seed).random(chance.shape) < chance, 1)
    return (upper | upper.T).astype(int)


def found_sets(model):
    return {
        frozenset(nodes) for _, nodes in model.communities().query("channel >= 0").groupby("channel").node
    }


def volumes_and_cuts(adjacency, labels, parts):
    member = np.eye(parts, dtype=int)[labels]
    between = member.T @ adjacency @ member
    return np.column_stack([between.sum(axis=1), between.sum(axis=1) - between.diagonal()])


def description_length(adjacency, labels):
    """The entropies of the index and of each part, weighted by their use."""

    def weighted_entropy(rates):
        rates = rates[rates > 0]
        return -(rates * np.log(rates / rates.sum())).sum()

    cuts, degrees = volumes_and_cuts(adjacency, labels, labels.max() + 1)[:, 1], adjacency.sum(axis=1)
    within = (weighted_entropy(np.append(degrees[labels == part], cuts[part])) for part in np.unique(labels))
    return weighted_entropy(cuts) + sum(within)


def search_graph_of(adjacency, place):
    lcn.import_graph(sp.csr_array(adjacency), (place / "graph").url)
    graph = GraphStore.open(place / "graph")
    return SearchGraph.of(TrainingGraph(graph, PairLists(place, graph.starts, (0,) * graph.blocks), False))


@contextmanager
def state_of(graph, place, **placement):
    with (
        open_runtime(**placement) as runtime,
        closing(state.PartitionState(graph, runtime, place / "scratch")) as rows,
    ):
        yield rows


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """A partition state that hands out tasks, as for a large graph."""
    monkeypatch.setattr(state, "SMALL_WORK", 0)
    adjacency, place = planted(), Location.of(tmp_path)
    with state_of(search_graph_of(adjacency, place), place, threads=2) as rows:
        yield adjacency, rows


def given(rows, labels):
    moves.set_labels(rows, Labels.of(labels, rows.folder))


def labels_in(replica):
    return replica.parts.labels.copy()


def chosen_alone(rows, labels, rule, visits_all=True, has_moved=()):
    """Where each node would go if it were the only one to move."""
    chosen = labels.copy()
    for turn in range(tuning.TURNS):
        given(rows, labels)
        moved = SpilledArray.of(np.isin(np.arange(len(labels)), has_moved), None)
        rows.apply(partial(replica.recall_movers, moved))
        rows.exchange(partial(moves._take_turn, rule, Turn(np.uint64(5), turn, visits_all)))
        after = rows.ask(labels_in)
        assert not ((after != labels) & (chosen != labels)).any()
        chosen = np.where(after != labels, after, chosen)
    return chosen


SCATTERED = np.where(np.arange(300) % 3, GROUP, np.arange(300) % 7).astype(np.uint32)


def test_each_move_is_the_one_that_shortens_the_description_most(opened):
    adjacency, rows = opened
    labels = SCATTERED
    chosen = chosen_alone(rows, labels, MAP_EQUATION)
    assert 50 < (chosen != labels).sum() < 150

    def length_if(node, part):
        return description_length(adjacency, np.where(np.arange(300) == node, part, labels))

    for node in range(0, 300, 10):
        options = {labels[node], *labels[adjacency[node] > 0]}
        assert length_if(node, chosen[node]) == pytest.approx(
            min(length_if(node, part) for part in options), abs=1e-5
        )


def test_later_rounds_visit_only_the_nodes_whose_neighbours_moved(opened):
    adjacency, rows = opened
    has_moved = np.arange(0, 300, 8)
    is_stirred = adjacency[:, has_moved].sum(axis=1) > tuning.STIRRING_SHARE * adjacency.sum(axis=1)
    wanted = chosen_alone(rows, SCATTERED, MAP_EQUATION)
    assert min(((wanted != SCATTERED) & each).sum() for each in (is_stirred, ~is_stirred)) > 10

    chosen = chosen_alone(rows, SCATTERED, MAP_EQUATION, False, has_moved)
    np.testing.assert_array_equal(chosen, np.where(is_stirred, wanted, SCATTERED))


def test_sums_are_exact_after_simultaneous_moves_and_merges(opened):
    adjacency, rows = opened
    given(rows, np.arange(300))
    assert moves.play_round(rows, MAP_EQUATION, np.uint64(1), True) > 100
    expected = volumes_and_cuts(adjacency, rows.ask(labels_in), 300)
    np.testing.assert_array_equal(moves.read_sums(rows), expected)
    np.testing.assert_array_equal(rows.view.replica().parts.totals, expected.sum(axis=0))

    fine = moves.close_gaps(rows, NO_FENCES)
    labels = fine.labels.read()
    np.testing.assert_array_equal(fine.read_sums(), volumes_and_cuts(adjacency, labels, labels.max() + 1))

    with closing(Coarsening(rows)) as coarse:
        moves.set_labels(coarse.state, coarse.each_alone())
        assert moves.play_round(coarse.state, MAP_EQUATION, np.uint64(2), True) > 10
        expected = volumes_and_cuts(adjacency, coarse.state.ask(labels_in)[labels], fine.parts)
        np.testing.assert_array_equal(moves.read_sums(coarse.state), expected)


@pytest.fixture(scope="module")
def large_random(tmp_path_factory):
    ends = np.random.default_rng(0).integers(100_000, size=(2, 500_000))
    upper = sp.triu(sp.coo_array((np.ones(500_000), tuple(ends)), (100_000, 100_000)), 1).tocsr() > 0
    adjacency = sp.csr_array(upper + upper.T, dtype=int)
    return adjacency, search_graph_of(adjacency, Location.of(tmp_path_factory.mktemp("random")))


@pytest.mark.parametrize("weight_type", [np.uint32, pytest.param(np.int64, marks=pytest.mark.slow)])
def test_a_merged_graph_is_the_same_however_it_is_cut(large_random, tmp_path, monkeypatch, weight_type):
    adjacency, graph = large_random
    nodes, parts = graph.nodes, 80_000
    labels = np.random.default_rng(0).permutation(nodes) % parts
    member = sp.csr_array((np.ones(nodes, int), labels, np.arange(nodes + 1)))
    expected = member.T @ adjacency @ member
    volumes = expected.sum(axis=1)
    expected.setdiag(0)

    in_order = set()
    for threads, copies, limit in ((1, 1, "2GiB"), (2, 2**7, "2GiB"), (2, 2**20, "512MiB")):
        monkeypatch.setattr(merging, "LINK_COPIES", copies)
        typed = replace(graph, weight_type=weight_type)
        with state_of(typed, Location.of(tmp_path), threads=threads, memory_limit=limit) as rows:
            given(rows, labels)
            merged = merging.merge_parts(rows)
        blocks = [merged.read(block) for block in range(len(merged.links))]
        assert len(blocks) > 4
        in_order.add(b"".join(each.neighbours.tobytes() for each in blocks))

        np.testing.assert_array_equal(np.concatenate([each.volumes for each in blocks]), volumes)
        found = [sp.csr_array((b.weights, b.neighbours, b.offsets), (len(b.volumes), parts)) for b in blocks]
        assert not (sp.vstack(found) != expected).nnz
        assert sum(merged.links) == np.count_nonzero(expected.data)
    assert len(in_order) == 1


@pytest.mark.parametrize("weight_type", [np.uint32, pytest.param(np.int64, marks=pytest.mark.slow)])
def test_workers_pass_on_their_moves_without_the_driver(large_random, tmp_path, client, weight_type):
    graph = replace(large_random[1], weight_type=weight_type)

    def seen_in(rows):
        return rows.ask(attrgetter("parts.labels")), moves.read_sums(rows)

    def after_a_round(rows):
        moves.set_labels(rows, Labels.alone(graph.nodes, rows.folder))
        moves.play_round(rows, MAP_EQUATION, np.uint64(1), True)
        return seen_in(rows)

    with state_of(graph, Location.of(tmp_path), threads=1) as rows:
        expected = after_a_round(rows)
    with state_of(graph, Location.of(tmp_path), client=client) as rows:
        np.testing.assert_equal(after_a_round(rows), expected)
        assert worker_cache.find(rows.view.name) is None
        assert len(pickle.dumps(rows.view)) < graph.nodes / 4

        # A worker that joins now finds everything in the store.
        client.run(worker_cache.drop_everything)
        np.testing.assert_equal(seen_in(rows), expected)

        # One that has kept up needs nothing from there.
        rows.exchange(partial(moves._take_turn, MAP_EQUATION, Turn(np.uint64(2), 0, True)))
        assert len(set(rows.view.journal[-1].addresses)) == 2
        rows.view.journal[-1].post.folder.remove()
        assert (seen_in(rows)[0] != expected[0]).sum() > 1000


def test_the_fit_finds_the_groups_and_says_how_many(tmp_path):
    np.savetxt(tmp_path / "edges.txt", np.argwhere(np.triu(planted())), "%d")
    result = run("fit", tmp_path / "edges.txt", "--levels", 1, "-o", tmp_path / "run", "--json")
    assert (result.json["channels"], "12 communities" in result.err) == (12, True)
    assert found_sets(lcn.load(tmp_path / "run")) == {
        frozenset(np.flatnonzero(g == GROUP)) for g in range(12)
    }
    assert run("plan", tmp_path / "edges.txt", "--levels", 1, "--json").json["channels"] == 12
    assert (
        "channels automatic, not 12"
        in run("fit", tmp_path / "edges.txt", "-k", 12, "-o", tmp_path / "run").err
    )
    assert lcn.fit(tmp_path / "edges.txt", method="bkn", max_iter=1).channels == 12


@pytest.mark.parametrize("channels", [5, 12, 100])
def test_a_given_k_is_kept(channels):
    assert lcn.fit(sp.csr_array(planted()), channels, max_iter=12).to_sparse().shape == (300, channels)


@pytest.mark.parametrize("degree", [4, 8, 40])
def test_a_random_graph_has_no_communities(degree):
    with pytest.warns(lcn.LcnWarning, match="no more community structure"):
        model = lcn.fit(networkx.gnm_random_graph(1500, 750 * degree, seed=degree), levels=1)
    assert set(model.communities().channel) == {-1}


def test_stray_edges_make_no_member_but_overlaps_and_leaves_do():
    group = np.arange(1000) // 25
    edges = np.argwhere(np.triu(planted(0.4, 0.002, group))).tolist()
    leaf, hub, drifter = 1000, 1001, 1002
    edges += [(leaf, 0), (leaf, 1)]
    edges += [(hub, node) for node in (*range(45), *range(50, 1000, 25))]
    edges += [(drifter, node) for node in range(3, 300, 25)]
    members = lcn.fit(edges, levels=1).communities().groupby("node").channel.agg(set)
    assert (members[leaf], members[hub], members[drifter]) == (members[2], members[2] | members[30], {-1})
    assert (members[:1000].map(len) == 1).mean() > 0.99


def test_a_lean_sweep_drops_what_brute_force_calls_stray():
    adjacency = planted(0.4, 0.02)
    before, after = (
        oracles.dense_p(lcn.fit(sp.csr_array(adjacency), levels=1, smooth_width=0, max_iter=n))
        for n in (2, 3)
    )
    edges = adjacency > 0
    connections = (before * oracles.gains(before, edges, ~edges & ~np.eye(300, dtype=bool))[0])[:, :-1]
    share = before[:, :-1].sum(axis=0) ** 2 / adjacency.sum()
    chance, best = adjacency.sum(axis=1)[:, None] * share, connections.max(axis=1, keepdims=True)
    evidence = connections * np.log(np.maximum(connections / chance, 1)) - connections + chance
    beats = (connections > chance) & (evidence > -np.log(share))
    kept = (connections > 0.2) & ((connections == best) | (connections > np.maximum(2.2, 0.4 * best)) | beats)
    assert ((connections > 0.2) & ~kept).sum() > 50
    np.testing.assert_array_equal(after[:, :-1] > 0, kept)


def test_a_hard_simulated_graph(tmp_path):
    lcn.simulate_communities(tmp_path / "graph", nodes=10_000)
    scores = lcn.fit(tmp_path / "graph", levels=1, smooth_width=0).score_communities(tmp_path / "graph")
    assert min(scores["truth_f1"], scores["channel_f1"]) > 0.93
