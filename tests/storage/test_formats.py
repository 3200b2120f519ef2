import json
import re
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

import lcn_dist as lcn
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.location import Location
from tests.oracles import matrix_of, planted_edges

EDGES = planted_edges(2000, 20, 16)


@given(st.integers(0, 5000), st.data())
def test_any_part_of_a_block_comes_back_and_zarr_agrees(tmp_path_factory, length, data):
    folder = tmp_path_factory.mktemp("array")
    array, values = BlockArray(Location.of(folder), "<f4", 2, 5000), np.arange(length, dtype=np.float32)
    array.write(1, values, sync=False)
    array.describe(sync=False)
    start = data.draw(st.integers(0, length))
    count = data.draw(st.integers(0, length - start))
    np.testing.assert_array_equal(array.read(1, count, start=start), values[start : start + count])
    np.testing.assert_array_equal(zarr.open_array(folder)[1, :length], values)


def test_every_flipped_byte_and_every_truncation_is_detected(tmp_path):
    array = BlockArray(Location.of(tmp_path), "u1", 1, 600)
    array.write(0, np.zeros(300, np.uint8))
    file = tmp_path / "c.0.0"
    sound = file.read_bytes()
    for position in range(len(sound)):
        flipped = sound[:position] + bytes([sound[position] ^ 1]) + sound[position + 1 :]
        for damaged in (flipped, sound[:position]):
            file.write_bytes(damaged)
            with pytest.raises(lcn.DamagedStoreError, match=r"c\.0\.0"):
                array.read(0, 300)


def documented_readers():
    """The recipes on the page about formats."""
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text()
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    return names


def test_plain_zarr_reads_a_graph_as_documented(tmp_path):
    lcn.import_graph(EDGES, tmp_path / "graph")
    adjacency = documented_readers()["read_adjacency"](tmp_path / "graph")
    np.testing.assert_array_equal(adjacency.toarray() > 0, matrix_of(2000, EDGES))


@pytest.mark.parametrize(("method", "kind"), [("fast", str), ("em", int), ("bkn", int)])
def test_plain_zarr_reads_a_run_as_documented(tmp_path, method, kind):
    edges = np.char.add("é", EDGES.astype(str)).astype(object) if kind is str else EDGES
    model, readers = lcn.fit(edges, 6, tmp_path / "run", method=method, max_iter=3), documented_readers()
    np.testing.assert_array_equal(readers["read_p"](tmp_path / "run").toarray(), model.p.compute())
    run = zarr.open_group(tmp_path / "run", mode="r")
    assert readers["read_names"](run[run.attrs["inputs"]]["nodes"]) == list(model.nodes)
    assert len(run.members(max_depth=None)) > 10


def edit(path, **changes):
    group = json.loads(path.read_text())
    group["attributes"].update(changes)
    path.write_text(json.dumps(group))


def test_a_newer_format_is_refused_by_name(tmp_path):
    lcn.import_graph(EDGES, tmp_path / "graph")
    lcn.fit(tmp_path / "graph", 2, tmp_path / "run", max_iter=1)
    edit(tmp_path / "run" / "zarr.json", version=7)
    for call in (lcn.load, lcn.resume, lcn.info, lambda run: lcn.fit(tmp_path / "graph", 2, run)):
        with pytest.raises(lcn.InputError, match=r"run format version 7.*Upgrade"):
            call(tmp_path / "run")
    edit(tmp_path / "graph" / "zarr.json", version=7)
    with pytest.raises(lcn.InputError, match="graph format version 7"):
        lcn.fit(tmp_path / "graph", 2)


def test_changed_attributes_are_detected(tmp_path):
    lcn.fit(EDGES, 2, tmp_path / "run", max_iter=1)
    edit(tmp_path / "run" / "zarr.json", panels=3)
    with pytest.raises(lcn.DamagedStoreError, match="checksum"):
        lcn.load(tmp_path / "run")


def test_a_run_works_behind_an_fsspec_url():
    first = lcn.fit(EDGES, 4, "memory://formats/run", max_iter=2)
    assert first.iterations == 2
    resumed = lcn.resume("memory://formats/run", max_iter=4)
    np.testing.assert_array_equal(resumed.p.compute(), lcn.fit(EDGES, 4, max_iter=4).p.compute())


def test_a_location_shows_no_secret():
    location = Location.of("https://ann:hunter2@store.test/run?signature=abc", {"secret": "xyz"})
    assert str(location) == "https://store.test/run"
    assert "xyz" not in repr(location)


def test_plain_zarr_reads_two_sides_as_documented(tmp_path):
    lcn.import_graph([(7, "b"), (9, "a"), (9, "b")], tmp_path, two_mode=True)
    readers, graph = documented_readers(), zarr.open_group(tmp_path, mode="r")
    n = graph.attrs["second_side"]
    assert readers["read_adjacency"](tmp_path)[:n, n:].toarray().tolist() == [[0, 1], [1, 1]]
    assert readers["read_names"](graph["nodes"]) == [7, 9, "a", "b"]
