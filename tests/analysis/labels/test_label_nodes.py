"""Label nodes stay out of every answer about the graph."""

import numpy as np
import pandas
import pytest
import scipy.sparse as sp
import zarr

import lcn_dist as lcn
from tests.oracles import matrix_of, planted_edges

NODES = 60
EDGES = planted_edges(NODES, 4, 10)


@pytest.fixture(scope="module")
def model():
    """Nearly all nodes share one value, so its node would lead every list."""
    return lcn.fit(EDGES, 4, labels={node: "common" if node else "rare" for node in range(50)}, max_iter=10)


@pytest.mark.slow
def test_recommendations_are_the_non_edges_of_the_graph(model):
    found = model.recommend(top=2 * NODES)
    non_edges = np.argwhere(~matrix_of(NODES, EDGES) & ~np.eye(NODES, dtype=bool))
    assert sorted(found[["source", "target"]].to_numpy().tolist()) == non_edges.tolist()


def test_communities_hold_the_nodes_of_the_graph(model):
    assert set(model.communities()["node"]) == set(range(NODES))
    np.testing.assert_allclose(
        model.channel_table().sort_values("channel")["size"], model.p.sum(axis=0), 1e-5
    )


def test_exports_hold_the_nodes_of_the_graph(model, tmp_path):
    for name in ("p.csv", "p.npz", "p.zarr"):
        model.export(tmp_path / name)
    assert set(pandas.read_csv(tmp_path / "p.csv")["node"]) == set(range(NODES))
    assert (
        sp.load_npz(tmp_path / "p.npz").shape == zarr.open_group(tmp_path / "p.zarr")["p"].shape == (NODES, 4)
    )


def test_plain_zarr_reads_the_labels(model):
    run = zarr.open_group(model.path, mode="r")
    labels = run[run.attrs["inputs"]]["labels"]
    rows = np.diff(labels.attrs["starts"][: labels.attrs["graph_blocks"] + 1])
    codes = np.concatenate([labels["code"][block, :count] for block, count in enumerate(rows)])
    assert labels["values"].attrs["values"] == [["common", "rare"]]
    assert codes.tolist() == [1] + [0] * 49 + [-1] * 10
    assert labels["missing"][0, :10].tolist() == list(range(50, 60))
