import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public graphs and reference outputs."""
    folder = Path(os.environ.get("LCN_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        report = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        report(f"No data at {folder}. Set LCN_DATA to the folder of public graphs.")
    return folder


@pytest.fixture(scope="session")
def client():
    """A real cluster of two worker processes. It is not the active client, so pass it on."""
    from lcn_dist.runtime.cluster import local_cluster

    with local_cluster(workers=2, threads=1, memory_limit=2**31) as client:
        yield client
