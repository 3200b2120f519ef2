"""Around a hub, rows tie or nearly tie, and the search takes other ways. Its lists must stay exact."""

import numpy as np
import pytest

import lcn_dist as lcn

LEAVES = 1500


@pytest.mark.slow
@pytest.mark.parametrize("stray_edges", [0, 600, 4000])
def test_lists_around_hubs_match_brute_force(stray_edges):
    random = np.random.default_rng(0)
    spokes = [(hub, leaf) for leaf in range(2, LEAVES) for hub in range(1 + (leaf % 5 == 0))]
    edges = np.concatenate([spokes, random.integers(2, LEAVES, (stray_edges, 2))])
    edges = edges[edges[:, 0] != edges[:, 1]]
    model = lcn.fit(edges, 2, threads=1)

    p = np.column_stack([model.to_sparse().toarray(), model.background]).astype(float)
    chances = 1 - np.prod(1 - p[:, None] * p, axis=2)
    chances[*edges.T] = chances[*edges.T[::-1]] = -1
    np.fill_diagonal(chances, -1)

    listed = model.recommend(range(1, LEAVES), top=6, threads=1)
    expected = -np.sort(-chances[1:], axis=1)[:, :6]
    np.testing.assert_allclose(listed.probability, expected.ravel(), rtol=1e-6)
    np.testing.assert_allclose(listed.probability, chances[listed.source, listed.target], rtol=1e-6)

    # So few are scanned past every row, with no index.
    scanned = model.recommend(range(1, 20), top=6, threads=1)
    assert scanned.equals(listed[: len(scanned)])
