"""Two-mode and directed graphs, against plain Python."""

import json
import random
from collections import Counter
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from lcn_dist.errors import InputError
from lcn_dist.ingest.pipeline.build import build_graph
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from tests.commands import lcn
from tests.ingest.support import contents, expected, sided_contents, store_of

KINDS = ["two_mode", "directed"]


def oracle(kind, rows, counted=False):
    edges = Counter()
    for u, v, *count in rows:
        if kind == "two_mode" or u != v:
            edges[u, v] = edges[u, v] + count[0] if counted else 1
    sources, targets = ({row[end] for row in rows} for end in (0, 1))
    if kind == "directed":
        sources = targets = sources | targets
    return sorted(sources), sorted(targets), dict(edges)


@given(st.sampled_from(KINDS), st.lists(st.tuples(*[st.integers(0, 12)] * 2), max_size=40))
def test_small_graphs(tmp_path_factory, kind, pairs):
    pairs = [(3, 4), *pairs]
    store = store_of(pairs, tmp_path_factory.mktemp("case"), **{kind: True})
    sources, targets, edges = oracle(kind, pairs)
    assert (store.kind, sided_contents(store)) == (kind, (sources, targets, edges))
    summary = store.summary
    assert summary["nodes"] == len(sources) + len(targets) * (kind == "two_mode")
    assert summary["edges"] == len(edges) == len(pairs) - summary["loops"] - summary["repeats"]


@pytest.mark.parametrize(
    ("kind", "source", "target"),
    [("two_mode", int, "n{}".format), ("two_mode", "n{}".format, int), ("directed", int, int)],
)
def test_spilling_changes_nothing(kind, source, target, write, load, request):
    chance = random.Random(3)
    pairs = [(chance.randrange(3000), chance.randrange(2000)) for _ in range(9000)]
    rows = [(source(u), target(v), chance.randint(1, 9)) for u, v in pairs]
    path = write("".join(f"{u} {v} {count}\n" for u, v, count in rows))
    roomy = load(path, counts=3, **{kind: True}).fingerprint
    request.getfixturevalue("cramped")
    store = load(path, counts=3, **{kind: True})
    *names, edges = oracle(kind, rows, counted=True)
    assert (sided_contents(store), store.fingerprint) == ((*names, edges), roomy)
    for side, rows_of_side, own in zip(store.names.sides, store.sides, names, strict=True):
        assert len(side.blocks) > 1
        assert side.read_all().tolist() == own
        assert side.find([*own, "nobody", -5]).tolist() == [*rows_of_side, -1, -1]
    with pytest.raises(TypeError, match="both sides"):
        store.names.find([1])


def test_late_text_changes_only_its_own_side(write, load, cramped):
    pairs = [(i, str(i * 7 % 9001)) for i in range(9000)] + [(3, "last")]
    store = load(write("".join(f"{u} {v}\n" for u, v in pairs)), two_mode=True)
    assert sided_contents(store) == oracle("two_mode", pairs)
    assert store.summary["ids"] == "integer and text"


def test_each_kind_has_its_own_fingerprint_and_version(load, tmp_path):
    found = {}
    for options in ({}, {"two_mode": True}, {"directed": True}):
        fingerprint = load([(1, 2), (2, 1)], **options).fingerprint
        found[fingerprint] = json.loads((tmp_path / "graph.zarr/zarr.json").read_text())["attributes"][
            "version"
        ]
    assert list(found.values()) == [1, 2, 2]


MATRIX = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [0, 0, 0, 0]])
FROM_ZERO = [0, 1, 2], [0, 1, 2, 3], dict.fromkeys([(0, 0), (0, 2), (1, 1), (1, 2)], 1)
FROM_ONE = [1, 2, 3], [1, 2, 3, 4], dict.fromkeys([(1, 1), (1, 3), (2, 2), (2, 3)], 1)
LABELS = "".join(f'{vertex} "{name}"\n' for vertex, name in enumerate("1231234", 1))
DECLARING = {
    "g.npz": (lambda path: sp.save_npz(path, sp.csr_array(MATRIX)), FROM_ZERO),
    "g.mat": (lambda path: scipy.io.savemat(path, {"R": sp.csc_array(MATRIX * 1.0)}), FROM_ZERO),
    "g.mtx": (lambda path: scipy.io.mmwrite(path, sp.coo_array(MATRIX)), FROM_ONE),
    "dense.mtx": (lambda path: scipy.io.mmwrite(path, MATRIX), FROM_ONE),
    "out.g": (lambda path: path.write_text("% bip unweighted\n% 4 3 4\n1 1\n1 3\n2 2\n2 3\n"), FROM_ONE),
    "g.net": (lambda path: path.write_text(f"*Vertices 7 3\n{LABELS}*Edges\n1 4\n6 1\n2 5\n2 6\n"), FROM_ONE),
    "m.net": (
        lambda path: path.write_text(f"*Vertices 7 3\n{LABELS}*Matrix\n1 0 1 0\n0 1 1 0\n0 0 0 0\n"),
        FROM_ONE,
    ),
}


