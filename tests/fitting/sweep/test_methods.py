import numpy as np
import pandas as pd
import pytest

import lcn_dist as lcn
from tests import oracles
from tests.oracles import dense_p, masks, random_graph


@pytest.mark.parametrize("sweeps", [1, 10, 200])
def test_em_matches_the_reference_outputs(reference, sweeps):
    graph, start = np.array(reference["edges"]), np.array(reference["start"])
    model = lcn.fit(graph, 3, method="em", unknown=reference["unknown"], init=start, max_iter=sweeps, tol=0)
    expected = reference["lcn_after"][str(sweeps)]
    np.testing.assert_allclose(model.p.compute(), expected["p"], rtol=0, atol=1e-12)
    assert model.log_likelihood() == pytest.approx(expected["log_likelihood"], rel=1e-9)


@pytest.mark.parametrize(("seed", "channels"), [(0, 1), (1, 3), (2, 9)])
def test_em_is_the_papers_algorithm_one(seed, channels):
    graph, unknown = random_graph(18, 0.4, seed, unknown=12)
    edges, non_edges = masks(graph, unknown)
    p = start = np.random.default_rng(seed).random((18, channels)) * edges.any(axis=1)[:, None]
    for _ in range(4):
        p = oracles.algorithm_one(p, edges, non_edges)
    model = lcn.fit(graph, channels, method="em", unknown=unknown, init=start, max_iter=4, tol=0)
    np.testing.assert_allclose(dense_p(model), p, rtol=0, atol=1e-12)


def mixed_start(nodes, channels):
    """Rows from nearly empty to full, which take both of the dense kernel's paths."""
    random = np.random.default_rng(5)
    start = (
        0.3
        * random.random((nodes, channels))
        * (random.random((nodes, channels)) < random.random((nodes, 1)))
    )
    start[:, 0] = 0.05
    return start


@pytest.mark.parametrize("panels", [1, 3])
@pytest.mark.parametrize("channels", [5, 45])
def test_em_by_blocks_and_panels_is_the_dense_update(channels, panels):
    graph, unknown = random_graph(400, 0.25, 3, unknown=600)
    p = start = mixed_start(400, channels)
    for _ in range(3):
        p = oracles.em_step(p, *masks(graph, unknown))
    model = lcn.fit(graph, channels, method="em", unknown=unknown, init=start, max_iter=3, panels=panels)
    assert set(model.history["panels"]) == {panels}
    np.testing.assert_allclose(dense_p(model), p, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("channels", "panels", "counted"), [(5, 1, False), (45, 3, False), (45, 3, True)])
def test_bkn_is_the_dense_update_with_imputed_pairs(channels, panels, counted):
    graph, unknown = random_graph(400, 0.25, 4, unknown=600)
    known, counts = masks(graph, unknown), graph.toarray().astype(float)
    source, options = graph, {}
    if counted:
        first, second = np.nonzero(np.triu(counts))
        counts[first, second] = counts[second, first] = seen = 1 + (first + second) % 4
        source, options = pd.DataFrame({"source": first, "target": second, "n": seen}), {"counts": "n"}
    t = start = mixed_start(400, channels)
    for _ in range(4):
        before, t = t, oracles.bkn_step(t, counts, *known)
    model = lcn.fit(
        source, channels, method="bkn", unknown=unknown, init=start, max_iter=4, panels=panels, **options
    )
    np.testing.assert_allclose(dense_p(model), t, rtol=0, atol=1e-12)
    assert model.log_likelihood() == pytest.approx(
        oracles.poisson_log_likelihood(t, counts, *known), rel=1e-10
    )
    running = model.history["log_likelihood"].iloc[-1]
    assert running == pytest.approx(oracles.poisson_log_likelihood(before, counts, *known), rel=1e-10)
    assert model.predict([0], [9], expected_count=True) == pytest.approx(t[0] @ t[9])
    assert model.predict([0], [9]) == pytest.approx(1 - np.exp(-t[0] @ t[9]))


@pytest.fixture(scope="module")
def planted():
    import scipy.sparse as sp

    graph = sp.csr_array(oracles.matrix_of(600, oracles.planted_edges(600, 12, 60)), dtype=np.int8)
    return graph, np.random.default_rng(0).integers(600, size=(900, 2))


