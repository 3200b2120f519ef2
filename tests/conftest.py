import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _no_waiting_for_the_disk():
    """Syncing is half of a tiny fit's time, and only a power cut could show that it was left out."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public graphs."""
    folder = os.environ.get("LCN_DATA")
    if not (folder and Path(folder).is_dir()):
        report = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        report(f"LCN_DATA is {folder or 'not set'}. Set it to the folder that docs/data.md describes.")
    return Path(folder)


@pytest.fixture(scope="session")
def reference():
    """What the paper's R package computes on Zachary's karate club."""
    return json.loads((Path(__file__).parent / "karate-reference.json").read_text())


@pytest.fixture(scope="session")
def client():
    """A real cluster of two worker processes. It is not the active client, so pass it on."""
    from lcn_dist.runtime.cluster import local_cluster

    with local_cluster(workers=2, threads=1, memory_limit=2**31) as client:
        yield client


@pytest.fixture
def random_start(monkeypatch):
    """Channels start from random nodes and are never pruned, as in a seeded level."""
    monkeypatch.setattr("lcn_dist.fitting.options.Options.searches", False)
