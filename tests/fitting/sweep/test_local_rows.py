"""A task's own numbers for its rows and ghost rows, and the lists that other workers keep for it."""

import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.fitting import driver
from lcn_dist.fitting.sweep.local_rows import RowMarker
from lcn_dist.runtime import worker_cache
from tests.oracles import bits

STARTS = (0, 70, 71, 200, 333, 500)


@pytest.mark.parametrize("own", [range(1), range(1, 3), range(4, 5)])
def test_the_numbers_keep_the_rows_in_sequence_and_leave_out_all_others(own):
    edges, unknown = np.split(np.random.default_rng(0).integers(500, size=90, dtype=np.uint32), [80])
    links = BlockLinks((np.array([0, 80]), edges), edges[:0], (np.array([0, 10]), unknown))
    marker = RowMarker(STARTS, own)
    marker.add(links)
    local = marker.local_rows(exactly=False)

    row_of = {}
    for block, first in enumerate(STARTS[:-1]):
        rows = local.within(block)
        rows = range(STARTS[block + 1] - first) if rows is None else rows.tolist()
        row_of |= {local.starts[block] + place: first + row for place, row in enumerate(rows)}

    wanted = {*edges.tolist(), *unknown.tolist(), *range(STARTS[own.start], STARTS[own.stop])}
    assert [row_of[number] for number in sorted(row_of)] == sorted(wanted)
    assert local.starts[-1] == len(wanted) + (own.start > 0)
    renumbered = local.renumbered(links)
    assert [row_of[number] for number in (*renumbered.edges[1], *renumbered.unknown[1])] == [*edges, *unknown]


def workspace():
    (found,) = (kept.thing for kept in worker_cache._kept.values() if hasattr(kept.thing, "send_lists"))
    return found


@pytest.mark.parametrize(("method", "panels"), [("fast", 1), ("fast", 3), ("em", 3)])
def test_lists_that_a_worker_has_dropped_are_sent_again(client, monkeypatch, method, panels):
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 1000)
    near = np.arange(6000).repeat(3)
    ring = np.column_stack([near, (near + np.tile([1, 2, 3], 6000)) % 6000])
    edges = np.concatenate([ring, np.random.default_rng(0).choice(6000, (300, 2), replace=False)])
    options = {"method": method, "panels": panels, "max_iter": 5, "tol": 0, "rtol": 0, "search": False}
    options |= {"width": 2, "smooth_width": 0} if method == "fast" else {}
    local_rows = []

    def drop(sweep):
        if sweep.sweep == 3:
            local_rows.extend(client.run(lambda: sum(workspace().local_rows.counts)).values())
            client.run(lambda: workspace().send_lists._rows.clear())

    model = lcn.fit(edges, 16, client=client, callback=drop, **options)
    assert max(local_rows) < 4000
    assert (model.history["bytes_written"][1:] == 0).all()
    assert bits(model) == bits(lcn.fit(edges, 16, threads=1, **options))
