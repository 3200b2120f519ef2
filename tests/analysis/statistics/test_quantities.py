import numpy as np
import pandas
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist.analysis.plots import heatmap
from lcn_dist.runtime.base import Runtime
from tests.graphs_on_disk import edge_chances

NODES, CHANNELS = 400, 7


def test_quantities_match_the_reference(reference):
    edges, start, expected = np.array(reference["edges"]), np.array(reference["start"]), reference["at_start"]
    model = lcn.fit(edges, 3, method="em", unknown=np.array(reference["unknown"]), init=start, max_iter=0)
    for found, wanted in (
        (model.theta(*edges.T).toarray(), expected["theta_per_edge"]),
        (model.expected_connections().toarray(), expected["expected_connections"]),
        (model.expected_degree(), expected["expected_degree"]),
        (model.channel_sizes(), start.sum(axis=0)),
    ):
        np.testing.assert_allclose(found, wanted, rtol=1e-12)


@pytest.fixture(scope="module", params=["fast", "em", "bkn"])
def fitted(request):
    """A model of a graph with counts, an isolated node and hidden edges, and its known edges as a matrix."""
    random = np.random.default_rng(0)
    group = np.arange(NODES) % 5
    counts = np.triu(random.poisson(np.where(group[:, None] == group, 0.4, 0.01)), 1)
    counts[0] = 0
    sources, targets = counts.nonzero()
    table = pandas.DataFrame({"source": sources, "target": targets, "count": counts[sources, targets]})
    hidden = np.column_stack([sources, targets])[::20]
    options = {"counts": "count"} if request.param == "bkn" else {}
    model = lcn.fit(table, CHANNELS, method=request.param, unknown=hidden, nodes=[0], max_iter=40, **options)
    counts[*hidden.T] = 0
    return model, counts + counts.T if options else counts + counts.T > 0


@pytest.mark.parametrize("place", ["threads", "little memory", "cluster"])
def test_quantities_match_brute_force(fitted, place, request, monkeypatch):
    model, known = fitted
    placement = {"client": request.getfixturevalue("client")} if place == "cluster" else {"threads": 2}
    if place == "little memory":
        monkeypatch.setattr(Runtime, "task_budget", 40_000)
    assert model._parameters.blocks > 1
    p = model.to_sparse().toarray().astype(float)
    chances = edge_chances(p, model.background)
    totals = chances + np.eye(NODES)
    if model.method == "bkn":
        totals = p @ p.T
        chances = -np.expm1(-totals) * (1 - np.eye(NODES))
    usable = totals > 1e-6  # Below that, the brute force has lost its digits.
    theta = p[:, None] * p / np.where(totals > 0, totals, 1)[:, :, None]
    sources, targets = (ends[::501] for ends in np.nonzero(usable & ~np.eye(NODES, dtype=bool)))

    for found, wanted in (
        (model.theta(sources, targets, **placement).toarray(), theta[sources, targets]),
        (model.expected_connections(**placement).toarray(), np.einsum("ij,ijk->ik", known, theta)),
        (model.expected_degree(**placement), chances.sum(axis=1)),
        (model.expected_degree([399, 0, 7, 7], **placement), chances.sum(axis=1)[[399, 0, 7, 7]]),
        (model.channel_sizes(**placement), p.sum(axis=0)),
        (model.channels_used(**placement), (p > 0.01).sum(axis=1)),
        (model.zero_share(**placement), (p == 0).mean()),
    ):
        np.testing.assert_allclose(found, wanted, rtol=1e-7, atol=1e-12)


def test_no_pairs_and_impossible_pairs(fitted):
    model, _ = fitted
    assert model.theta([], []).shape == (0, CHANNELS)
    assert model.theta([0], [1]).nnz == 0
    assert model.expected_degree([]).shape == (0,)


LABELS = {node: ["10", "9", r"$\bad{$", "b", "a"][node % 5] for node in range(20, NODES)}
IN_ORDER = [np.arange(20 + first, NODES, 5) for first in (1, 0, 2, 4, 3)]


def test_channels_used_by_group(fitted):
    model, _ = fitted
    with pytest.warns(lcn.LcnWarning, match="such as 1000"):
        table = model.channels_used_by(LABELS | {1000: "stranger"}, threshold=0.1)
    used = (model.p.compute() > 0.1).sum(axis=1)
    assert table.index.tolist() == ["9", "10", r"$\bad{$", "a", "b"]
    assert table["nodes"].tolist() == [76] * 5
    assert table["mean"].tolist() == pytest.approx([used[nodes].mean() for nodes in IN_ORDER])


def test_heatmap_orders_and_bins(fitted, monkeypatch):
    from scipy.stats import f_oneway

    model, _ = fitted
    p = model.to_sparse().toarray().astype(float)
    best = np.argsort(-f_oneway(*(p[nodes] for nodes in IN_ORDER)).statistic)
    expected = p[np.concatenate(IN_ORDER)][:, best].T
    np.testing.assert_allclose(model.heatmap(LABELS).axes[0].images[0].get_array(), expected)
    monkeypatch.setattr(heatmap, "MOST_BINS", 38)
    picture = model.heatmap(LABELS, channels=3).axes[0].images[0].get_array()
    np.testing.assert_allclose(picture, expected[:3].reshape(3, 38, 10).mean(axis=2))


def test_labels_are_drawn_as_text_and_mistakes_are_named(tmp_path):
    model = lcn.fit(sp.csr_array(np.ones((4, 4))), 2, method="em", max_iter=1)
    labels = pandas.DataFrame({"node": range(4), r"$\oops$": [r"$\bad{$", "b", "b", "b"], "other": 1})
    model.heatmap(labels, r"$\oops$", out=tmp_path / "p.svg")
    assert r"$\bad{$" in (tmp_path / "p.svg").read_text()
    for arguments, cause in (((labels,), "No column"), ((labels, "x"), "'x'"), (({9: "a"},), "No node")):
        with pytest.raises(lcn.InputError, match=cause):
            model.heatmap(*arguments)
    with pytest.raises(lcn.InputError, match="format"):
        model.heatmap(labels, "other", out=tmp_path / "p.doc")


def test_facebook100_labels_work_directly(data):
    from scipy.io import loadmat

    file = data / "facebook100" / "Caltech36.mat"
    table = lcn.fit(file, 4, max_iter=3).channels_used_by(file, "year")
    assert table.loc["2008", "nodes"] == (loadmat(file)["local_info"][:, 5] == 2008).sum()
