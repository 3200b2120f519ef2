"""Memberships, exports, summaries and the report, for two-mode and directed graphs."""

import numpy as np
import pandas
import pytest
import scipy.sparse as sp
import zarr

import lcn_dist as lcn
from tests import commands


def members_of(model, example, folder):
    model.write_communities(folder / "members.csv")
    table = pandas.read_csv(folder / "members.csv").query("channel >= 0")
    members = np.zeros((len(model.nodes), model.channels), bool)
    members[table.node + example.first * (table.side == "second"), table.channel] = True
    return members


def test_memberships_say_their_side_and_read_back_as_truth(example, model, tmp_path):
    members = members_of(model, example, tmp_path)
    connections = model.expected_connections().toarray()
    assert connections[members].mean() > 10 * connections[~members].mean()
    scores = model.score_communities(tmp_path / "members.csv")
    assert (scores["truth_f1"], scores["channel_f1"]) == (1, 1)


def test_conductance_counts_the_edges_between_the_sides(example, model, tmp_path):
    members, edges = members_of(model, example, tmp_path), example.by_row(example.known).astype(int)
    volume, leaving = edges.sum(axis=1) @ members, ((edges @ ~members) * members).sum(axis=0)
    used = members.any(axis=0)
    expected = leaving[used] / np.minimum(volume, edges.sum() - volume)[used]
    np.testing.assert_allclose(model.channel_table().conductance[used], expected)


def test_a_name_without_a_side(example, model, films, tmp_path):
    truth = [{*range(10), *(f"a{film}" for film in range(8))}, {*range(10, 20), *(f"b{f}" for f in range(8))}]
    assert films.score_communities(truth)["truth_f1"] == 1
    with pytest.warns(lcn.LcnWarning, match="which side"):
        films.write_communities(tmp_path / "films.cmty")
    assert films.score_communities(tmp_path / "films.cmty")["truth_f1"] == 1
    with pytest.raises(lcn.InputError, match="'c' is not"):
        films.score_communities([{0, "c"}])
    if example.kind == "two_mode":
        with pytest.raises(lcn.InputError, match="column `side`"):
            model.score_communities([{1, 2, 3}])
        return
    members, truth = members_of(model, example, tmp_path), np.tile(np.arange(300) < 50, 2)
    best = (2 * (members & truth[:, None]).sum(axis=0) / (members.sum(axis=0) + 100)).max()
    assert model.score_communities([set(range(50))])["truth_f1"] == pytest.approx(best)


def test_labels_go_to_their_side(example, model):
    labels = pandas.DataFrame({"node": [1, 1, 2], "side": ["first", "second", "second"], "kind": [*"xyy"]})
    used = model.channels_used(threshold=1e-3)
    expected = [used[1], used[example.first + np.array([1, 2])].mean()]
    assert model.channels_used_by(labels, threshold=1e-3)["mean"].tolist() == expected
    with pytest.raises(lcn.InputError, match="two rows"):
        model.channels_used_by(labels.assign(side="first"))
    with pytest.raises(lcn.InputError, match="holds 'left'"):
        model.channels_used_by(labels.assign(side="left"))


@pytest.mark.parametrize("ending", ["csv", "parquet", "npz", "zarr"])
def test_exports_say_each_rows_side(films, tmp_path, ending):
    for _ in range(2):
        films.export(out := tmp_path / f"p.{ending}")
    if ending == "npz":
        with np.load(out) as arrays:
            p, nodes, sides = sp.load_npz(out).toarray(), arrays["nodes"], arrays["sides"]
    elif ending == "zarr":
        p, nodes, sides = (zarr.open_group(out)[name][:] for name in ("p", "node", "side"))
    else:
        table = pandas.read_csv(out) if ending == "csv" else pandas.read_parquet(out)
        wide = table.pivot_table("p", ["side", "node"], "channel", fill_value=0, sort=False)
        p, (sides, nodes) = wide[[0, 1]], np.array(wide.index.tolist()).T
    assert (
        nodes.tolist()
        == films.nodes.tolist()
        == [*map(str, range(20)), *(g + f for g in "ab" for f in "01234567")]
    )
    assert sides.tolist() == films.sides.tolist() == ["first"] * 20 + ["second"] * 16
    np.testing.assert_allclose(p, films.to_sparse().toarray(), rtol=1e-6)


def test_info_counts_nodes_and_not_rows(example, model):
    info = commands.lcn("info", model.path, "--json").json
    sizes = (600, [330, 270]) if example.kind == "two_mode" else (300, None)
    assert (info["graph_kind"], info["nodes"], info.get("side_nodes")) == (example.kind, *sizes)
    assert info["edges"] == example.linked.sum()
    assert f"{sizes[0]} nodes" in repr(model)


@pytest.mark.slow
def test_the_report(example, tmp_path):
    example.fit(holdout=300, max_iter=10).report(tmp_path / "report.html")
    page, directed = (tmp_path / "report.html").read_text(), example.kind == "directed"
    assert ("Resource allocation" in page) == directed
    expected = ["Directed" if directed else "source: 330, target: 270", "(source)", "(target)"]
    assert all(text in page for text in [*expected, "Three-step walk", "Calibration"])
