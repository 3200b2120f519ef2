"""The tree of communities, its default scale, and its cuts."""

import warnings

import networkx
import numpy as np
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist.fitting.start.partition import state
from lcn_dist.kernels.search.arrays import Rule
from lcn_dist.storage.location import Location
from tests.commands import lcn as run
from tests.fitting.start.test_partition import GROUP, chosen_alone, planted, search_graph_of, state_of

SMALL = np.arange(720) // 20
MEDIUM = SMALL // 4
LARGE = MEDIUM // 3


def drawn(chance, seed=0):
    upper = np.triu(np.random.default_rng(seed).random(chance.shape) < chance, 1)
    return sp.csr_array(upper | upper.T)


def together(group):
    return group[:, None] == group


def nested_graph():
    chances = [0.6, 0.06, 0.008]
    return drawn(np.select([together(SMALL), together(MEDIUM), together(LARGE)], chances, 0.0005))


def fit(graph, channels=None, **options):
    return lcn.fit(graph, channels, ranker=False, smooth_width=0, **options)


def sets_of(listing):
    return {frozenset(nodes) for _, nodes in listing.query("channel >= 0").groupby("channel").node}


def planted_sets(group):
    return {frozenset(np.flatnonzero(group == each)) for each in np.unique(group)}


def misplaced(listing, group):
    """The share of memberships that are not in their community's commonest group."""
    groups = listing.assign(group=group[listing.node]).groupby("channel").group
    return 1 - groups.agg(lambda each: each.value_counts().max()).sum() / len(listing)


@pytest.fixture(scope="module")
def nested(tmp_path_factory):
    return fit(nested_graph(), out=tmp_path_factory.mktemp("nested") / "run")


@pytest.mark.parametrize("fences", [[], [0, 4, 6, 12]])
def test_each_move_raises_modularity_most_within_its_fence(tmp_path, fences):
    adjacency = planted()
    graph = networkx.from_numpy_array(adjacency)
    labels = np.where(np.arange(300) % 3, GROUP, np.arange(300) % 7).astype(np.uint32)
    rule = Rule(1.5 / adjacency.sum(), np.array(fences, np.int64))

    place = Location.of(tmp_path)
    with state_of(search_graph_of(adjacency, place), place, threads=1) as rows:
        chosen = chosen_alone(rows, labels, rule)

    def modularity_if(node, part):
        moved = np.where(np.arange(300) == node, part, labels)
        return networkx.community.modularity(graph, planted_sets(moved), resolution=1.5)

    ranges = [range(4), range(6, 12)] if fences else [range(12)]
    assert (chosen != labels).sum() > 10
    for node in range(0, 300, 15):
        allowed = next((each for each in ranges if labels[node] in each), ())
        options = {labels[node], *(part for part in labels[adjacency[node] > 0] if part in allowed)}
        assert chosen[node] in options
        best = max(modularity_if(node, part) for part in options)
        assert modularity_if(node, chosen[node]) == pytest.approx(best)


def test_the_tree_has_every_planted_scale_and_they_nest(nested):
    tree = nested.tree.set_index("communities")
    assert tree.index[tree["default"]].tolist() == [36]
    for group in (SMALL, MEDIUM, LARGE):
        listing = nested.communities(scale=int(tree.scale[group.max() + 1]))
        assert sets_of(listing) == planted_sets(group)

    graph = networkx.from_scipy_sparse_array(nested_graph())
    coarser = np.full(720, -1)
    for scale in nested.tree.itertuples():
        listing = nested.communities(scale=scale.scale)
        assert scale.modularity == pytest.approx(networkx.community.modularity(graph, sets_of(listing)))
        np.testing.assert_array_equal(scale.sizes, np.bincount(listing.channel))
        np.testing.assert_array_equal(scale.parents[listing.channel], coarser)
        coarser = listing.channel.to_numpy()


@pytest.mark.parametrize(
    ("groups", "size", "inside", "between"),
    [(3, 800, 8, 0.3), (2, 150, 45, 15), (2, 1000, 30, 12)],
    ids=["large and sparse", "dense", "large and faint"],
)
def test_groups_that_the_map_equation_misses_are_the_default(groups, size, inside, between):
    group = np.arange(groups * size) // size
    graph = drawn(np.where(together(group), inside / size, between / (len(group) - size)))
    model = fit(graph)
    assert (model.channels, model.info()["evidence"]) == (groups, "clear")
    assert misplaced(model.communities().query("channel >= 0"), group) < 0.02


@pytest.mark.parametrize("groups", [1, 2, 5, 9, 20, 36, 50])
def test_a_cut_has_as_many_communities_as_were_asked_for(nested, groups):
    listing = nested.communities(groups=groups)
    assert listing.node.tolist() == list(range(720))
    assert sorted(set(listing.channel)) == list(range(groups))
    assert listing.channel.value_counts().min() > 1

    same = together(listing.channel.to_numpy())
    np.testing.assert_array_equal(listing.connections, (nested_graph().toarray() & same).sum(axis=1))
    if groups == 9:
        assert sets_of(listing) == planted_sets(MEDIUM)


