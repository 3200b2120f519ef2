"""GraphML and GEXF, as NetworkX and igraph read them."""

from collections import Counter

import igraph
import networkx
import pandas
import pytest

import lcn_dist as lcn
from lcn_dist.runtime.base import Runtime
from tests.commands import lcn as run
from tests.small_models import AWKWARD, cliques

pytestmark = pytest.mark.filterwarnings("ignore:Could not add vertex ids")


def read_with_igraph(path):
    return igraph.Graph.Read_GraphML(str(path)).to_networkx()


@pytest.fixture(
    params=[("graphml", networkx.read_graphml), ("gexf", networkx.read_gexf), ("graphml", read_with_igraph)],
    ids=["graphml", "gexf", "igraph"],
)
def exported(request, tmp_path):
    ending, read = request.param

    def export(model, **options):
        model.export(out := tmp_path / f"graph.{ending}", **options)
        return read(out)

    return export


@pytest.fixture(scope="module", params=["undirected", "directed", "two_mode"])
def fitted(request):
    """A model and its edges, between names with their sides. The two-mode graph has each name on both."""
    kind = request.param
    network = networkx.planted_partition_graph(4, 50, 0.3, 0.02, seed=0, directed=kind != "undirected")
    options = {} if kind == "undirected" else {kind: True}
    model = lcn.fit(list(network.edges), levels=1, **options)
    assert model._parameters.blocks > 1

    sides = ("first", "second") if kind == "two_mode" else (None, None)
    return model, kind, [tuple(zip(map(str, edge), sides, strict=True)) for edge in network.edges]


def main_communities(model, kind, **options):
    hard = model.communities(hard=True, **options)
    sides = hard.side if kind == "two_mode" else [None] * len(hard)
    return dict(zip(zip(hard.node.astype(str), sides, strict=True), hard.channel, strict=True))


def test_the_graph_comes_back_with_its_memberships(fitted, exported):
    model, kind, edges = fitted
    graph = exported(model)
    graph = networkx.relabel_nodes(
        graph, {n: (data["label"], data.get("side")) for n, data in graph.nodes.items()}
    )

    assert graph.is_directed() == (kind == "directed")
    assert graph.number_of_edges() == len(edges)
    assert all(graph.has_edge(*edge) for edge in edges)
    assert dict(graph.nodes(data="community")) == main_communities(model, kind)

    expected = {node: Counter() for node in graph}
    for row in model.communities().query("channel >= 0").itertuples():
        node = str(row.node), row.side if kind == "two_mode" else None
        expected[node][row.channel] += row.connections / graph.degree[node]
    for node, data in graph.nodes.items():
        listed = (data.get(name, "").split() for name in ("communities", "strengths"))
        strengths = {int(channel): float(strength) for channel, strength in zip(*listed, strict=True)}
        assert strengths == pytest.approx(expected[node], abs=1e-4)
        assert data["strength"] == pytest.approx(expected[node][data["community"]], abs=1e-4)


@pytest.mark.parametrize("groups", [None, 3])
def test_the_graph_of_communities_counts_the_edges(fitted, exported, groups, monkeypatch):
    model, kind, edges = fitted
    main = main_communities(model, kind, groups=groups)
    if groups is None:
        monkeypatch.setattr(Runtime, "budget", 1000)
    graph = exported(model, community_graph=True, groups=groups)
    graph = networkx.relabel_nodes(graph, dict(graph.nodes(data="community")))

    ordered = tuple if kind == "directed" else lambda pair: tuple(sorted(pair))
    found = {ordered((a, b)): weight for a, b, weight in graph.edges(data="weight")}
    found |= {(number, number): inside for number, inside in graph.nodes(data="inner_edges")}
    assert found == Counter(ordered((main[a], main[b])) for a, b in edges)
    assert dict(graph.nodes(data="members")) == Counter(main.values())


def test_names_stay_text(exported):
    names = [*AWKWARD, "a&amp;b]]>", "tab\tand\r\nbreak", "bell\x07\uffff"]
    model = cliques([names[:3], names[3:]])
    shown = {name.replace("\x1b", "\\x1b").replace("\x07\uffff", "\\x07\\uffff") for name in names}
    assert {label for _, label in exported(model).nodes(data="label")} == shown
    leaders = [text for _, text in exported(model, community_graph=True).nodes(data="leaders")]
    assert leaders[0] == "#tag, =1+1, @home"


def test_counts_become_weights(exported):
    edges = pandas.DataFrame({"a": [1, 1, 2], "b": [2, 3, 3], "n": [4, 5, 6]})
    graph = exported(lcn.fit(edges, 1, method="bkn", columns="a,b", counts="n", max_iter=0))
    assert [weight for *_, weight in graph.edges(data="weight")] == [4, 5, 6]


@pytest.mark.slow
def test_a_cluster_writes_the_same_bytes(fitted, client, tmp_path):
    for community_graph in (False, True):
        fitted[0].export(tmp_path / "here.gexf", community_graph=community_graph, threads=1)
        fitted[0].export(tmp_path / "there.gexf", community_graph=community_graph, client=client)
        assert (tmp_path / "here.gexf").read_bytes() == (tmp_path / "there.gexf").read_bytes()


def test_only_an_earlier_export_is_replaced(tmp_path):
    model = cliques([range(4)])
    for flags in ([], ["--community-graph"]):
        assert run("export", model.path, "-o", tmp_path / "ours.graphml", "--json", *flags).json["nodes"] == 4

    networkx.write_graphml(networkx.path_graph(2), tmp_path / "theirs.graphml")
    assert "not an earlier export" in run("export", model.path, "-o", tmp_path / "theirs.graphml").err
    assert (
        "End the name with .graphml" in run("export", model.path, "-o", tmp_path / "p.csv", "--groups", 2).err
    )
