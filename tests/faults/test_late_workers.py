import re

import pytest
from distributed import Client

import lcn_dist as lcn
from lcn_dist.runtime.cluster import ClusterRuntime
from tests.faults.support import wait_until

pytestmark = pytest.mark.slow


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
