import base64
import json
import re
import shutil
import zlib
from collections import Counter
from dataclasses import replace

import networkx
import numpy as np
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist.analysis.report import charts
from tests.commands import lcn as run
from tests.small_models import cliques


def rows_of(path):
    return json.loads(re.search(r'id="rows">(.*?)</script>', path.read_text("utf-8"))[1])


def layers_of(path):
    stored = json.loads(re.search(r'id="map-data">(.*?)</script>', path.read_text("utf-8"))[1])
    return [json.loads(zlib.decompress(base64.b64decode(layer))) for layer in stored["layers"]]


def test_the_map_counts_what_networkx_counts_and_the_curve_has_no_teeth(tmp_path, monkeypatch):
    network = networkx.random_partition_graph([30, 40, 50, 60], 0.3, 0.02, seed=0)
    model = lcn.fit(network, levels=1)
    figures = []
    monkeypatch.setattr(charts, "image", lambda figure, _: figures.append(figure) or "")
    model.report(out := tmp_path / "report.html")

    (layer,) = (each for each in layers_of(out) if each["kind"] == "community")
    main = model.communities().query("channel >= 0").sort_values("connections").groupby("node").channel.last()
    parts = [set(main.index[main == number]) for number in layer["number"]]
    assert layer["size"] == sorted(map(len, parts), reverse=True)
    assert layer["inside"] == [network.subgraph(part).number_of_edges() for part in parts]
    assert layer["leaving"] == [networkx.cut_size(network, part) for part in parts]
    links = [
        (a, b, networkx.cut_size(network, parts[a], parts[b])) for a in range(4) for b in range(a + 1, 4)
    ]
    assert list(zip(*layer["links"], strict=True)) == links

    line, *_, crosses = figures[0].axes[0].lines
    assert crosses.get_xdata().tolist() == [3, 5, 7]
    assert not {3, 5, 7} & set(line.get_xdata())


@pytest.mark.slow
def test_a_run_without_a_tree_zooms_through_its_levels(tmp_path):
    model = lcn.fit(networkx.planted_partition_graph(8, 40, 0.4, 0.01, seed=0), levels=3)
    del model._run.manifest.stages["search"].paths["tree"]
    model.report(out := tmp_path / "report.html")

    layers = layers_of(out)
    assert [layer["kind"] for layer in layers].index("community") == model.levels.default.argmax()
    assert len(layers) == 3
    assert all(max(layer["parent"]) > 0 for layer in layers[1:])
    shares = re.findall(r"</span></td><td>([\d.]+%)</td></tr>", out.read_text("utf-8"))
    assert shares == [f"{share:.1%}" for share in model.levels.share]


@pytest.mark.slow
def test_the_report_agrees_with_the_model(tmp_path):
    model = lcn.fit(networkx.planted_partition_graph(4, 60, 0.3, 0.02, seed=0), 5, holdout=50, max_iter=12)
    assert model._parameters.blocks > 1
    labels = {node: "abcde"[node // 50] for node in range(230)}
    result = model.report(out := tmp_path / "report.html", labels)
    assert (result["bytes"], result["channels_listed"]) == (out.stat().st_size, 5)
    for expected in (f"AUC {model.holdout_auc:.4f}", "Raise --max-iter", f"{model.info()['edges']:,}"):
        assert expected in out.read_text("utf-8")

    found, table = model.communities(), model.channel_table()
    for channel, members, conductance, _, leaders, commonest in rows_of(out):
        expected = table.loc[channel, ["members", "conductance"]].tolist()
        conductance = np.nan if conductance is None else conductance
        assert [members, conductance] == pytest.approx(expected, abs=0.005, nan_ok=True)
        nodes = found[found.channel == channel].sort_values(["p", "connections"], ascending=False).node
        assert leaders == list(map(str, nodes[:8]))
        counts = Counter(labels[node] for node in sorted(nodes) if node in labels)
        assert list(map(tuple, commonest)) == counts.most_common(3)


@pytest.mark.slow
def test_recall_and_calibration_are_those_of_evaluate(tmp_path):
    network = networkx.planted_partition_graph(4, 60, 0.3, 0.02, seed=0)
    lcn.fit(network, 4, holdout=200, max_iter=12).report(out := tmp_path / "report.html")
    rows = lcn.evaluate(network, 4, holdout=200, max_iter=12, repeats=1)["ranking"]["rows"]
    page = out.read_text("utf-8")
    shown = re.findall(r"</span></td><td>(.*?)</td><td>(.*?)</td><td>(.*?)</td>", page)
    assert shown == [tuple(f"{row[name]:.3f}" for name in ("recall", "ndcg", "mrr")) for row in rows]
    totals = np.array(re.findall(r"<td>All</td><td>(.*?)%</td><td>(.*?)%", page), float) / 100
    expected = [[rows[0][f"{kind}_predicted"], rows[0][f"{kind}_observed"]] for kind in ("top", "random")]
    np.testing.assert_allclose(totals, expected, rtol=0.006)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("-o edges.csv", ".html"), ("-o absent/a.html", "folder"), ("-o a.html --column year", "--labels")],
)
def test_mistakes(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    model = cliques([range(3)])
    status, _, err = run("report", model.path, *arguments.split())
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert message in err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "words"), [("directed", {"sends", "receives"}), ("two_mode", {"first side", "second side"})]
)
def test_sides_without_headings(tmp_path, kind, words):
    edges = networkx.planted_partition_graph(2, 10, 0.9, 0, seed=0, directed=True).edges
    lcn.fit(list(edges), levels=1, **{kind: True}).report(out := tmp_path / "report.html")
    assert {re.search(r"\((.*)\)", leader)[1] for leader in rows_of(out)[0][4]} == words


