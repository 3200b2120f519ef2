"""Moving rows through the store, against indexing a list."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.fitting.opening import open_session
from lcn_dist.fitting.order.shuffle import Cut, RowShuffle
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import RowArray
from lcn_dist.storage.run import RunStore
from tests.oracles import planted_edges

ROWS = 200
BEFORE = (0, 1, 50, 120, 121, ROWS)
AFTER = (0, 70, 71, 150, ROWS)


@pytest.mark.parametrize("task_bytes", [1, 10_000, 2**30], ids=["a task a block", "a few tasks", "one task"])
def test_each_row_reaches_its_place_with_all_of_its_lists(tmp_path, task_bytes):
    random = np.random.default_rng(0)
    rows = [
        [random.integers(2**32, size=random.integers(most)).tolist() for most in (9, 2)] for _ in range(ROWS)
    ]
    places = random.permutation(ROWS)
    folder = Location.of(tmp_path)
    destinations = RowArray(folder / "places", "<u4", ROWS, chunk_rows=37)
    destinations.write(0, places)
    arrived = {}

    def read(block):
        by_list = zip(*rows[BEFORE[block] : BEFORE[block + 1]], strict=True)
        return [
            (offsets_of(np.array([len(words) for words in lists])), np.concatenate(lists).astype(np.uint32))
            for lists in by_list
        ]

    def write(_, block, lists):
        by_list = [
            [words[start:stop].tolist() for start, stop in pairwise(offsets)] for offsets, words in lists
        ]
        arrived.update(enumerate(map(list, zip(*by_list, strict=True)), AFTER[block]))
        return block

    # Any session will do, since the shuffle takes only its threads and its memory.
    lcn.import_graph(planted_edges(100, 5, 8), tmp_path / "graph")
    lcn.fit(tmp_path / "graph", 5, tmp_path / "run", max_iter=1)
    with (
        open_runtime(threads=2) as runtime,
        open_session(RunStore.open(folder / "run"), GraphStore.open(folder / "graph"), runtime) as session,
    ):
        session = replace(session, plan=replace(session.plan, task_bytes=task_bytes))
        before, after = (Cut(starts, [100] * (len(starts) - 1)) for starts in (BEFORE, AFTER))
        shuffle = RowShuffle(session, before, after, destinations, lambda _: read, write)
        assert shuffle.run(runtime, folder / "scratch", "") == (0, 1, 2, 3)

    assert arrived == dict(zip(places.tolist(), rows, strict=True))
    assert not (folder / "scratch").children()
