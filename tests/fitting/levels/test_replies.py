from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting.levels.replies import _reply_rows

NODES = 200


def follows(returned):
    """Random edges, of which this share go both ways."""
    random = np.random.default_rng(0)
    edges = np.triu(random.random((NODES, NODES)) < 0.06, 1)
    return edges | (edges & (random.random(edges.shape) < returned)).T


def test_a_row_lists_the_edges_that_it_has_not_returned():
    edges, none = follows(0.5), np.zeros((NODES, NODES))
    links, starts = sp.csr_array(np.block([[none, edges], [edges.T, none]])), (0, 7, 150, 200, 290, 291, 400)

    def read(block):
        part = links[starts[block] : starts[block + 1]]
        return BlockLinks((part.indptr, part.indices.astype(np.uint32)), None, None)

    def listed(most):
        graph = SimpleNamespace(starts=starts, nodes=2 * NODES, blocks=6, read=read)
        parts = [_reply_rows(graph, most, range(*starts[b : b + 2]), read(b)).p for b in range(6)]
        return sp.vstack(parts).toarray()

    def expected(own):
        replied = ((own & own.T).sum(axis=1) + 1) / (own.sum(axis=0) + 2)
        return (own.T & ~own) * replied[:, None]

    whole, cut = listed(NODES), listed(3)
    np.testing.assert_allclose(whole, np.block([[none, expected(edges)], [expected(edges.T), none]]))
    assert ((cut > 0).sum(axis=1) == np.minimum((whole > 0).sum(axis=1), 3)).all()
    assert (cut[cut > 0] == whole[cut > 0]).all()


def test_a_returned_edge_is_recommended_and_explained():
    edges = follows(0.9)
    hidden = edges & (np.random.default_rng(1).random(edges.shape) < 0.1)
    known = edges & ~hidden
    model = lcn.fit(sp.csr_array(known), 8, directed=True, levels=3)
    top = model.recommend(top=5)
    assert hidden[top["source"], top["target"]].sum() > 0.7 * hidden.sum()
    source, target = np.argwhere(hidden & known.T)[0].tolist()
    reason = model.explain(source, target)["channels"][0]
    assert reason["kind"] == "replies"
    assert reason["node"] in (source, target)