def test_the_notebook_summary_escapes_its_path(tmp_path):
    summary = cliques([range(4)], out=tmp_path / "<i>")._repr_html_()
    assert "&lt;i&gt;" in summary
    assert "<th>Edges</th><td>6</td>" in summary


@pytest.mark.slow
def test_a_run_without_its_graph_or_any_member(tmp_path):
    lcn.import_graph(networkx.complete_graph(5), tmp_path / "graph")
    model = lcn.fit(tmp_path / "graph", 1, method="em", init=np.c_[[0.9, 0.8, 0.7, 0.6, 0.1]], max_iter=0)
    model.report(out := tmp_path / "report.html", min_connections=99)
    assert "No channel has a member" in out.read_text("utf-8")
    shutil.rmtree(tmp_path / "graph")
    with pytest.warns(lcn.LcnWarning, match="not found"):
        model.report(out, min_connections=0.75)
    assert rows_of(out) == [[0, 4, None, -1, ["0", "1", "2", "3"], []]]
    assert "graph was not found" in out.read_text("utf-8")


@pytest.mark.slow
def test_facebook100_labels(data, tmp_path):
    network, out = data / "facebook100" / "Caltech36.mat", tmp_path / "report.html"
    command = "report", (model := lcn.fit(network, 8, max_iter=10)).path, "-o", out, "--labels", network
    assert "Showing the label year" in run(*command).err
    assert all(row[5][0][0].startswith("200") for row in rows_of(out))
    assert run(*command, "--column", "dorm", "--json").json["channels_listed"] == model.channels
    assert {row[5][0][0] for row in rows_of(out)} <= set(map(str, range(165, 173)))
    assert "status, gender" in run(*command, "--column", "house").err


@pytest.mark.slow
def test_it_stays_under_5_mb(tmp_path):
    """With many channels, long names and labels that grow when escaped, and a long history."""
    nodes, channels = 300, 12_000
    graph = networkx.circulant_graph(nodes, range(1, 8))
    graph = networkx.relabel_nodes(graph, lambda node: f"{node:04}" + "<\x01😀" * 1000)
    members = (np.arange(channels)[:, None] + np.arange(8)) % nodes
    entries = np.random.default_rng(0).uniform(0.1, 0.9, members.size)
    p = sp.csr_array((entries, (members.ravel(), np.repeat(np.arange(channels), 8))))
    model = lcn.fit(graph, channels, init=p, width=320, smooth_width=0, max_iter=0)
    sweep = lcn.Sweep(0, "fit", 0.0, 0.1, 0.1, 1, 1, 0.1, 0.0, 0.0, 0.0, 0, 0)
    history = [replace(sweep, sweep=n, log_likelihood=-float(n % 97)) for n in range(1, 30_001)]
    model._state = replace(model._state, history=history)
    labels = {name: f"{row % 300}" + "<" * 3000 for row, name in enumerate(graph)}
    result = model.report(out := tmp_path / "report.html", labels, min_connections=0)
    assert 4_500_000 < out.stat().st_size < 5_000_000
    assert 500 < result["channels_listed"] == len(rows_of(out)) < channels