@pytest.mark.parametrize("name", DECLARING)
def test_a_file_that_declares_two_sides_needs_no_flag(name, load, tmp_path):
    save, wanted = DECLARING[name]
    save(tmp_path / name)
    store = load(tmp_path / name)
    assert (store.kind, sided_contents(store), store.summary["warnings"]) == ("two_mode", wanted, [])
    assert (store.summary["nodes"], store.summary["side_nodes"]) == (7, [3, 4])
    assert load(tmp_path / name, two_mode=False).kind == "undirected"
    with pytest.raises(InputError, match="declares two sides"):
        load(tmp_path / name, directed=True)


def test_neo4j_has_two_sides_only_with_two_id_spaces(write, load):
    two = load(write(":TYPE,:END_ID(Film),:START_ID(Person)\nIN,x,ann\nIN,ann,bo\n"))
    assert sided_contents(two) == oracle("two_mode", [("ann", "x"), ("bo", "ann")])
    one = load(write(":START_ID(Person),:END_ID(Person)\n1,2\n"))
    assert (one.kind, "--directed" in one.summary["directions"]) == ("undirected", True)


def test_konect_with_its_columns_given_stays_one_set_of_nodes(write, load):
    store = load(write("% bip unweighted\n1 1\n1 2\n"), columns="1,2")
    assert contents(store) == expected([(1, 2)])
    assert "--two-mode" in store.summary["warnings"][0]


@pytest.mark.parametrize("form", [sp.csr_array, np.asarray, pd.DataFrame])
def test_a_square_matrix_has_its_rows_first(form, load):
    square, nodes = form(np.array([[4, 2, 0], [0, 0, 0], [5, 0, 0]])), [0, 1, 2]
    arcs = {(0, 1): 2, (2, 0): 5}
    assert sided_contents(load(square, directed=True, counts="n")) == (nodes, nodes, arcs)
    assert sided_contents(load(square, two_mode=True, counts="n")) == (nodes, nodes, arcs | {(0, 0): 4})


SYMMETRIC = "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 3\n1 1\n2 1\n3 2\n"


@pytest.mark.parametrize(
    "content",
    [
        SYMMETRIC,
        "% sym unweighted\n1 2\n2 3\n",
        "# Undirected graph: g\n1 2\n2 3\n",
        "*Vertices 3\n*Arcs\n1 2\n2 1\n*Edges\n2 3\n",
        "\n".join(nx.generate_graphml(nx.path_graph([1, 2, 3]))),
    ],
)
def test_an_edge_that_is_declared_undirected_runs_both_ways(content, write, load):
    both = [(1, 2), (2, 1), (2, 3), (3, 2)]
    assert sided_contents(load(write(content), directed=True)) == oracle("directed", both)


def test_a_symmetric_matrix_has_both_triangles_as_two_mode(write, load):
    store = load(write(SYMMETRIC), two_mode=True)
    assert sided_contents(store) == oracle("two_mode", [(1, 1), (1, 2), (2, 1), (2, 3), (3, 2)])
    assert store.summary["repeats"] == 0


@pytest.mark.parametrize(
    ("content", "declared"),
    [
        ("# Directed graph: g\n2 1\n", True),
        ("% asym unweighted\n2 1\n", True),
        ("*Vertices 2\n*Arcs\n2 1\n", True),
        ("Source,Target,Type\n2,1,Directed\n", True),
        ("\n".join(nx.generate_graphml(nx.DiGraph([(2, 1)]))), True),
        ("\n".join(nx.generate_gml(nx.DiGraph([(2, 1)]))), True),
        ("2 1\n", False),
    ],
)
def test_declared_directions_are_mentioned_and_kept_on_request(content, declared, write, load):
    summary = load(write(content)).summary
    assert (summary["graph_kind"], summary["warnings"]) == ("undirected", [])
    assert ("--directed" in summary.get("directions", "")) == declared
    store = load(write(content), directed=True)
    assert sided_contents(store) == oracle("directed", [(2, 1)])
    assert "directions" not in store.summary


