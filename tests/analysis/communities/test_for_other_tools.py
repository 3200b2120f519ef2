"""Hard partitions, strengths, stability and enrichment."""

import io
import itertools
import re
from pathlib import Path

import igraph
import networkx
import numpy as np
import pandas
import pytest
from scipy import stats

import lcn_dist as lcn
from tests.commands import lcn as run
from tests.small_models import cliques


@pytest.fixture(scope="module")
def network():
    """Four groups, a node in two of them, a tail and an isolated node."""
    network = networkx.planted_partition_graph(4, 40, 0.4, 0.01, seed=0)
    network.add_edges_from((0, node) for node in range(20, 60))
    networkx.add_path(network, [100, 160, 161, 162])
    network.add_node(163)
    return network


@pytest.fixture(scope="module")
def model(network):
    return lcn.fit(network, levels=1)


def test_strength_is_the_share_of_a_nodes_edges(model, network):
    for found in (model.communities(), model.communities(groups=2)):
        assert list(found) == ["node", "channel", "p", "connections", "strength"]
        degrees = found.node.map(dict(network.degree)).clip(lower=1)
        np.testing.assert_allclose(found.strength, found.connections / degrees)
        assert found.strength.between(0, 1).all()


@pytest.mark.slow
def test_strength_goes_by_counts_if_the_fit_did():
    edges = pandas.DataFrame([(a, b, 5) for a, b in itertools.combinations(range(4), 2)], columns=list("abn"))
    model = lcn.fit(edges, 1, method="bkn", columns="a,b", counts="n", max_iter=3)
    found = model.communities()
    np.testing.assert_allclose(found[["connections", "strength"]], [[15, 1]] * 4)


def test_memberships_are_a_truth_with_or_without_strength(model, tmp_path):
    found = model.communities()
    for table in (found, found.drop(columns="strength")):
        table.to_csv(tmp_path / "members.tsv", sep="\t", index=False)
        assert model.score_communities(tmp_path / "members.tsv")["nmi"] == pytest.approx(1)


def test_hard_keeps_the_strongest_and_places_every_connected_node(model):
    soft = model.communities(min_connections=2.5).query("channel >= 0")
    assert soft.node.duplicated().any()
    assert 162 not in soft.node.to_numpy()

    hard = model.communities(hard=True, min_connections=2.5).set_index("node", drop=False)
    assert hard.node.tolist() == list(range(164))
    strongest = soft.loc[soft.groupby("node").connections.idxmax()]
    np.testing.assert_array_equal(hard.loc[strongest.node], strongest)
    assert hard.channel[162] == hard.channel[100]
    assert hard.node[hard.channel == -1].tolist() == [163]
    assert model.channel_table(hard=True).members.sum() == 163


@pytest.mark.parametrize("groups", [None, 2])
def test_networkx_and_igraph_take_a_hard_partition(model, network, groups):
    """These are the lines of the manual."""
    hard = model.communities(hard=True, groups=groups).set_index("node").channel

    sets = [set(nodes) for nodes in hard.groupby(hard).groups.values()]
    g = igraph.Graph.from_networkx(network, vertex_attr_hashable="name")
    clustering = igraph.VertexClustering(g, (hard[g.vs["name"]] + 1).tolist())

    assert networkx.community.modularity(network, sets) == pytest.approx(clustering.modularity)
    assert clustering.modularity > 0.3
    assert len(sets) == 1 + (groups or 4)


def test_a_directed_node_gets_one_community():
    network = networkx.planted_partition_graph(3, 30, 0.4, 0.01, seed=0, directed=True)
    network.add_edges_from([(90, 0), (40, 91)])
    model = lcn.fit(network, directed=True, levels=1)
    for groups in (None, 3):
        hard = model.communities(hard=True, groups=groups)
        assert sorted(hard.node) == list(range(92))
        found = sorted(sorted(nodes) for _, nodes in hard.groupby("channel").node)
        assert found == [[*range(30), 90], [*range(30, 60), 91], [*range(60, 90)]]


