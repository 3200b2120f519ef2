import pickle
import re
from functools import partial

import pytest
from distributed import Client

import lcn_dist as lcn
from lcn_dist.errors import DamagedStoreError
from lcn_dist.runtime.cluster import ClusterRuntime, worker
from lcn_dist.storage.location import Location
from tests.faults.support import RemoteCluster, fail, wait_until

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("preload", "message"),
    [
        (
            "import lcn_dist.runtime.cluster.worker as w; w.VERSIONS['Python'] = '3.99'",
            "has Python 3.99, and",
        ),
        ("import sys; sys.modules['lcn_dist'] = None", "has no lcn-dist"),
        (
            "import sys, lcn_dist.version as v; v.__version__ = '0.0.1'\n"
            "sys.modules['lcn_dist.runtime.cluster.worker'] = None",
            "has lcn-dist 0.0.1, and",
        ),
    ],
    ids=["another Python", "no package", "a release without the checks"],
)
def test_a_worker_that_cannot_run_the_tasks_is_named_with_the_cause(cluster, tmp_path, preload, message):
    (tmp_path / "preload.py").write_text(preload)
    cluster.add_worker("--preload", tmp_path / "preload.py")
    with cluster.connect(1) as client, pytest.raises(lcn.InputError, match=message):
        ClusterRuntime(client)


def test_checks_travel_by_name_and_notice_other_code_of_the_same_version(client, monkeypatch, tmp_path):
    def by_name_only(function, *arguments, **options):
        pickle.dumps((function, arguments))
        return run(function, *arguments, **options)

    run = client.run
    monkeypatch.setattr(client, "run", by_name_only)
    monkeypatch.setattr(worker, "digest_of_package", lambda: "edited")
    with pytest.warns(lcn.LcnWarning, match="and 1 more runs other code than the driver"):
        ClusterRuntime(client).require_visible(Location.of(tmp_path))


def test_workers_that_join_later_are_checked(cluster, tmp_path):
    (tmp_path / "older.py").write_text("import lcn_dist.version\nlcn_dist.version.__version__ = '0.0.1'")
    with Client(scheduler_file=str(cluster.file), set_as_default=False) as client:

        def join(*arguments):
            before = set(client.nthreads())
            cluster.add_worker(*arguments)
            (address,) = wait_until(lambda: set(client.nthreads()) - before)
            return re.escape(address)

        join("--memory-limit", "2GiB")
        runtime = ClusterRuntime(client)
        small = join("--memory-limit", "1GiB")
        with pytest.warns(lcn.LcnWarning, match=f"{small} joined with 1.0 GiB.*sized for 2.0 GiB") as caught:
            assert [runtime.count_workers(), runtime.count_workers()] == [2, 2]
        assert len(caught) == 1
        older = join("--preload", tmp_path / "older.py")
        with pytest.raises(lcn.InputError, match=f"{older} has lcn-dist 0.0.1"):
            runtime.count_workers()


def test_a_latecomer_without_the_store_is_named_in_place_of_a_missing_chunk(cluster, tmp_path):
    (tmp_path / "blind.py").write_text(
        "from lcn_dist.storage.location import Location\nLocation.exists = lambda _: False"
    )
    first = cluster.add_worker()
    with cluster.connect(1) as client:
        runtime = ClusterRuntime(client)
        runtime.require_visible(Location.of(tmp_path))
        first.kill()
        cluster.add_worker("--preload", tmp_path / "blind.py")
        with pytest.raises(lcn.InputError, match=r"cannot see .* Use a shared file system"):
            runtime.map(partial(fail, DamagedStoreError), ["The chunk is missing."])


def test_a_scheduler_without_the_package_is_named(tmp_path):
    (tmp_path / "absent.py").write_text("import sys; sys.modules['lcn_dist'] = None")
    cluster = RemoteCluster(tmp_path, "--preload", tmp_path / "absent.py")
    try:
        with cluster.connect(0) as client, pytest.raises(lcn.InputError, match="scheduler has no lcn-dist"):
            ClusterRuntime(client)
    finally:
        cluster.kill()