def test_a_cut_leaves_out_only_what_is_not_connected_to_it():
    graph = networkx.from_scipy_sparse_array(nested_graph())
    networkx.add_path(graph, [0, *range(720, 750)])
    graph.add_edges_from([(800, 801), (802, 803), (803, 804)])
    graph.add_node(900)

    listing = fit(graph).communities(groups=3)
    assert set(listing.query("channel < 0").node) == {800, 801, 802, 803, 804, 900}


@pytest.mark.parametrize("kind", ["directed", "two_mode"])
def test_graphs_of_two_sides_have_a_tree(kind):
    edges = np.argwhere(nested_graph().toarray())
    # As a sender, 720 shares no receiver with any other node. Only 721 as a sender connects it.
    model = fit([*edges.tolist(), [720, 721], [721, 0]], **{kind: True})
    listing = model.communities(groups=3)

    assert misplaced(listing.query("node < 720"), LARGE) == 0
    assert (listing.query("node == 720").channel.max() >= 0) == (kind == "directed")


def test_a_given_k_starts_from_the_cut():
    listing = fit(nested_graph(), 3).communities()
    assert (listing.channel >= 0).all()
    assert misplaced(listing, LARGE) < 0.02


@pytest.mark.slow
def test_the_tree_and_its_cuts_have_the_same_bits_on_workers(nested, client, tmp_path, monkeypatch):
    expected = nested.communities(groups=40)
    monkeypatch.setattr(state, "SMALL_WORK", 0)
    model = fit(nested_graph(), out=tmp_path / "run", client=client)

    assert model.tree.to_json() == nested.tree.to_json()
    assert model.communities(groups=40, client=client).equals(expected)
    assert not list(tmp_path.glob("run/inputs/cut-*"))


def test_weak_evidence_gives_the_communities_and_says_so(tmp_path):
    triangles = [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (3, 5)]
    with pytest.warns(lcn.LcnWarning, match="evidence for the communities is weak"):
        listing = fit(triangles, out=tmp_path / "run").communities()

    assert sets_of(listing) == {frozenset({0, 1, 2}), frozenset({3, 4, 5})}
    assert run("info", tmp_path / "run", "--json").json["evidence"] == "weak"


@pytest.mark.parametrize("degree", [3, 30])
def test_hubs_alone_are_no_communities(degree):
    generator = np.random.default_rng(degree)
    activity = 1 + generator.pareto(1.5, 2000)
    edges = generator.choice(2000, (1000 * degree, 2), p=activity / activity.sum())
    with pytest.warns(lcn.LcnWarning, match="no more community structure"):
        model = fit(edges[edges[:, 0] != edges[:, 1]])
    assert not model.tree["default"].any()


def test_heavy_overlap_makes_few_spurious_communities(tmp_path):
    lcn.simulate_communities(tmp_path / "graph", nodes=6000, overlap=0.5, memberships=3, noise=0.1)
    scores = fit(tmp_path / "graph").score_communities(tmp_path / "graph")
    assert min(scores["truth_f1"], scores["channel_f1"]) > 0.85


def test_no_community_has_one_member():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lcn.LcnWarning)
        model = lcn.fit(networkx.barabasi_albert_graph(300, 2, seed=0), 150, ranker=False)
        assert 1 not in model.channel_table().members.tolist()
        assert model.communities().query("channel >= 0").channel.value_counts().min() > 1


def test_the_command_cuts_a_run_and_lists_its_scales(nested):
    table = run("communities", nested.path, "--groups", 3, "--table", "--json").json
    assert table["channels"] == 3
    assert "36 communities, evidence" in run("info", nested.path).out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": 0}, "is 0. Give a whole number of 1 or more"),
        ({"groups": 500}, "breaks into only"),
        ({"scale": 40}, "is 40. Give a whole number from 0"),
        ({"groups": 3, "min_connections": 2}, "Give one"),
    ],
)
def test_a_cut_that_cannot_be_made_is_refused(nested, options, message):
    with pytest.raises(lcn.InputError, match=message):
        nested.communities(**options)


def test_a_run_without_a_search_says_that_it_has_no_tree():
    with pytest.raises(lcn.InputError, match="has no tree of communities"):
        fit(nested_graph(), 3, search=False, max_iter=1).communities(groups=2)


@pytest.mark.parametrize("weights", [None, "weight"])
def test_a_tiny_graph_keeps_groups_that_the_evidence_cannot_settle(weights):
    edges = networkx.to_pandas_edgelist(networkx.les_miserables_graph())
    model = lcn.fit(edges, columns=["source", "target"], weights=weights, levels=1)
    channel = model.communities(hard=True).set_index("node").channel

    # The bishop's household, the trial, the gang, the students and Fantine's friends.
    assert channel[["Myriel", "Judge", "Babet", "Enjolras", "Dahlia"]].nunique() == 5
