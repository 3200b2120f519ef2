"""The order of the rows, against a stable sort."""

import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.order.permutation import Permutation, write_order
from lcn_dist.fitting.start.parts import PartRows
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.storage import row_array
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import PairLists


@pytest.mark.parametrize("directed", [False, True])
def test_each_side_is_sorted_by_part_however_many_tasks_share_it(tmp_path, monkeypatch, directed):
    monkeypatch.setattr(row_array, "CHUNK_ROWS", 700)
    rng, place = np.random.default_rng(0), Location.of(tmp_path)
    lcn.import_graph(rng.integers(3000, size=(20_000, 2)), tmp_path / "graph", directed=directed)
    graph = GraphStore.open(place / "graph")
    training = TrainingGraph(graph, PairLists(place, graph.starts, (0,) * graph.blocks), False)
    degrees = np.concatenate([graph.read_degrees(block) for block in range(graph.blocks)])

    labels = rng.integers(50, size=graph.nodes, dtype=np.uint32)
    stored = row_array.RowArray.new(place / "part", "<u4", graph.nodes)
    stored.write(0, labels)
    expected = np.concatenate([side.start + labels[side].argsort(kind="stable") for side in graph.sides])

    cuts = set()
    for threads in (1, 3):
        with open_runtime(threads=threads) as runtime:
            write_order(place / str(threads), training, PartRows(stored, stored, 50), runtime)
        order = Permutation.open_if_any(place / str(threads))
        np.testing.assert_array_equal(order.rows.read(), expected)
        np.testing.assert_array_equal(order.places.take(expected), np.arange(graph.nodes))

        links = np.add.reduceat(degrees[expected], order.starts[:-1]) + directed * np.diff(order.starts)
        np.testing.assert_array_equal(order.links, links)
        assert {side.start for side in graph.sides} <= set(order.starts)
        cuts.add(order.starts)
    assert len(cuts) == 1
