"""Sweeps that take the rows community by community, which nothing outside them may notice."""

import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.fitting import driver
from lcn_dist.fitting.order import permutation
from lcn_dist.runtime import worker_cache
from tests.oracles import bits, planted_edges

NODES = 6000
EDGES = planted_edges(NODES, 60, 16)
FIXED = {"channels": 60, "max_iter": 5, "tol": 0, "rtol": 0, "holdout": 100, "smooth_width": 8, "width": 8}


@pytest.fixture
def ordering(monkeypatch):
    monkeypatch.setattr(permutation, "LEAST_ORDERED_ROWS", 0)


def unordered(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(permutation, "LEAST_ORDERED_ROWS", 2**40)
        return lcn.fit(*arguments, **options)


def assert_same_rows(first, second):
    assert first.nodes.tolist() == second.nodes.tolist()
    assert (first.to_sparse() != second.to_sparse()).nnz == 0
    assert np.array_equal(first.background, second.background)


@pytest.mark.parametrize(
    "more",
    [{}, {"directed": True}, {"labels": {node: node % 3 for node in range(0, NODES, 2)}}],
    ids=["plain", "directed", "labels"],
)
def test_the_order_changes_no_row_of_the_model(ordering, monkeypatch, tmp_path, more):
    model = lcn.fit(EDGES, out=tmp_path / "run", **FIXED, **more)
    (order,) = tmp_path.glob("run/inputs/*/order")
    assert sorted(path.name for path in order.iterdir()) == ["place", "row", "zarr.json"]
    assert_same_rows(model, unordered(monkeypatch, EDGES, **FIXED, **more))


def equal_cliques():
    """Many nodes are explained equally badly, so that ties decide where a channel restarts."""
    clique = np.argwhere(np.tri(12, k=-1))
    edges = np.concatenate([clique + first for first in range(0, NODES, 12)])
    return np.random.default_rng(0).permutation(NODES)[edges]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edges", "options"),
    [
        (planted_edges(3000, 150, 30), {"channels": 300}),
        (equal_cliques(), {"channels": 300, "levels": 2}),
        (equal_cliques(), {"levels": 2}),
    ],
    ids=["lotteries with K", "ties with K", "ties without K"],
)
def test_the_order_changes_no_restart(ordering, monkeypatch, edges, options):
    """Each of these fits would differ if restarts went by the rows' places in the order."""
    restart = driver.restart_channels
    changed = []

    def noting(session, runtime, old, *more):
        new = restart(session, runtime, old, *more)
        changed.append(new is not old)
        return new

    monkeypatch.setattr(driver, "restart_channels", noting)
    model = lcn.fit(edges, **options)
    assert any(changed)
    assert_same_rows(model, unordered(monkeypatch, edges, **options))


@pytest.mark.thorough
@pytest.mark.parametrize("directed", [False, True])
def test_the_order_changes_no_row_of_a_whole_default_fit(ordering, monkeypatch, directed):
    edges = planted_edges(2000, 50, 40)
    model = lcn.fit(edges, directed=directed)
    assert model.channels > 20
    assert_same_rows(model, unordered(monkeypatch, edges, directed=directed))


def test_an_unfinished_model_is_in_the_graphs_order(ordering, monkeypatch, tmp_path):
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0)
    seen = []

    def look(sweep):
        if sweep.sweep == 3:
            with pytest.warns(lcn.LcnWarning):
                seen.append(lcn.load(tmp_path / str(len(seen))).to_sparse())

    lcn.fit(EDGES, out=tmp_path / "0", callback=look, **FIXED)
    unordered(monkeypatch, EDGES, out=tmp_path / "1", callback=look, **FIXED)
    assert (seen[0] != seen[1]).nnz == 0


@pytest.mark.slow
@pytest.mark.parametrize("panels", [1, 4])
def test_workers_losses_and_resuming_change_no_bit(ordering, client, tmp_path, panels):
    def drop(sweep):
        if sweep.sweep == 6:
            client.run(worker_cache.drop_everything)

    options = FIXED | {"panels": panels, "max_iter": 7}
    lcn.fit(EDGES, out=tmp_path / "run", threads=2, **options | {"max_iter": 3})
    resumed = lcn.resume(tmp_path / "run", max_iter=7, client=client, callback=drop)
    assert bits(resumed) == bits(lcn.fit(EDGES, threads=1, **options))


@pytest.mark.slow
def test_workers_need_fewer_rows_of_each_other(ordering, monkeypatch, client):
    random = np.random.default_rng(0)
    groups = random.permutation(NODES).reshape(60, -1)
    inside = groups[random.integers(60, size=(8 * NODES, 1)), random.integers(100, size=(8 * NODES, 2))]
    models = lcn.fit(inside, client=client, **FIXED), unordered(monkeypatch, inside, client=client, **FIXED)
    ordered, plain = (model.history["bytes_received"][2] for model in models)
    assert ordered < plain / 5
