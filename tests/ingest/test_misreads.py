"""Files with the traits of other tools' files are read right, or the cause is named. Sound ones are quiet."""

import csv
import gzip
import os
import random
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from lcn_dist.errors import InputError, LcnWarning, with_flags
from lcn_dist.ingest import sides
from lcn_dist.ingest.batches import Tally
from lcn_dist.ingest.readers.dispatch import plan_reading
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.tables import read_pairs
from tests.commands import lcn
from tests.ingest.support import contents, expected, sided_contents

INPUTS = Path(__file__).with_name("inputs")
with open(INPUTS / "expected.tsv") as table:
    CASES = {row["file"]: row for row in csv.DictReader(table, delimiter="\t")}

NAMED_CAUSES = {
    "two-mode-header-a.csv": ("--two-mode", {"two_mode": True}),
    "two-mode-parquet-a.parquet": ("--two-mode", {"two_mode": True}),
    "adjlist-knn-a.txt": ("--format adjlist", {"format": "adjlist"}),
    "adjlist-names-a.csv": ("--format adjlist", {"format": "adjlist"}),
    "zero-label-a.csv": ("0 in column label became edges.*--weights label", {"weights": "label"}),
    "pandas-01-header-a.csv": ("the first row.*--header", {"header": True}),
    "archive-with-labels-a.zip": ("node_labels has one row for each node", None),
    "nbsp-in-name-a.csv": ("no-break space", None),
    "lgl-a.lgl": ("is LGL", None),
    "tgf-a.tgf": ("is TGF", None),
    "gdf-a.gdf": ("is GDF", None),
}
"""The files that cannot be read right unaided: what is said, and the options that then give the graph."""


def said(load, source, **options):
    try:
        return " ".join(load(source, **options).summary["warnings"])
    except InputError as error:
        return with_flags(error)


@pytest.mark.parametrize("name", CASES)
def test_a_file_is_read_right_or_its_cause_is_named(name, load):
    case = CASES[name]
    cause, options = NAMED_CAUSES.get(name, (None, {"header": True} if case["arguments"] else {}))
    if cause:
        assert re.search(cause, said(load, INPUTS / name))
    if options is not None:
        summary = load(INPUTS / name, **options).summary
        assert (summary["nodes"], summary["edges"]) == (int(case["nodes"] or 12), int(case["edges"]))


@pytest.mark.parametrize("name", ["lgl-a.lgl", "tgf-a.tgf", "gdf-a.gdf"])
def test_a_format_is_refused_by_name_whatever_its_suffix(name, write, load):
    assert f"is {name[:3].upper()}," in said(load, write((INPUTS / name).read_bytes()))


