import operator
from functools import reduce

import numpy as np
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist.fitting.sweep.column_sums import ColumnSums
from lcn_dist.kernels.sweep import candidates
from tests.oracles import random_graph


@pytest.mark.parametrize("panels", [1, 3])
def test_the_small_table_of_candidates_changes_no_bit(monkeypatch, panels):
    graph, unknown = random_graph(400, 0.1, 1, unknown=500)
    start = np.zeros((400, 8200))
    # Few distinct low bits, so that most channels collide.
    used = np.random.default_rng(0).choice([0, 1, 2, 2048, 2049, 4096, 4098, 6145, 8192], (400, 2))
    np.put_along_axis(start, used, 0.2, axis=1)
    options = {"unknown": unknown, "init": start, "max_iter": 4, "width": 3, "smooth_width": 4}
    full = lcn.fit(graph, 8200, panels=panels, **options).to_sparse()
    monkeypatch.setattr(candidates, "CACHED_CHANNELS", 0)
    small = lcn.fit(graph, 8200, panels=panels, **options).to_sparse()
    assert (full != small).nnz == 0
    assert full.nnz > np.count_nonzero(start)


def test_a_lean_p_is_kept_whole_while_a_wide_one_is_streamed():
    graph, _ = random_graph(3000, 0.01, 2)
    history = lcn.fit(graph, 64, panels=6, max_iter=12).history
    assert history["panels"].iloc[0] == 1
    assert history["panels"].max() > 2
    assert 2 not in set(history["panels"])


def test_column_sums_of_any_columns_add_up():
    random, parts, expected = np.random.default_rng(0), [], np.zeros((50, 5), np.int64)
    for count in (0, 20, 0, 50, 1, 7):
        parts.append(
            ColumnSums(
                random.permutation(50)[:count].astype(np.uint32), random.integers(2**58, size=(count, 5))
            )
        )
        expected[parts[-1].columns] += parts[-1].sums
    total = reduce(operator.add, parts)
    assert np.array_equal(np.column_stack([total.dense(term, 50) for term in range(5)]), expected)


def test_a_hub_among_more_channels_than_its_table_holds_finds_the_common_one(monkeypatch):
    monkeypatch.setattr(candidates, "CACHED_CHANNELS", 0)
    leaves = candidates.MOST_CANDIDATES + 20_000
    nodes = np.arange(1, leaves + 1)
    # Every leaf has a channel that is its own, but for a few that share the first.
    start = sp.csr_array((np.full(leaves, 0.5), (nodes, np.where(nodes % 100, nodes, 0))), (leaves + 1,) * 2)
    star = np.column_stack([np.zeros_like(nodes), nodes])
    model = lcn.fit(star, leaves + 1, init=start, max_iter=1, smooth_width=0)
    hub = model.to_sparse()[[0]]
    assert hub.indices.max() < candidates.MOST_CANDIDATES * 1.02 < leaves
    assert hub[0, 0] > 0
