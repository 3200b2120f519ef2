import pytest

from lcn_dist.ingest.pipeline import task_pool
from lcn_dist.ingest.text import lines
from tests.ingest.support import store_of


@pytest.fixture
def write(tmp_path):
    def write(content, name="edges.txt"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(tmp_path):
    return lambda source, **options: store_of(source, tmp_path / "graph.zarr", **options)


@pytest.fixture
def cramped(monkeypatch):
    """So little memory that a small graph takes many chunks, runs and ranges, all on disk."""
    monkeypatch.setattr(task_pool, "MOST_TASK_BYTES", 2**17)
    monkeypatch.setattr(task_pool, "MOST_HELD_BYTES", 0)
    monkeypatch.setattr(lines, "BLOCK_BYTES", 2**12)
    monkeypatch.setattr(lines, "SPAN_BYTES", 2**14)
