from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.levels import sample, weights
from lcn_dist.fitting.stages import start
from lcn_dist.fitting.withheld import withheld_draw
from lcn_dist.runtime.placement import open_runtime
from tests import oracles
from tests.fitting.start.test_partition import planted

NODES = 300


@pytest.fixture(scope="module")
def adjacency():
    """Groups within groups."""
    return planted(0.5, 0.003, np.arange(NODES) // 10) | planted(0.08, 0, np.arange(NODES) // 100, seed=1)


@pytest.fixture(scope="module")
def model(adjacency):
    return lcn.fit(sp.csr_array(adjacency), levels=5)


@pytest.fixture(scope="module")
def inner(model):
    graph = model._run.open_graph()
    return TrainingGraph(graph, model._run.pairs("unknown"), False, None, withheld_draw(0.1, 0))


def dense(training):
    blocks = [training.read(block).edges for block in range(training.blocks)]
    return sp.vstack(
        [sp.csr_array((np.ones(len(j)), j, o), (len(o) - 1, NODES)) for o, j in blocks]
    ).toarray()


@pytest.mark.slow
def test_the_sample_stands_for_all_non_edges(adjacency, inner):
    model = lcn.fit(sp.csr_array(adjacency), NODES, max_iter=2)
    level = model._parameters
    known = dense(inner)
    assert (known == known.T).all()
    assert 0.08 < 1 - known.sum() / adjacency.sum() < 0.12
    with open_runtime(threads=2) as runtime:
        drawn = [sample.draw_sample(inner, [level], seed, runtime) for seed in range(10)]
    p, non_edges = model.to_sparse().toarray().astype(float), np.triu(adjacency == 0, 1)
    edges, products = drawn[0].edges, p @ p.T
    hidden = products[np.triu(adjacency > known)]
    np.testing.assert_allclose(np.sort(drawn[0].rates[:edges, 0]), np.sort(hidden), rtol=1e-5)
    counts = [each.stands_for[edges:].sum() for each in drawn]
    rates = [(each.stands_for * each.rates[:, 0])[edges:].sum() for each in drawn]
    assert np.mean(counts) == pytest.approx(non_edges.sum(), rel=0.03)
    assert np.mean(rates) == pytest.approx(products[non_edges].sum(), rel=0.05)


def test_the_weights_recover_the_rates_that_made_the_edges():
    random, pairs = np.random.default_rng(0), 60_000
    degrees, rates = random.choice([2, 64], (pairs, 2)), random.exponential(0.1, (pairs, 3)) ** 2 * 5
    true = np.where(degrees[..., None] == 2, [2.0, 0.0, 1.0], [0.5, 0.0, 1.0]).prod(axis=1)
    odds = 0.4 / 0.6 * np.expm1((rates * true).sum(axis=1))
    hidden = random.random(pairs) < odds / (1 + odds)
    order = np.argsort(~hidden)
    found = weights.fit_weights(
        sample.Sample(hidden.sum(), 0.4, degrees[order], np.ones(pairs), rates[order], np.full(3, 0.7)), 1
    )
    np.testing.assert_allclose(found.factors(0, 0, np.array([2, 64])), [2, 0.5], rtol=0.15)
    np.testing.assert_allclose(found.factors(0, 2, np.array([2, 64])), [1, 1], rtol=0.15)
    assert found.shares[1] < 0.03


def test_the_levels_are_one_model_of_every_edge(adjacency, model):
    levels = model._run.manifest.levels
    assert len(levels) == 5
    assert model.channels == model.info()["channels"] == sum(level["channels"] for level in levels)
    p, edges = oracles.dense_p(model), adjacency > 0
    none = np.exp([np.log1p(-row * p).sum(axis=1) for row in p])
    assert model.log_likelihood() == pytest.approx(np.triu(np.log(np.where(edges, 1 - none, none)), 1).sum())
    assert sorted(level["kind"] for level in levels) == ["communities"] + ["seeded"] * 4
    assert model.history["sweep"].tolist() == list(range(1, len(model.history) + 1))
    assert model.history["phase"].unique().tolist() == ["fit", "smooth", "level"]


def test_communities_are_those_of_the_single_fit(adjacency, model):
    single = lcn.fit(sp.csr_array(adjacency), levels=1).communities()
    assert model.communities()[["node", "channel"]].equals(single[["node", "channel"]])


def test_there_are_as_many_levels_as_are_asked_for(adjacency):
    planned = [level["channels"] for level in lcn.plan(sp.csr_array(adjacency), levels=8)["levels"]]
    assert len(planned) == 8
    assert len(set(planned[1:])) == 7


def test_a_run_with_levels_is_a_start(adjacency, model):
    warm = lcn.fit(sp.csr_array(adjacency), init=model, levels=2)
    old, new = (set(map(tuple, each.communities()[["node", "channel"]].to_numpy())) for each in (model, warm))
    assert len(old & new) > 0.9 * len(old | new)
    assert len(warm._run.manifest.levels) == 2


@pytest.mark.filterwarnings("ignore::lcn_dist.LcnWarning")
@pytest.mark.parametrize(
    "edges", [[(0, 1)], [(0, leaf) for leaf in range(1, 9)], np.argwhere(np.tri(6, k=-1))]
)
@pytest.mark.parametrize("levels", [None, 3])
def test_tiny_graphs(edges, levels):
    chance = lcn.fit(edges, levels=levels).predict([0], [1])
    assert 0 < chance[0] <= 1


def test_mistakes(adjacency):
    for options, message in (({"levels": 0}, "1 to 8"), ({"levels": 2, "method": "em"}, "one level")):
        with pytest.raises(lcn.InputError, match=message):
            lcn.fit(sp.csr_array(adjacency), **options)


@pytest.mark.slow
def test_the_top_of_the_list_beats_resource_allocation(data):
    pairs = np.unique(np.sort(np.loadtxt(data / "small" / "Power.txt.gz", int)), axis=0)
    hidden, known = np.split(np.random.default_rng(0).permutation(pairs), [len(pairs) // 10])
    nodes = pairs.max() + 1
    graph = sp.csr_array((np.ones(len(known)), known.T), (nodes, nodes))
    graph += graph.T
    shared = (graph @ (graph / np.maximum(graph.sum(axis=1), 1)[:, None]))[*hidden.T]
    listed = set(
        map(tuple, lcn.fit(graph, levels=6).recommend(hidden[:, 0], top=20)[["source", "target"]].to_numpy())
    )
    assert np.mean([tuple(pair) in listed for pair in hidden]) > 1.3 * np.mean(shared > 0)


def test_a_trial_keeps_the_verdict_that_the_graph_has_communities(adjacency, monkeypatch):
    verdicts, find_tree = ["clear", "none"], start.find_tree

    def with_the_next_verdict(mover):
        found = find_tree(mover)
        return found._replace(tree=replace(found.tree, verdict=verdicts.pop(0)), is_rescaled=True)

    monkeypatch.setattr(start, "find_tree", with_the_next_verdict)
    model = lcn.fit(sp.csr_array(adjacency), levels=2)
    assert not verdicts
    assert model.levels.query("default")["share"].item() > 0.1
    assert model.expected_degree().sum() < 2 * adjacency.sum()
