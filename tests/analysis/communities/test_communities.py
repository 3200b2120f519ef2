import csv
import gzip
import io
import json
import shutil

import networkx
import numpy as np
import pandas
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist.runtime.base import Runtime
from tests.commands import lcn as run
from tests.graphs_on_disk import edge_chances
from tests.small_models import AWKWARD, cliques

NODES = 400


@pytest.fixture(scope="module", params=["fast", pytest.param("bkn", marks=pytest.mark.slow)])
def fitted(request):
    """A model of several blocks with an isolated node and hidden edges, and the edges that it knows."""
    random, group = np.random.default_rng(0), np.arange(NODES) % 5
    upper = np.triu(random.random((NODES, NODES)) < np.where(group[:, None] == group, 0.3, 0.01), 1)
    upper[0] = False
    hidden = np.argwhere(upper)[::20]
    model = lcn.fit(sp.csr_array(upper | upper.T), 9, method=request.param, unknown=hidden, max_iter=20)
    assert model._parameters.blocks > 1
    upper[*hidden.T] = False
    return model, upper | upper.T


def mean_best_f1(these, those):
    return np.mean([max(2 * len(a & b) / (len(a) + len(b)) for b in those) for a in these])


@pytest.mark.parametrize(
    "place", ["threads", "little memory", pytest.param("cluster", marks=pytest.mark.slow)]
)
def test_communities_match_brute_force_and_networkx(fitted, place, request, monkeypatch, tmp_path):
    model, known = fitted
    placement = {"client": request.getfixturevalue("client")} if place == "cluster" else {"threads": 2}
    if place == "little memory":
        monkeypatch.setattr(Runtime, "budget", 4000)
    p = model.to_sparse().toarray().astype(float)
    chances = p @ p.T if model.method == "bkn" else edge_chances(p, model.background)
    connections = p * (np.divide(known, chances, np.zeros_like(chances), where=known) @ p)
    member = connections >= 0.75
    assert member.sum(axis=1).max() > 1

    placement |= {"min_connections": 0.75}
    found = model.communities(**placement)
    assert found.node[found.channel == -1].tolist() == np.flatnonzero(~member.any(axis=1)).tolist() != []
    inside = found[found.channel >= 0]
    assert inside[["node", "channel"]].to_numpy().tolist() == np.argwhere(member).tolist()
    np.testing.assert_allclose(inside[["p", "connections"]].T, [p[member], connections[member]], rtol=1e-6)

    sets = [set(np.flatnonzero(column).tolist()) for column in member.T]
    graph, table = networkx.from_numpy_array(known), model.channel_table(**placement)
    assert table.members.tolist() == list(map(len, sets))
    np.testing.assert_allclose(table["size"], p.sum(axis=0), rtol=1e-6)
    np.testing.assert_allclose(
        table.conductance, [networkx.conductance(graph, s) if s else np.nan for s in sets]
    )

    truth, sets = [set(range(k, NODES, 5)) for k in range(3)] + [set(range(50))], [s for s in sets if s]
    summary = model.write_communities(tmp_path / "found.cmty", truth=truth, **placement)
    assert summary["truth_f1"] == pytest.approx(mean_best_f1(truth, sets))
    assert summary["channel_f1"] == pytest.approx(mean_best_f1(sets, truth))
    assert summary["unassigned_nodes"] == (~member.any(axis=1)).sum()
    lines = (tmp_path / "found.cmty").read_text().splitlines()
    assert [list(map(int, line.split("\t"))) for line in lines] == list(map(sorted, sets))


@pytest.fixture(scope="module")
def planted():
    """Channel 2 has 5 of channel 0's 6 members, channel 3 has 4 of them, and channel 4 has none."""
    return cliques([range(6), range(5, 10), range(5), range(4)], loners=[10], channels=5)


def test_the_table_flags_empty_and_duplicate_channels(planted):
    result = run("communities", planted.path, "--table", "--json").json
    flags = [(row["members"], row["empty"], row["duplicate"], row["duplicate_of"]) for row in result["rows"]]
    assert flags == [(6, 0, 0, -1), (5, 0, 0, -1), (5, 0, 1, 0), (4, 0, 1, 2), (0, 1, 0, -1)]
    assert result["rows"][4]["conductance"] is None
    assert (result["empty_channels"], result["duplicate_channels"], result["unassigned_nodes"]) == (1, 2, 1)


