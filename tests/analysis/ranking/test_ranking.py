import tracemalloc

import networkx
import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.analysis.ranking import heuristics
from lcn_dist.analysis.ranking.calibration import calibration, total
from lcn_dist.analysis.ranking.heuristics import heuristic_targets
from lcn_dist.analysis.ranking.trial import Trial
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.queries.partners import NO_ROW
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.runtime.threads import ThreadRuntime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import PairLists, undirected_keys
from tests.graphs_on_disk import adjacency, edge_chances
from tests.ranking_oracle import heuristic_scores


def with_budget(budget):
    return type("Limited", (ThreadRuntime,), {"task_budget": budget})(1, 2**30)


def hiding(network, folder, count):
    """The graph as a fit sees it, and the hidden edges."""
    lcn.import_graph(network, folder / "graph")
    graph = GraphStore.open(Location.of(folder / "graph"))
    hidden = np.random.default_rng(0).permutation(np.array(network.edges))[:count]
    unknown = PairLists.create(Location.of(folder / "hidden"), graph.starts, undirected_keys(hidden))
    return TrainingGraph(graph, unknown, False), hidden


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """With hubs, small components, and a node that has fewer targets than a list has places."""
    network = networkx.powerlaw_cluster_graph(500, 3, 0.4, seed=0)
    network.add_edges_from((7, node) for node in range(8, 500))
    network.add_edges_from([(500, 501), (501, 502), (503, 504)])
    training, hidden = hiding(network, folder := tmp_path_factory.mktemp("mixed"), 3)
    known = adjacency(folder / "graph")
    known[*hidden.T] = known[*hidden.T[::-1]] = False
    assert training.blocks > 1
    return training, known, np.flatnonzero(known.any(axis=1))


def test_heuristics_match_brute_force(mixed):
    training, known, sources = mixed
    found = heuristic_targets(training, sources, 20, with_budget(2**28))
    assert (found["popularity"][7] == NO_ROW).any()
    for name, scores in heuristic_scores(known).items():
        best = -np.sort(-scores[sources])[:, :20]
        chosen = np.where(found[name] == NO_ROW, -1, scores[sources[:, None], found[name] % len(known)])
        np.testing.assert_allclose(chosen, best, rtol=1e-12, err_msg=name)
        assert all(len(set(row)) == len(row) for row in (row[row != NO_ROW] for row in found[name]))


def test_no_cut_of_the_work_changes_a_list(mixed, client, monkeypatch):
    training, _, sources = mixed
    sources = sources[::21]
    expected = heuristic_targets(training, sources, 20, with_budget(2**28))
    with open_runtime(client=client) as cluster:
        np.testing.assert_equal(heuristic_targets(training, sources, 20, cluster), expected)
    monkeypatch.setattr(heuristics, "_CHUNK_VISITS", 50)
    for budget in (400_000, 1000):
        np.testing.assert_equal(heuristic_targets(training, sources, 20, with_budget(budget)), expected)


@pytest.mark.slow
def test_the_neighbours_of_a_hub_stay_within_memory(tmp_path):
    """Each reaches every node in two steps, and one such walk does not fit."""
    network = networkx.cycle_graph(150_000)
    network.add_edges_from((0, node) for node in range(2, 150_000))
    training, sources = hiding(network, tmp_path, 0)[0], np.arange(1000, 1012)
    expected = heuristic_targets(training, sources, 20, with_budget(2**30))
    tracemalloc.start()
    found = heuristic_targets(training, sources, 20, with_budget(budget := 12 * 2**20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_equal(found, expected)
    assert peak < budget


@pytest.fixture(scope="module")
def thinned(tmp_path_factory):
    """A graph of a known p, less a share of its edges, and the model that describes what is left."""
    random, nodes, share = np.random.default_rng(0), 900, 0.03
    p = np.zeros((nodes, 20))
    p[np.arange(nodes), random.integers(20, size=nodes)] = random.uniform(0.1, 0.9, nodes)
    edges = np.argwhere(np.triu(random.random((nodes, nodes)) < edge_chances(p)))
    hidden, kept = np.split(random.permutation(edges), [int(share * len(edges))])
    p *= np.sqrt(1 - share)
    model = lcn.fit(kept, 20, method="em", init=p, max_iter=0, nodes=range(nodes), threads=1)
    return model, hidden, kept


def calibrated(model, hidden, seed=0):
    runtime = with_budget(2**28)
    trial = Trial.draw(model._known_edges(), np.sort(undirected_keys(hidden)), 5, seed, runtime)
    with model._links.predictor_on(runtime, trial.training, uses_ranker=False) as predictor:
        return calibration(trial, predictor, trial.recommended(predictor, trial.sources))


@pytest.mark.slow
def test_calibration_matches_brute_force(thinned):
    model, hidden, kept = thinned
    found, chances = calibrated(model, hidden), edge_chances(model.to_sparse().toarray())
    is_hidden, unlinked = np.zeros_like(chances, bool), np.triu(np.ones_like(chances, bool), 1)
    is_hidden[*hidden.T] = is_hidden[*hidden.T[::-1]] = True
    unlinked[*kept.T] = False
    odds = len(hidden) / len(kept) * chances / (1 - chances)
    listed = model.recommend(top=5)[["source", "target"]].to_numpy().T
    # All nodes are in the sample, but only some of the pairs.
    for bins, pairs, tolerance in ((found.top, listed, 1e-9), (found.random, np.nonzero(unlinked), 0.3)):
        assert len(bins) > 2
        for low, high, *figures in [*bins, total(bins)]:
            inside = (low <= chances[*pairs]) & (chances[*pairs] < high)
            expected = inside.sum(), *(each[*pairs][inside].mean() for each in (odds / (1 + odds), is_hidden))
            assert figures == pytest.approx(expected, rel=tolerance)
        assert total(bins).predicted == pytest.approx(total(bins).observed, rel=0.2)


def test_sampling_the_sources_does_not_bias_the_calibration(thinned, monkeypatch):
    model, hidden, _ = thinned
    whole = total(calibrated(model, hidden).top)
    for module in ("trial", "calibration"):
        monkeypatch.setattr(f"lcn_dist.analysis.ranking.{module}.MOST_SOURCES", 150)
    sampled = np.array([total(calibrated(model, hidden, seed).top) for seed in range(4)])
    assert sampled.std(axis=0)[-1] > 0
    assert sampled.mean(axis=0) == pytest.approx(whole, rel=0.1)
