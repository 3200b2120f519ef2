import json
import shutil
import uuid

import dask.array
import fsspec
import networkx
import numpy as np
import pandas
import pytest
import scipy.sparse as sp
import xarray
import zarr

import lcn_dist as lcn
from lcn_dist.analysis.export import dense
from lcn_dist.core.parameters import Parameters
from lcn_dist.storage.location import Location
from tests.commands import lcn as run
from tests.small_models import AWKWARD, cliques

KINDS = ["csv", "tsv", "json", "parquet", "npz", "zarr"]


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    """A model of several blocks, whose run has moved and whose graph is gone."""
    folder = tmp_path_factory.mktemp("export")
    graph = networkx.relabel_nodes(networkx.gnm_random_graph(300, 1500, seed=0), lambda node: 3 * node - 7)
    graph.add_node(5000)
    lcn.import_graph(graph, folder / "graph")
    lcn.fit(folder / "graph", 6, folder / "run", max_iter=5)
    shutil.rmtree(folder / "graph")
    model = lcn.load((folder / "run").rename(folder / "elsewhere"))
    assert model._parameters.blocks > 1
    return model


def read_back(path, channels):
    """Names, p and background, with other libraries alone."""
    kind = str(path).rpartition(".")[2]
    if kind == "zarr":
        data = xarray.open_zarr(path)
        assert data.p.dims == ("node", "channel")
        assert data.channel.values.tolist() == list(range(channels))
        np.testing.assert_array_equal(dask.array.from_zarr(str(path), component="p"), data.p)
        return data.node.values.tolist(), data.p.values, data.background.values
    with fsspec.open(str(path)) as file:
        if kind == "npz":
            p = sp.load_npz(file)
            p.check_format()
            file.seek(0)
            arrays = np.load(file)
            return arrays["nodes"].tolist(), p.toarray(), arrays["background"]
        if kind == "parquet":
            table = pandas.read_parquet(file)
        elif kind == "json":
            table = pandas.DataFrame(json.load(file)["rows"])
        else:
            table = pandas.read_csv(file, sep="," if kind == "csv" else "\t", converters={"p": float})
    assert list(table) == ["node", "channel", "p"]
    rows, names = pandas.factorize(table.node)
    values = np.zeros((len(names), channels + 1))
    np.add.at(values, (rows, table.channel + 1), table.p)
    return names.tolist(), values[:, 1:], values[:, 0]


def assert_exact(path, model):
    names, p, background = read_back(path, model.channels)
    assert names == model.nodes.tolist()
    np.testing.assert_array_equal(p, model.to_sparse().toarray())
    np.testing.assert_array_equal(background, model.background)


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_moved_run_exports_exactly_and_replaces_its_own_export(moved, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(dense, "_CHUNK_NODES", 70)
    model, out = cliques([AWKWARD[:5], AWKWARD[4:]], loners=["two\r\nlines"]), tmp_path / f"p.{kind}"
    model.export(out, raw=True)
    assert_exact(out, model)
    result = run("export", moved.path, "-o", out, "--threads", 2, "--json").json
    assert result["entries"] == moved.to_sparse().count_nonzero()
    assert moved.background.min() > 0
    assert_exact(out, moved)
    assert [path.name for path in tmp_path.iterdir()] == [out.name]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parquet", "npz", "zarr"])
def test_on_a_cluster(moved, kind, client, tmp_path, monkeypatch):
    monkeypatch.setattr(dense, "_CHUNK_NODES", 70)
    moved.export(tmp_path / f"p.{kind}", client=client)
    assert_exact(tmp_path / f"p.{kind}", moved)


@pytest.mark.parametrize("kind", ["parquet", "npz", "zarr"])
def test_to_a_url(moved, kind):
    url = f"memory://{uuid.uuid4().hex}/p.{kind}"
    for _ in range(2):
        moved.export(url)
    assert_exact(url, moved)


def test_csv_defuses_formulas_and_says_so(tmp_path):
    model = cliques([["=A1", "b"]])
    assert "--raw" in run("export", model.path, "-o", tmp_path / "p.csv").err
    assert read_back(tmp_path / "p.csv", 1)[0] == ["'=A1", "b"]


def test_nothing_else_is_replaced(moved, tmp_path):
    for kind in KINDS:
        (tmp_path / f"text.{kind}").write_text("source,target\n1,2\n")
    sp.save_npz(tmp_path / "matrix.npz", sp.eye_array(3, format="csr"))
    pandas.DataFrame({"source": [1], "target": [2]}).to_parquet(tmp_path / "edges.parquet")
    zarr.create_group(tmp_path / "theirs.zarr").create_array("p", shape=(2,), dtype="f4")
    shutil.copytree(moved.path, tmp_path / "run.zarr")
    moved.export(tmp_path / "added.zarr")
    (tmp_path / "added.zarr" / "notes.txt").write_text("mine")

    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for path in tmp_path.iterdir():
        with pytest.raises(lcn.InputError, match="earlier export"):
            moved.export(path)
    with pytest.raises(lcn.InputError, match=r"\.npz, \.zarr"):
        moved.export(tmp_path / "p.xlsx")
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_dense_export_beyond_the_disk_is_refused(moved, tmp_path, monkeypatch):
    monkeypatch.setattr(Location, "free_bytes", lambda _: 301 * 6 * 4)
    status, _, err = run("export", moved.path, "-o", tmp_path / "p.zarr")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "301 x 6" in err


def test_a_broken_off_dense_export_does_not_read_as_zeros(moved, tmp_path, monkeypatch):
    moved.export(tmp_path / "p.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(Parameters, "read", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            moved.export(tmp_path / "p.zarr")
    assert list(zarr.open_group(tmp_path / "p.zarr", mode="r")) == []
    moved.export(tmp_path / "p.zarr")
    assert_exact(tmp_path / "p.zarr", moved)


@pytest.mark.slow
def test_label_nodes_stay_out(tmp_path):
    graph = networkx.planted_partition_graph(3, 20, 0.5, 0.02, seed=0)
    model = lcn.fit(graph, 3, labels={node: "abc"[node // 20] for node in range(55)}, max_iter=10)
    for kind in ("parquet", "npz", "zarr"):
        model.export(tmp_path / f"p.{kind}")
        assert read_back(tmp_path / f"p.{kind}", 3)[0] == list(graph)
    found = model.communities()
    assert set(found.node) == set(graph)
    expected = [networkx.conductance(graph, set(found.node[found.channel == k])) for k in range(3)]
    assert model.channel_table().conductance.tolist() == pytest.approx(expected)
    assert model.report(tmp_path / "report.html")["channels_listed"] == 3
