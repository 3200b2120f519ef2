"""A default fit keeps its members' connections, so that listing them reads no edge."""

import numpy as np
import pandas
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist import tuning
from lcn_dist.fitting.order import permutation
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.manifest import Manifest
from tests import oracles
from tests.fitting.start.test_partition import planted


@pytest.mark.parametrize(("weights", "panels"), [(False, 1), (True, 3)])
def test_they_are_those_of_p_before_smoothing(monkeypatch, weights, panels):
    known = planted(0.4, 0.02)
    amounts = np.triu(np.random.default_rng(0).uniform(1, 3, known.shape) * known) if weights else known
    options = {"weights": weights or None, "levels": 1, "panels": panels, "width": 4}
    monkeypatch.setattr(permutation, "LEAST_ORDERED_ROWS", 0 if weights else tuning.LEAST_ORDERED_ROWS)

    graph = sp.csr_array(np.maximum(amounts, amounts.T))
    model = lcn.fit(graph, smooth_width=5, **options)
    lean = lcn.fit(graph, smooth_width=0, **options)
    expected = lean.expected_connections().toarray()
    if not weights:
        p = oracles.dense_p(lean)
        chances = -np.expm1(oracles.log_no_edge(p)) + np.eye(len(p))
        np.testing.assert_allclose(expected, (p * ((known / chances) @ p))[:, :-1], rtol=1e-5)

    with monkeypatch.context() as patch:
        if not weights:
            patch.delattr(GraphStore, "read_neighbours")
        kept = model.communities()
    members = kept.query("channel >= 0")
    assert len(members) >= 290
    np.testing.assert_allclose(members.connections, expected[members.node, members.channel], rtol=1e-5)

    # A run of an earlier version has none, and must have the same members.
    monkeypatch.setattr(Manifest, "connections", None)
    columns = ["node", "channel", "p"]
    pandas.testing.assert_frame_equal(model.communities()[columns], kept[columns])


def test_damaged_ones_are_made_again(tmp_path):
    before = lcn.fit(sp.csr_array(planted()), out=tmp_path / "run", levels=1).communities()
    (file,) = tmp_path.glob("run/generations/connections-*/value/c.0.0")
    file.write_bytes(file.read_bytes()[:-9])

    with pytest.raises(lcn.LcnError, match="resume"):
        lcn.load(tmp_path / "run").communities()
    with pytest.warns(lcn.LcnWarning, match="made again"):
        mended = lcn.resume(tmp_path / "run")
    pandas.testing.assert_frame_equal(mended.communities(), before)