def lines(rows, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def edges_of(nodes, seed, name=int):
    graph = (
        nx.gnm_random_graph(nodes, 3 * nodes, seed) if seed % 2 else nx.barabasi_albert_graph(nodes, 3, seed)
    )
    pairs = [(name(u), name(v)) for u, v in graph.edges]
    return pairs if seed % 4 < 2 else random.Random(seed).sample(pairs, len(pairs))


def planned(path):
    """The columns that would be taken, and the kinds of warning."""
    tally = Tally()
    return plan_reading(path, ReadRequest(), tally, None)[0].facts["columns"], set(tally.notes)


NAMINGS = [int, lambda node: 10**11 + node * 7919, "user{}".format]
NOT_NODES = {
    "Unix time": lambda row, rows, chance: 1_300_000_000 + chance.randrange(10**7),
    "tick": lambda row, rows, chance: 31220 + 20 * (row // 3),
    "date": lambda row, rows, chance: f"2021-03-{chance.randint(1, 28):02}",
    "fraction": lambda row, rows, chance: f"{chance.random():.3f}",
    "edge id": lambda row, rows, chance: 5000 + 7 * row,
    "layer": lambda row, rows, chance: 1 + 3 * row // rows,
}


@pytest.mark.parametrize("kind", NOT_NODES)
def test_a_column_that_holds_no_nodes_is_passed_over_wherever_it_stands(kind, write):
    for seed in range(12):
        pairs, chance = edges_of((25, 400)[seed // 6], seed, NAMINGS[seed % 3]), random.Random(seed)
        others = [NOT_NODES[kind](row, len(pairs), chance) for row in range(len(pairs))]
        first = write(lines((other, *pair) for other, pair in zip(others, pairs, strict=True)))
        assert planned(first)[0] == [2, 3], seed
        last = write(lines((*pair, other) for other, pair in zip(others, pairs, strict=True)))
        assert planned(last)[0] == [1, 2], seed
        assert "columns" not in planned(last)[1], seed


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_sorted_file_is_judged_by_more_than_its_start(pack, write):
    chance = random.Random(0)
    hub_first = [(0, v) for v in range(1, 500)] + [pair for pair in edges_of(500, 1) if pair[0]]
    weighted = lines((*pair, chance.randint(1, 500)) for pair in hub_first)
    assert planned(write(pack(weighted.encode()))) == ([1, 2], set())
    negatives_last = lines((*pair, int(row < 1500)) for row, pair in enumerate(hub_first))
    assert planned(write(pack(negatives_last.encode()))) == ([1, 2], {"zeros"})


def test_all_parts_of_a_source_take_the_same_columns(write, load):
    pairs = edges_of(30, 1)
    rows = [(1_300_000_000 + row, *pair) for row, pair in enumerate(pairs)]
    assert contents(load([write(lines(rows[:-2]), "a"), write(lines(rows[-2:]), "b")])) == expected(pairs)


def test_typed_tables_are_weighed_too(load):
    pairs = edges_of(30, 1)
    frame = pd.DataFrame([(pd.Timestamp(2020, 1, 1 + row % 9), *pair) for row, pair in enumerate(pairs)])
    assert contents(load(frame)) == expected(pairs)


GRAPH = nx.relabel_nodes(
    nx.gnm_random_graph(9, 16, 3),
    dict(enumerate(["ada", "bo", "cy", "di", "ed", "fay", "gus", "hal", "ivo"])),
)
ADJACENCY = nx.to_pandas_adjacency(GRAPH, dtype=int)
MATRICES = {
    "pandas": ADJACENCY.to_csv(),
    "corner": (ADJACENCY * 0.5).to_csv(sep=";", decimal=",", index_label="Name"),
    "R": ADJACENCY.to_csv(sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC),
    "header only": ADJACENCY.to_csv(index=False),
    "labels only": ADJACENCY.to_csv(header=False, sep="\t"),
    "ticks and blanks": ADJACENCY.replace({0: "", 1: "x"}).to_csv(),
    "trailing delimiter": ADJACENCY.to_csv(lineterminator="\n").replace("\n", ",\n"),
    "headings respelt": ADJACENCY.rename(columns=str.upper).to_csv(),
    "rows reordered": ADJACENCY[::-1].to_csv(),
    "title": "Who knows whom\n\n" + ADJACENCY.to_csv(),
    "triangle": lines([["", *GRAPH], *([u, *ADJACENCY[u][: i + 1]] for i, u in enumerate(GRAPH))], ","),
}
LISTS = {
    "tab and commas": ("g.txt", lines(((u, ",".join(GRAPH[u])) for u in GRAPH), "\t")),
    "colon and spaces": ("g.txt", lines((f"{u}:", *GRAPH[u]) for u in GRAPH)),
    "comma and semicolons": (
        "g.csv",
        "node,friends\n" + lines(((u, ";".join(GRAPH[u])) for u in GRAPH), ","),
    ),
    "Python lists": ("g.csv", pd.Series(nx.to_dict_of_lists(GRAPH)).rename_axis("id").to_csv(header=["to"])),
    "arrows": ("g.txt", lines((u, "->", ", ".join(GRAPH[u])) for u in GRAPH)),
    "SIF": ("g.sif", lines((u, "binds", *GRAPH[u]) for u in GRAPH)),
    "SIF by content": ("g.txt", lines((u, "pp", *GRAPH[u]) for u in GRAPH)),
    "double colons": ("g.dat", lines(((u, f'"{v}"', "A b, c") for u, v in GRAPH.edges), "::")),
    "transposed": ("g.csv", nx.to_pandas_edgelist(GRAPH).T.to_csv()),
}


@pytest.mark.parametrize("way", [*MATRICES, *LISTS])
def test_ordinary_shapes_are_read(way, write, load):
    name, content = LISTS.get(way) or ("g.csv", MATRICES[way])
    store = load(write(content, name))
    assert (store.kind, contents(store)) == ("undirected", expected(list(GRAPH.edges)))
    assert way in ("transposed", "double colons") or store.summary["warnings"] == []


def test_matrices_in_excel_and_without_labels(write, load, tmp_path):
    ADJACENCY.to_excel(tmp_path / "g.xlsx", startrow=2, startcol=1)
    assert contents(load(tmp_path / "g.xlsx")) == expected(list(GRAPH.edges))
    numbered = nx.convert_node_labels_to_integers(GRAPH)
    np.savetxt(tmp_path / "g.txt", 3 * ADJACENCY.to_numpy())
    assert contents(load(tmp_path / "g.txt", counts="n")) == expected(list(numbered.edges), counts=[3] * 16)
    assert contents(load(write("0,1,1\n1,0,0\n1,0,0\n"), format="matrix")) == expected([(0, 1), (0, 2)])
    assert "line 11: expected a matrix's row" in said(
        load, write(ADJACENCY.to_csv() + "zed" + ",1" * 12), format="matrix"
    )


def test_what_does_not_belong_in_a_table_is_named(write, load):
    matrix, dated = ADJACENCY.to_csv(), (INPUTS / "date-first-a.csv").read_text()
    assert "line 2: expected a matrix's row" in said(load, write(matrix.replace("ada,0", "ada,#REF!")))
    assert '"Total" became a node' in said(load, write(matrix + "Total" + ",4" * 9))
    assert "only a row or only a column" in said(load, write(matrix.replace("\nbo,", "\nbob,")))
    assert "Total 78 139" in said(load, write(dated + "Total,78,139\n"))
    assert "--format adjlist" in said(load, write("from\tto\na\t1,2,3\nb\t2,4\nc\t1\n"))


def test_a_cross_table_has_two_sides(write, load):
    pairs = [(u, f"film {len(v)}{v[0]}") for u, v in GRAPH.edges]
    table = pd.crosstab(
        *(pd.Series(side, name=name) for side, name in zip(zip(*pairs, strict=True), "ab", strict=True))
    )
    wanted = list(table.index), list(table.columns), dict.fromkeys(pairs, 1)
    for source in (table, write(table.to_csv())):
        assert sided_contents(load(source)) == wanted
    assert load(table.to_numpy()).summary["side_nodes"] == list(table.shape)


@pytest.mark.parametrize(
    "pairs",
    [
        [("fe80::1", "fe80::2"), ("2001:db8::7", "fe80::1")],
        [("std::map", "std::pair"), ("std::set", "std::map")],
        [("ann", "ann lee"), ("lee", "bo ann"), ("bo", "lee bo")],
        [("GO:1", "GO:2"), ("GO:2", "GO:3"), ("GO:3", "GO:1")],
    ],
)
@pytest.mark.parametrize("delimiter", ",\t")
def test_separators_inside_ids_stay_there(pairs, delimiter, write, load):
    assert contents(load(write(lines(pairs, delimiter)))) == expected(pairs)


@pytest.mark.parametrize("opening", ["90\n", "30 90\n", "30\n90\n", "Graph\n"])
@pytest.mark.parametrize("name", [int, "n{}".format])
def test_a_header_of_counts_takes_no_edge_with_it(opening, name, write, load):
    pairs = edges_of(30, 1, name)
    assert contents(load(write(opening + lines((*pair, 2) for pair in pairs)), header=True)) == expected(
        pairs
    )


def test_pandas_numbered_header_is_dropped_above_names(write, load):
    assert contents(load(write(pd.DataFrame(GRAPH.edges).to_csv(index=False)))) == expected(list(GRAPH.edges))


def test_an_unknown_pajek_section_is_named(write, load):
    assert '"*Ties"' in said(load, write("*Vertices 3\n*Edges\n1 2\n*Ties\n2 3\n"))
    assert said(load, write("*Vertices 3\n*Edges\n1 2\n*Partition p\n*Vertices 3\n1\n1\n2\n")) == ""


def test_files_that_are_unlike_each_other_are_named(write, load):
    edges, parts = write(lines(edges_of(30, 1)), "a.txt"), write(lines(edges_of(30, 2), ","), "b.csv")
    assert said(load, [edges, parts]) == ""
    for name, content in {
        "features.txt": lines(edges_of(30, 3)),
        "c.txt": lines((node, node % 3) for node in range(30)),
        "d.txt": lines((node, f"name{node}") for node in range(30)),
        "e.txt": lines((*pair, 0.5) for pair in edges_of(30, 3)),
    }.items():
        assert f"{name} has " in said(load, [write(content, name), edges, parts]).split(", and ")[0]


@pytest.mark.parametrize(
    ("twin", "cause"),
    [("n1\u200b23", "zero width space"), ("n123 ", "an extra space"), ("\u200en123", "U+200E")],
)
def test_names_that_look_alike_are_found_anywhere(twin, cause, load, cramped):
    pairs = [(f"n{node}", "می\u200cرود") for node in range(3000)]
    assert cause in said(load, [*pairs, (twin, "z")])
    assert said(load, [*pairs[200:], (twin, "z")]) == ""


def test_graphml_names_are_offered_and_used(load):
    path = INPUTS / "graphml-igraph-names-a.graphml"
    assert "--node-names name" in said(load, path)
    store = load(path, node_names="name")
    assert (store.names.read_all().tolist()[:2], store.edges, store.summary["warnings"]) == (
        ["ada", "bela"],
        12,
        [],
    )


def test_arrays_beside_a_graph(load, tmp_path):
    np.savez(path := tmp_path / "g.npz", x=np.eye(3), edge_index=[[0, 1, 2], [1, 2, 3]])
    assert contents(load(path)) == expected([(0, 1), (1, 2), (2, 3)])
    np.savez(path, x=np.eye(3), y=[1])
    assert "holds the arrays x, y" in said(load, path)


def test_what_a_file_only_declares_is_limited(write, load, monkeypatch):
    assert "it is truncated" in said(load, INPUTS / "huge-dense-a.mtx")
    assert "more than 50,000,000" in said(load, INPUTS / "huge-declared-a.net")
    monkeypatch.setattr(sides, "MAX_LONE_NODES", 10)
    for form in (
        "*Vertices {0}\n*Edges\n1 2\n",
        "% sym unweighted\n% 1 {0} {0}\n1 2\n",
        "%%MatrixMarket matrix coordinate pattern general\n{0} {0} 1\n1 2\n",
    ):
        assert load(write(form.format(12))).nodes == 12
        assert "declares 13 nodes" in said(load, write(form.format(13)))


@pytest.mark.parametrize("name", ["pairs-type-first-a.txt", "pairs-transposed-a.csv"])
def test_pairs_are_weighed_as_graphs_are(name, load):
    known = load(INPUTS / "ints.csv").names
    with pytest.warns(LcnWarning, match="columns"):
        sources, targets = read_pairs(INPUTS / name, known=known)
    assert (len(sources), sources[0], targets[0]) == (14, 8, 19)


def test_side_files_that_match_no_node(write, load):
    graph = INPUTS / "names.csv"
    assert "No name in column id of" in said(load, graph, nodes=INPUTS / "nodes-wrong-column-a.csv")
    assert "No name in --unknown" in said(load, graph, unknown=read_pairs(INPUTS / "unknown-new-names-a.csv"))
    assert said(load, graph, nodes=write("id\nada\nzed\n"), unknown=read_pairs([("ada", "zed")])) == ""


def test_commands_show_what_was_understood(write, tmp_path):
    path = write("when,from,to\n1,c,c\n1,1000,b\n2,b,c\n3,c,d\n4,d,e\n")
    shown = " ".join(lcn("import", path, "-o", tmp_path / "g").out.split())
    for fact in (
        "graph kind undirected",
        "first edges (1000, b), (b, c), (c, d) ",
        "columns from, to ignored columns when",
    ):
        assert fact in shown
    assert "columns from,to, without when. It starts with (1000, b)," in lcn("plan", path, "-k", 2).err


@pytest.mark.slow
def test_a_name_that_the_terminal_lacks_is_escaped(write, tmp_path):
    command = [sys.executable, "-m", "lcn_dist", "communities", tmp_path / "run"]
    assert lcn("fit", INPUTS / "stdout-encoding-a.csv", "-k", 1, "-o", tmp_path / "run").status == 0
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (done.returncode, done.stderr.count("PYTHONIOENCODING")) == (0, 1)
    assert "Zo\\xeb," in done.stdout


def test_public_files_get_no_warning_that_is_not_due(data):
    due = {"ca-netscience.mtx": {"banner"}}
    patterns = (
        "formats/*[!v]",
        "formats/*.csv",
        "small/*",
        "links/*",
        "temporal/*",
        "two-mode/*",
        "snap/higgs*",
    )
    for path in (path for pattern in patterns for path in data.glob(pattern)):
        plan_reading(path, ReadRequest(), tally := Tally(), None)
        assert set(tally.notes) == due.get(path.name, set()), path
