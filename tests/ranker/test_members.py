import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.ranker import members
from lcn_dist.storage import ranker as ranker_store
from tests.fitting.start.test_partition import planted
from tests.oracles import ranker_bits


@pytest.mark.slow
@pytest.mark.parametrize("directed", [False, True])
def test_rows_that_are_shuffled_by_community_give_the_same_ranker(monkeypatch, tmp_path, directed):
    edges = np.argwhere(planted())
    monkeypatch.setattr(ranker_store, "_BLOCK_CHANNELS", 2)
    direct = ranker_bits(lcn.fit(edges, directed=directed, threads=3))

    sent = []
    send = members._send
    monkeypatch.setattr(members, "_send", lambda *given: sent.append(given[2]) or send(*given))
    monkeypatch.setattr(members, "FEW_RANGES", 0)
    shuffled = lcn.fit(edges, out=tmp_path / "run", directed=directed, threads=3)

    assert len(sent[0]) > 1
    assert ranker_bits(shuffled) == direct
    assert not list(tmp_path.glob("run/**/shuffle-*"))