def test_networkx_sides_come_from_their_attribute(load):
    graph = nx.Graph([("film", "ann"), ("bo", "film")])
    with pytest.raises(InputError, match="bipartite"):
        load(nx.path_graph(3), two_mode=True)
    graph.add_nodes_from(["ann", "bo"], bipartite=0)
    graph.add_nodes_from(["film", "unseen"], bipartite=1)
    edges = {("ann", "film"): 1, ("bo", "film"): 1}
    assert sided_contents(load(graph, two_mode=True)) == (["ann", "bo"], ["film", "unseen"], edges)


@pytest.mark.parametrize(
    ("header", "warns"),
    [
        *[
            (h, True)
            for h in ("userId,movieId", "user,item", "CUSTOMER_ID,SKU", "userid,itemid", "cow_id,farm_id")
        ],
        *[(h, False) for h in ("user_id,friend_id", "from_id,to_id", "buyer,seller", "user1,user2", "u,v")],
    ],
)
def test_a_header_of_two_kinds_warns_if_the_ids_collide(header, warns, write, load):
    colliding = write(f"{header}\n1,2\n2,3\n")
    assert any("--two-mode" in text for text in load(colliding).summary["warnings"]) == warns
    assert not any("--two-mode" in text for text in load(colliding, two_mode=False).summary["warnings"])
    assert not any("--two-mode" in text for text in load(write(f"{header}\n1,7\n2,7\n")).summary["warnings"])


def test_further_nodes_join_the_right_side(write, load):
    edges, unknown = write("user,film,n\n1,1,2\n2,5,0\n"), (np.array([1, 8]), np.array([9, 1]))
    store = load(edges, two_mode=True, counts="n", nodes=write("Film\n1\n7\n", "films"), unknown=unknown)
    assert sided_contents(store) == ([1, 2, 8], [1, 5, 7, 9], {(1, 1): 2})
    store = load(edges, two_mode=True, nodes=[3])
    assert (sided_contents(store)[0], "first side" in store.summary["warnings"][-1]) == ([1, 2, 3], True)


def drawn(seed):
    return [np.random.default_rng(seed).integers(0, (300, 700), (3000, 2))]


@pytest.mark.parametrize(("kind", "nodes"), [("two_mode", (400, 900)), ("directed", 900)])
def test_building_from_numbers_matches_an_import(kind, nodes, load, cramped, tmp_path):
    parts = [partial(drawn, seed) for seed in range(3)]
    pairs = np.concatenate([part()[0] for part in parts])
    with open_runtime(threads=2) as runtime:
        out = Location.of(tmp_path / "built")
        built = build_graph(parts, nodes, out, runtime, expected_edges=9000, summary={}, kind=kind)
    assert sided_contents(built)[2] == oracle(kind, pairs.tolist())[2]
    matrix = sp.coo_array((np.ones(len(pairs)), pairs.T), np.broadcast_to(nodes, 2))
    imported = load(matrix, **{kind: True})
    assert (built.fingerprint, built.summary) == (imported.fingerprint, imported.sizes)


@pytest.mark.parametrize(("flag", "nodes"), [("--two-mode", 4), ("--directed", 3)])
def test_the_commands(flag, nodes, write, tmp_path):
    path, out = write("1 2\n2 3\n"), tmp_path / "g"
    assert f"graph kind {flag[2:]}" in " ".join(lcn("import", path, "-o", out, flag).out.split())
    info = lcn("info", out, "--json").json
    assert (info["kind"], info["nodes"], info["edges"]) == ("graph", nodes, 2)
    assert info["graph_kind"] == GraphStore.open(Location.of(out)).kind
    assert lcn("import", path, "-o", out, "--two-mode", "--directed").status == 2


@pytest.mark.parametrize("command", ["fit", "plan"])
def test_dense_methods_fit_only_undirected_graphs(command, write, load, tmp_path):
    path, out = write("1 2\n2 3\n"), [] if command == "plan" else ["-o", tmp_path / "out"]
    for source in ([load(path, directed=True).location], [path, "--two-mode"]):
        outcome = lcn(command, *source, "-k", 2, "--method", "em", *out)
        assert (outcome.status, "em needs an undirected" in outcome.err) == (2, True)
        assert not (tmp_path / "out").exists()
