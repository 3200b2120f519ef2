"""A weighted fit, against brute force and against what weights should mean."""

import networkx as nx
import numpy as np
import pandas
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist import tuning
from lcn_dist.fitting.order import permutation
from lcn_dist.fitting.start.partition import state
from tests import oracles
from tests.measured_graphs import GROUP, KINDS, expected_pairs, grouped_events
from tests.oracles import bits, dense_p, ranker_bits

NODES = 300
EVENTS = grouped_events()[["source", "target", "weight"]]


@pytest.fixture(scope="module")
def weights():
    linked = np.triu(oracles.matrix_of(NODES, oracles.planted_edges(NODES, 8, 40)))
    upper = linked * np.random.default_rng(0).lognormal(size=linked.shape).astype(np.float32)
    return (upper + upper.T).astype(np.float64)


@pytest.mark.parametrize(("sweep", "search", "panels"), [(1, True, 1), (3, True, 3), (7, False, 1)])
def test_a_sweep_and_the_likelihood_match_brute_force(random_start, weights, sweep, search, panels):
    unknown = np.random.default_rng(0).integers(NODES, size=(500, 2))
    options = {"weights": True, "unknown": unknown, "width": 6, "smooth_width": 0, "tol": 0, "rtol": 0}
    before, after = (
        lcn.fit(sp.csr_array(weights), 8, max_iter=sweeps, panels=panels, **options)
        for sweeps in (sweep - 1, sweep)
    )
    is_edge, is_non_edge = oracles.masks(sp.csr_array(weights), unknown)
    edges = is_edge * oracles.intensities(weights)
    non_edges = (is_edge | is_non_edge) - edges

    expected = oracles.fast_step(dense_p(before), edges, non_edges, width=6, search=search)
    assert np.mean(~np.isclose(dense_p(after), expected, rtol=2e-3, atol=0)) < 1e-3
    log_likelihood = oracles.log_likelihood(dense_p(before), edges, non_edges)
    assert before.log_likelihood() == pytest.approx(log_likelihood, rel=1e-6)
    assert after.history["log_likelihood"].iloc[-1] == pytest.approx(log_likelihood, rel=2e-3)


def test_connections_and_strengths_count_each_edge_by_its_intensity(weights):
    # Members' connections are counted before smoothing.
    model = lcn.fit(weights, weights=True, levels=1, smooth_width=0)
    p, edges = dense_p(model), oracles.intensities(weights)
    connections = (p * ((edges / -np.expm1(oracles.log_no_edge(p))) @ p))[:, :-1]
    np.testing.assert_allclose(model.expected_connections().toarray(), connections, rtol=1e-4)

    members = model.communities().query("channel >= 0")
    shares = connections[members.node, members.channel] / edges.sum(axis=1)[members.node]
    np.testing.assert_allclose(members.strength, shares, rtol=1e-4)


@pytest.mark.slow
def test_units_do_not_matter_and_equal_weights_are_no_weights():
    table = EVENTS.assign(weight=np.ceil(EVENTS.weight)).query("weight > 0")
    model = lcn.fit(table, weights="weight")
    for other in (
        lcn.fit(table.assign(weight=table.weight * 3.7e-11), weights="weight"),
        lcn.fit(table, counts=3),
    ):
        assert (bits(other), ranker_bits(other)) == (bits(model), ranker_bits(model))

    once = np.unique(np.sort(table[["source", "target"]]), axis=0)
    equal, plain = lcn.fit(np.column_stack([once, np.full(len(once), 7)]), weights=3), lcn.fit(once)
    assert (bits(equal), ranker_bits(equal)) == (bits(plain), ranker_bits(plain))
    assert bits(plain) != bits(model)


def complete(kind, shift, nodes=120):
    """Every pair is listed, and those within one of four groups weigh more by `shift`."""
    pairs = np.argwhere(np.ones((nodes, nodes)))
    pairs = pairs[pairs[:, 0] < pairs[:, 1]] if kind == "undirected" else pairs
    together = pairs[:, 0] % 4 == pairs[:, 1] % 4
    return np.column_stack([pairs, np.random.default_rng(0).normal(3 + shift * together, 0.5)])


@pytest.mark.parametrize("kind", KINDS)
def test_groups_that_lie_only_in_the_weights_are_found_and_none_are_made_up(kind):
    model = lcn.fit(complete(kind, 0.7), weights=3, levels=1, **KINDS[kind])
    found = model.communities().groupby("channel").node.agg(set)
    assert sorted(found, key=min) == [set(range(group, 120, 4)) for group in range(4)]
    assert model.communities(groups=4).groupby("channel").node.agg(set).tolist() == found.tolist()

    with pytest.warns(lcn.LcnWarning, match="no more community structure"):
        lcn.fit(complete(kind, 0), weights=3, levels=1, **KINDS[kind])