def assert_nearly_all_close(actual, expected):
    """float32 can put an entry on the other side of a threshold."""
    assert np.mean(~np.isclose(actual, expected, rtol=2e-3, atol=0)) < 5e-4


@pytest.mark.parametrize(("sweep", "search"), [(1, True), (3, True), (7, False), (15, True), (21, False)])
def test_a_fast_sweep_is_the_dense_update(random_start, planted, sweep, search):
    graph, unknown = planted
    before, after = (
        lcn.fit(graph, 20, unknown=unknown, width=6, smooth_width=0, max_iter=sweeps, tol=0, rtol=0)
        for sweeps in (sweep - 1, sweep)
    )
    expected = oracles.fast_step(dense_p(before), *masks(graph, unknown), width=6, search=search)
    assert_nearly_all_close(dense_p(after), expected)
    assert after.history["log_likelihood"].iloc[-1] == pytest.approx(before.log_likelihood(), rel=2e-3)


def test_smoothing_is_three_dense_updates(random_start, planted):
    graph, unknown = planted
    p = dense_p(lcn.fit(graph, 20, unknown=unknown, smooth_width=0, max_iter=8))
    for _ in range(3):
        p = oracles.fast_step(p, *masks(graph, unknown), width=20, cut=1e-3, smoothing=0.2)
    model = lcn.fit(graph, 20, unknown=unknown, max_iter=8)
    assert_nearly_all_close(dense_p(model), p)
    assert list(model.history["phase"]) == ["fit"] * 8 + ["smooth"] * 3


def test_fast_over_panels_is_exact_while_every_candidate_is_carried(planted):
    options = {"smooth_width": 0, "max_iter": 3}
    whole, tiled = (lcn.fit(planted[0], 8, panels=panels, **options) for panels in (1, 3))
    assert tiled.history["panels"].max() > 1
    assert_nearly_all_close(dense_p(tiled), dense_p(whole))


def test_fast_over_panels_predicts_as_well(data):
    path = data / "facebook100" / "Caltech36.mat"
    whole, tiled = (lcn.fit(path, 32, holdout=1000, panels=n, width=8, smooth_width=16) for n in (1, 4))
    assert tiled.history["panels"].median() > 1
    assert tiled.holdout_auc > whole.holdout_auc - 0.005 > 0.9


def test_a_hubs_sums_stay_accurate_in_single_precision():
    leaves = 300_000
    star = np.column_stack([np.zeros(leaves - 1000, int), np.arange(1, leaves - 999)])
    rest = np.column_stack([np.arange(leaves - 999, leaves), np.arange(leaves - 998, leaves + 1)])
    options = {"init": np.full((leaves + 1, 1), 0.1), "smooth_width": 0}
    before, after = (lcn.fit(np.concatenate([star, rest]), 1, max_iter=n, **options) for n in (0, 1))
    no_edge = (1 - 0.01) * (1 - before.background[0] * before.background[1])
    a, d = 0.1 * (leaves - 1000) * 0.1 * no_edge / (1 - no_edge) / (1 - 0.01), 1000 * 0.1
    # The hub is clipped after rescaling, so the step that it took is read from the largest change.
    assert after.history["largest_change"][0] == pytest.approx(a / (a + d) - 0.1, abs=2e-6)


@pytest.mark.parametrize("panels", [1, 3])
@pytest.mark.parametrize("method", ["fast", "em"])
@pytest.mark.parametrize("kind", ["uniform", "tiny", "near one"])
def test_the_log_likelihood_matches_brute_force(method, kind, panels):
    graph, unknown = random_graph(400, 0.25, 6, unknown=300)
    draw = np.random.default_rng(7).random((400, 4))
    start = {"uniform": draw, "tiny": 1e-6 + 1e-4 * draw, "near one": 1 - 10 ** (-13 * draw)}[kind]
    model = lcn.fit(
        graph, 4, method=method, unknown=unknown, init=start, max_iter=0, smooth_width=0, panels=panels
    )
    expected = oracles.log_likelihood(dense_p(model), *masks(graph, unknown))
    assert model.log_likelihood() == pytest.approx(expected, rel=1e-8)
