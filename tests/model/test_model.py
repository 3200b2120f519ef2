import gc
import os

import numpy as np
import pytest

import lcn_dist as lcn
from tests.oracles import dense_p, log_no_edge, planted_edges

EDGES = planted_edges(900, 9, 20)


@pytest.mark.parametrize("method", ["fast", "em"])
def test_predict_is_the_models_formula_under_the_users_names(method, client):
    model = lcn.fit(7 * EDGES + 2**60, 9, method=method, max_iter=5)
    pairs = np.random.default_rng(0).integers(900, size=(500, 2))
    expected = -np.expm1(log_no_edge(dense_p(model)))[pairs[:, 0], pairs[:, 1]]
    names = (7 * pairs + 2**60).T
    np.testing.assert_allclose(model.predict(*names), expected, rtol=1e-12)
    np.testing.assert_allclose(
        model.predict(*names.astype(str).tolist(), client=client), expected, rtol=1e-12
    )
    assert model.predict([], []).shape == (0,)


@pytest.mark.parametrize("name", [900, -1, "007", "ann", 1.5, 2**70])
def test_an_unknown_node_is_named(name):
    with pytest.raises(lcn.InputError, match=f"{name}'? is not in the model"):
        lcn.fit(EDGES, 2, max_iter=0).predict([0, name], [1, 2])


def test_the_lazy_p_slices_like_the_sparse_one_and_outlives_its_temporary_model():
    model = lcn.fit(EDGES, 9, max_iter=5)
    p, expected, path = model.p, model.to_sparse().toarray(), model.path
    del model
    gc.collect()
    for key in (np.s_[:], np.s_[5], np.s_[100:800:7, 2:5], np.s_[::-1, 3], np.s_[[3, 700]]):
        np.testing.assert_array_equal(p[key].compute(), expected[key], strict=True)
    del p
    gc.collect()
    assert not os.path.exists(path)


def test_an_unfinished_run_says_so_and_computes_its_likelihood(tmp_path):
    with pytest.warns(lcn.LcnWarning, match="time limit.*lcn resume"):
        assert lcn.fit(EDGES, 9, tmp_path / "run", time_limit=1e-3).stop_reason == "time_limit"
    with pytest.warns(lcn.LcnWarning, match="unfinished"):
        model = lcn.load(tmp_path / "run")
    assert model.log_likelihood() == lcn.fit(EDGES, 9, max_iter=1, smooth_width=0).log_likelihood()
    lcn.resume(tmp_path / "run")
    lcn.resume(tmp_path / "run", max_iter=200, rtol=0, tol=0)
    with pytest.raises(lcn.DamagedStoreError, match="load the run again"):
        model.to_sparse()