def test_the_command_marks_and_counts_nodes_in_no_channel(planted, tmp_path):
    status, out, err = run("communities", planted.path)
    lines = out.splitlines()
    assert (status, lines[0], lines[-1]) == (0, "node,channel,p,connections,strength", "10,-1,0.0,0.0,0.0")
    assert ["unassigned", "nodes", "1"] in map(str.split, err.splitlines())
    nobody = run("communities", planted.path, "--min-connections", 99, "-o", tmp_path / "a.parquet", "--json")
    assert nobody.json["unassigned_nodes"] == nobody.json["rows_written"] == 11
    assert pandas.read_parquet(tmp_path / "a.parquet").channel.tolist() == [-1] * 11


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("truth.cmty.txt.gz", "# Known\r\n0\t1\t2\t3\t4\r\n\r\n5\t6\t7\t8\t9\t9\r\n"),
        ("truth.txt", "0 1 2 3 4\n5 6 7 8 9"),
        ("labels.txt", "".join(f"{node} {node // 5}\n" for node in range(10))),
        ("labels.csv", "node,team\n" + "".join(f"{node},{'ab'[node // 5]}\n" for node in range(10))),
    ],
)
def test_truth_files(planted, tmp_path, name, text):
    (tmp_path / name).write_bytes(gzip.compress(text.encode()) if name.endswith("gz") else text.encode())
    result = run("communities", planted.path, "--truth", tmp_path / name, "--json").json
    assert (result["truth_communities"], result["truth_f1"]) == (2, 1)
    assert result["channel_f1"] == pytest.approx((10 / 11 + 1 + 1 + 8 / 9) / 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--truth stranger.cmty", "'77' is not in the model"),
        ("--truth stranger.csv", "77 is not in the model"),
        ("--truth empty.cmty", "holds no community"),
        ("--truth absent.cmty", "does not exist"),
        ("--column year", "--truth"),
        ("--min-connections nan", "0 or more"),
        ("--format gml", "Give one of"),
        ("--format cmty --table", "table of channels"),
        ("--format cmty --json", "standard output"),
        ("--format cmty -o a.csv", "ends in .csv"),
        ("--format parquet", "standard output"),
        ("-o a.cmty.gz", "compressed"),
        ("-o absent/a.csv", "folder that exists"),
    ],
)
def test_mistakes(planted, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    for name, text in {
        "stranger.cmty": "1 2 77",
        "stranger.csv": "node,a\n1,x\n77,y",
        "empty.cmty": "",
    }.items():
        (tmp_path / name).write_text(text)
    status, out, err = run("communities", planted.path, *arguments.split())
    assert (status, out) == (2, "")
    assert message in err


def test_a_run_without_its_graph_says_what_it_needs(tmp_path):
    lcn.import_graph(np.array([[0, 1], [1, 2]]), tmp_path / "graph")
    model = lcn.fit(tmp_path / "graph", 1, method="em", max_iter=0)
    shutil.rmtree(tmp_path / "graph")
    with pytest.raises(lcn.InputError, match="needs the graph"):
        model.communities()


def test_names_survive_every_format(tmp_path):
    groups = [sorted(AWKWARD[:5]), sorted(AWKWARD[4:])]
    model = cliques(groups, loners=["two\rlines"])
    names = model.communities().node.tolist()
    assert set(names) == {*AWKWARD, "two\rlines"}

    def nodes(text):
        return [row["node"] for row in csv.DictReader(io.StringIO(text, newline=""))]

    _, out, err = run("communities", model.path)
    assert nodes(out) == ["'" + name if name[0] in "=@" else name for name in names]
    assert "--raw" in err
    assert nodes(run("communities", model.path, "--raw").out) == names
    model.write_communities(tmp_path / "a.json")
    assert [row["node"] for row in json.loads((tmp_path / "a.json").read_text())["rows"]] == names

    with pytest.warns(lcn.LcnWarning, match="hold spaces"):
        model.write_communities(tmp_path / "a.cmty")
    assert [line.split("\t") for line in (tmp_path / "a.cmty").read_text("utf-8").splitlines()] == groups
    scores = model.score_communities(tmp_path / "a.cmty")  # Its first line starts with #tag.
    assert (scores["truth_communities"], scores["truth_f1"]) == (2, 1)


@pytest.mark.parametrize(
    "text", ["ann\tbob \tcy\t\nNew York\t dan\n", "ann  bob cy\t\nNew York \n dan\n"], ids=["tabs", "spaces"]
)
def test_padding_in_a_truth_file_is_not_part_of_a_name(tmp_path, text):
    model = cliques([["ann", "bob", "cy"], ["New York", " dan"]])
    (tmp_path / "truth.txt").write_text(text, "utf-16")
    expected = 1 if text.count("\n") == 2 else (1 + 2 / 3 + 2 / 3) / 3
    assert model.score_communities(tmp_path / "truth.txt")["truth_f1"] == pytest.approx(expected)


def test_cmty_refuses_a_name_that_it_cannot_hold():
    model = cliques([["a", "b"], ["c", "d\te"]])
    status, out, err = run("communities", model.path, "--format", "cmty")
    assert (status, out) == (2, "")
    assert "'d\\te'" in err


@pytest.mark.filterwarnings("ignore::lcn_dist.LcnWarning")
@pytest.mark.parametrize("format", ["csv", "cmty"])
def test_names_cannot_steer_a_terminal(monkeypatch, format):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    model = cliques([AWKWARD])
    monkeypatch.setattr("sys.stdout", terminal := Terminal())
    model.write_communities(format=format)
    assert "[bold]$\\oops$\\x1b[31m" in terminal.getvalue()