def test_a_community_of_light_edges_is_found_among_heavy_ones():
    table = EVENTS.query("weight > 0")
    is_light = (table.source < GROUP) | (table.target < GROUP)
    model = lcn.fit(
        table.assign(weight=table.weight * np.where(is_light, 0.01, 1)), weights="weight", levels=1
    )
    assert (
        set(range(GROUP))
        in model.communities().query("channel >= 0").groupby("channel").node.agg(set).tolist()
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_seen_pair_is_never_recommended(kind, tmp_path):
    model = lcn.fit(EVENTS, out=tmp_path / "run", weights="weight", **KINDS[kind])
    _, seen = expected_pairs(EVENTS.assign(time=0), kind)
    seen |= {pair[::-1] for pair in seen if kind == "undirected"}

    def pairs_of(lists):
        return set(zip(lists.source, lists.target, strict=True))

    for asked in (model, lcn.load(model.path, in_memory=True)):
        for ranker in (True, False):
            assert not pairs_of(asked.recommend(top=GROUP, ranker=ranker)) & seen
            assert pairs_of(asked.recommend(top=GROUP, ranker=ranker, keep_known=True)) & seen

    new = pandas.DataFrame({"source": 999, "target": range(8), "weight": [5] * 6 + [-1] * 2})
    offered = set(model.embed(new, weights="weight").recommend(top=GROUP - 8).target)
    assert len(offered & set(range(GROUP))) > 15
    assert not offered & {6, 7}


def test_a_new_node_joins_the_group_of_its_heavy_edges():
    model = lcn.fit(EVENTS, weights="weight")
    for heavy in (0, 1):
        rows = [(999, group * GROUP + n, 20 if group == heavy else 0.1) for group in (0, 1) for n in range(5)]
        new = model.embed(rows, weights=3)
        assert (new.recommend(top=5).target // GROUP == heavy).all()
        assert new.to_sparse().argmax() == model.to_sparse()[[heavy * GROUP]].argmax()


@pytest.mark.slow
def test_the_order_of_the_rows_and_a_continued_trial_keep_weights_on_their_edges(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_EDGES_OF_A_FRESH_TRIAL", 0)
    options = {"weights": "weight", "holdout": 100, "max_iter": 5}
    plain = lcn.fit(EVENTS, **options)
    monkeypatch.setattr(permutation, "LEAST_ORDERED_ROWS", 0)
    ordered = lcn.fit(EVENTS, **options)
    assert (bits(ordered), ranker_bits(ordered)) == (bits(plain), ranker_bits(plain))


@pytest.mark.slow
def test_a_cluster_and_a_stop_change_no_bit(client, tmp_path, monkeypatch):
    table, options = grouped_events(), {"weights": "weight", "times": "time", "two_mode": True}
    expected = lcn.fit(table, threads=1, **options)

    def stop(sweep):
        if sweep.sweep == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(state, "SMALL_WORK", 5000)
    with pytest.raises(lcn.Interrupted):
        lcn.fit(table, out=tmp_path / "run", client=client, callback=stop, **options)
    model = lcn.resume(tmp_path / "run", client=client)
    assert (bits(model), ranker_bits(model)) == (bits(expected), ranker_bits(expected))
    assert model.recommend(client=client).equals(expected.recommend())


def test_the_dense_methods_say_that_they_leave_weights_out():
    with pytest.warns(lcn.LcnWarning, match="em leaves out the weights"):
        lcn.fit(EVENTS, 2, method="em", weights="weight", max_iter=1)


def test_an_exported_graph_has_its_weights(tmp_path):
    lcn.fit(EVENTS, weights="weight", levels=1).export(tmp_path / "graph.graphml")
    graph = nx.read_graphml(tmp_path / "graph.graphml")
    edges, _ = expected_pairs(EVENTS.assign(time=0), "undirected")
    assert graph.size("weight") == pytest.approx(sum(weight for weight, _ in edges.values()))


def test_a_new_nodes_table_is_read_as_the_graphs_was():
    model = lcn.fit(grouped_events(groups=3), weights="weight", min_weight=0.7, levels=1)
    rows = [(999, node, 0.7) for node in range(5)] + [(999, node, 0.6) for node in range(GROUP, GROUP + 15)]
    table = pandas.DataFrame(rows, columns=["source", "target", "weight"]).astype({"weight": "float32"})
    assert (model.embed(table).recommend(top=4).target < GROUP).all()
