import itertools

import numpy as np
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist.fitting import driver
from lcn_dist.kernels.sweep import sparse
from tests.oracles import dense_p, matrix_of, planted_edges

pytestmark = pytest.mark.filterwarnings("ignore::lcn_dist.LcnWarning", "error::RuntimeWarning")

METHODS = ["fast", "em", "bkn"]
GRAPHS = {
    "one edge": [(0, 1)],
    "clique": list(itertools.combinations(range(7), 2)),
    "star": [(0, leaf) for leaf in range(1, 30)],
}


def assert_sound(model):
    p = dense_p(model)
    assert np.isfinite(p).all()
    assert p.min() >= 0
    assert model.method == "bkn" or p.max() < 1
    assert -np.inf < model.log_likelihood() < 1e-6
    assert 0 < model.predict([0], [1])[0] <= 1
    assert np.isfinite(model.history.drop(columns="phase").to_numpy(float)).all()


@pytest.mark.parametrize("channels", [1, 40])
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("method", METHODS)
def test_tiny_graphs_give_finite_results(method, graph, channels):
    assert_sound(lcn.fit(np.array(GRAPHS[graph]), channels, method=method, max_iter=60))


@pytest.mark.parametrize("init", [None, np.ones((9, 2))], ids=["drawn", "all ones"])
@pytest.mark.parametrize("method", METHODS)
def test_a_node_without_known_edges_has_a_zero_row(method, init):
    graph = sp.csr_array(matrix_of(9, [(0, 1), (1, 2), (0, 2), (2, 4), (4, 7)]))
    model = lcn.fit(graph, 2, method=method, unknown=[(4, 7)], init=init, max_iter=30)
    assert_sound(model)
    assert not model.p[[3, 5, 6, 7, 8]].compute().any()


def test_a_start_of_zeros_is_refused_where_it_could_never_move(tmp_path):
    graph, zeros = np.array(GRAPHS["clique"]), np.zeros((7, 2))
    assert_sound(lcn.fit(graph, 2, init=zeros))
    with pytest.raises(lcn.InputError, match="never moves"):
        lcn.fit(graph, 2, tmp_path / "run", method="em", init=zeros)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "init", [np.full((7, 2), np.nan), np.full((7, 2), 1.5), np.ones((6, 2)), np.ones((7, 3))]
)
def test_a_bad_start_is_refused(init):
    with pytest.raises(lcn.InputError, match="init"):
        lcn.fit(np.array(GRAPHS["clique"]), 2, init=init)


def test_hiding_every_edge_is_refused():
    with pytest.raises(lcn.InputError, match="nothing is left"):
        lcn.fit(np.array([(0, 1)]), 1, unknown=[(1, 0)])


def test_a_nan_never_replaces_a_good_checkpoint(tmp_path, monkeypatch):
    edges, update, swept = planted_edges(300, 6, 10), sparse.update, []

    def poisoned(*arguments):
        written = update(*arguments)
        if len(swept) == 3:
            arguments[-2].value[0] = np.nan
        return written

    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(sparse, "update", poisoned)
    with pytest.raises(lcn.LcnError, match="not a number"):
        lcn.fit(edges, 6, tmp_path / "run", callback=swept.append)
    monkeypatch.undo()
    kept = lcn.load(tmp_path / "run")
    assert (kept.iterations, kept.stop_reason) == (3, None)
    np.testing.assert_array_equal(dense_p(kept), dense_p(lcn.fit(edges, 6, max_iter=3, smooth_width=0)))
