import networkx
import numpy as np
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist import tuning
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.start.partition import merging, moves, state
from lcn_dist.fitting.start.partition.graphs import SearchGraph
from lcn_dist.fitting.start.partition.mover import MAP_EQUATION
from lcn_dist.fitting.start.partition.moves import renumbered
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import PairLists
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


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """A partition state that hands out tasks and files, as for a large graph."""
    monkeypatch.setattr(state, "SMALL_WORK", 0)
    adjacency, place = planted(), Location.of(tmp_path)
    graph = search_graph_of(adjacency, place)
    with open_runtime(threads=2) as runtime, state.open_state(graph, runtime, place / "scratch") as rows:
        yield adjacency, rows


def test_each_move_is_the_one_that_shortens_the_description_most(opened):
    adjacency, rows = opened
    labels = np.where(np.arange(300) % 3, GROUP, np.arange(300) % 7).astype(np.uint32)
    moves.set_labels(rows, labels)
    cuts, blocks, chosen = int(rows.parts.sums[1::2].sum()), range(len(rows.work)), labels.copy()
    for group in range(tuning.MOVING_GROUPS):
        listed = moves._choose_moves(MAP_EQUATION, cuts, np.uint64(5), group, rows.view, blocks)
        chosen[listed[::2]] = listed[1::2]
    assert 50 < (chosen != labels).sum() < 150

    def length_if(node, part):
        return description_length(adjacency, np.where(np.arange(300) == node, part, labels))

    for node in range(0, 300, 10):
        options = {labels[node], *labels[adjacency[node] > 0]}
        assert length_if(node, chosen[node]) == pytest.approx(
            min(length_if(node, part) for part in options), abs=1e-5
        )


def test_sums_stay_exact_through_simultaneous_moves_and_merges(opened):
    adjacency, rows = opened
    moves.set_labels(rows, np.arange(300, dtype=np.uint32))
    assert moves.play_round(rows, MAP_EQUATION, np.uint64(1)) > 100
    labels = rows.labels()
    np.testing.assert_array_equal(rows.parts.sums.reshape(-1, 2), volumes_and_cuts(adjacency, labels, 300))

    labels = renumbered(labels)
    moves.set_labels(rows, labels)
    parts = int(labels.max()) + 1
    with state.open_state(merging.merge_parts(rows, parts), rows.runtime, rows.scratch) as merged:
        moves.set_labels(merged, np.arange(parts, dtype=np.uint32))
        assert moves.play_round(merged, MAP_EQUATION, np.uint64(2)) > 10
        expected = volumes_and_cuts(adjacency, merged.labels()[labels], parts)
        np.testing.assert_array_equal(merged.parts.sums.reshape(-1, 2), expected)


@pytest.mark.parametrize("link_bytes", [160, 2**12, 2**30])
def test_a_merged_graph_is_the_same_however_its_tasks_are_cut(tmp_path, monkeypatch, link_bytes):
    monkeypatch.setattr(merging, "_LINK_BYTES", link_bytes)
    rng, place = np.random.default_rng(0), Location.of(tmp_path)
    nodes, parts = 100_000, 80_000
    ends = rng.integers(nodes, size=(2, 500_000))
    upper = sp.triu(sp.coo_array((np.ones(500_000), tuple(ends)), (nodes, nodes)), 1).tocsr() > 0
    adjacency = sp.csr_array(upper + upper.T, dtype=int)
    graph = search_graph_of(adjacency, place)
    labels = (rng.permutation(nodes) % parts).astype(np.uint32)
    with (
        open_runtime(threads=2, memory_limit="2GiB") as runtime,
        state.open_state(graph, runtime, place / "scratch") as rows,
    ):
        moves.set_labels(rows, labels)
        merged = merging.merge_parts(rows, parts)
    blocks = [merged.read(block) for block in range(len(merged.links))]
    assert len(blocks) > 4
    member = sp.csr_array((np.ones(nodes, int), labels, np.arange(nodes + 1)))
    expected = member.T @ adjacency @ member
    np.testing.assert_array_equal(np.concatenate([each.volumes for each in blocks]), expected.sum(axis=1))
    expected.setdiag(0)
    found = [sp.csr_array((b.weights, b.neighbours, b.offsets), (len(b.volumes), parts)) for b in blocks]
    assert not (sp.vstack(found) != expected).nnz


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