def test_a_hard_community_is_not_left_with_one_member():
    hard = cliques([range(6), [4, 5, 6]]).communities(hard=True, min_connections=0.1)
    assert hard.channel.tolist() == [0] * 7


def test_enrichment_agrees_with_scipy(model):
    random = np.random.default_rng(0)
    nodes = np.arange(164)
    labels = pandas.DataFrame(
        {
            "club": np.where(random.random(164) < 0.35, nodes // 40, random.integers(5, size=164)),
            "noise": random.integers(6, size=164),
            "year": np.where(nodes < 30, 0, random.integers(3, size=164)),
        }
    ).astype(str)
    labels.loc[::7, "year"] = None

    tests = {}
    for channel, members in model.communities().query("channel >= 0").groupby("channel").node:
        for column in labels:
            known = labels[column].dropna()
            for value in known.unique():
                counts = pandas.crosstab(known.index.isin(members), known == value)
                tests[channel, f"{column}={value}"] = stats.fisher_exact(counts, "greater").pvalue
    q_values = stats.false_discovery_control(list(tests.values()))
    expected = {test: f"{q:.2g}" for test, q in zip(tests, q_values, strict=True) if q <= 0.05}
    assert 3 < len(expected) < sum(p <= 0.05 for p in tests.values())

    found = {}
    for channel, text in enumerate(model.channel_table(labels=labels).enriched):
        found |= {(channel, label): q for label, q in re.findall(r"(\S+) \(\d+ of \d+, q=(.*?)\)", text)}
    assert found == expected


def test_a_directed_node_is_tested_once():
    network = networkx.planted_partition_graph(2, 20, 0.6, 0.0, seed=0, directed=True)
    table = lcn.fit(network, directed=True, levels=1).channel_table(labels={n: n // 20 for n in network})
    q = 2 * stats.hypergeom.sf(19, 40, 20, 20)
    assert {text.partition(" ")[2] for text in table.enriched} == {f"(20 of 20, q={q:.2g})"}


@pytest.mark.parametrize("place", ["threads", pytest.param("cluster", marks=pytest.mark.slow)])
def test_stability_is_the_mean_jaccard_with_other_seeds(place, request):
    placement = {"client": request.getfixturevalue("client")} if place == "cluster" else {"threads": 1}
    ring = networkx.watts_strogatz_graph(120, 8, 0.05, seed=0)
    hidden = list(ring.edges)[::25]
    own, *others = (lcn.fit(ring, levels=1, seed=seed, unknown=hidden) for seed in (3, 4, 5))

    def sets(model):
        return model.communities().query("channel >= 0").groupby("channel").node.agg(set)

    best = [[max(len(a & b) / len(a | b) for b in theirs) for a in sets(own)] for theirs in map(sets, others)]
    before = set(Path(own.path).rglob("*"))
    found = own.channel_table(stability=2, **placement).stability.dropna()
    np.testing.assert_allclose(found, np.mean(best, axis=0))
    assert found.min() < 0.95
    assert set(Path(own.path).rglob("*")) == before


@pytest.mark.slow
def test_stability_of_groups_scales_and_a_fit_with_labels(network):
    model = lcn.fit(network, levels=1, holdout=20, labels={node: node // 40 for node in range(0, 160, 2)})
    for choice in ({}, {"groups": 4}, {"scale": int(model.tree.default.argmax())}):
        table = model.channel_table(stability=1, **choice)
        assert table.query("members > 20").stability.min() > 0.9


def test_the_command(model, tmp_path):
    (labels := tmp_path / "labels.csv").write_text(
        "node,=x\n" + "".join(f"{n},{n // 40}\n" for n in range(160))
    )
    printed = run("communities", model.path, "--table", "--hard", "--stability", 1, "--labels", labels).out
    table = pandas.read_csv(io.StringIO(printed))
    assert list(table)[-2:] == ["stability", "enriched"]
    assert table.enriched.str.startswith("'=x=").all()

    for arguments, message in [
        (["--stability", 2], "Add --table"),
        (["--labels", labels], "Add --table"),
        (["--table", "--stability", 0], "--stability is 0"),
    ]:
        status, _, err = run("communities", model.path, *arguments)
        assert status == 2
        assert message in err
