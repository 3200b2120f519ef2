import numpy as np
import pytest

import lcn_dist as lcn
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
    monkeypatch.setattr(candidates, "_CACHED_CHANNELS", 0)
    small = lcn.fit(graph, 8200, panels=panels, **options).to_sparse()
    assert (full != small).nnz == 0
    assert full.nnz > np.count_nonzero(start)


def test_a_lean_p_is_kept_whole_while_a_wide_one_is_streamed():
    graph, _ = random_graph(3000, 0.01, 2)
    history = lcn.fit(graph, 64, panels=6, max_iter=12).history
    assert history["panels"].iloc[0] == 1
    assert history["panels"].max() > 2
    assert 2 not in set(history["panels"])
