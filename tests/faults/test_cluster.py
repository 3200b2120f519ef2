import os
import signal
import time
from pathlib import Path

import dask
import psutil
import pytest

import lcn_dist as lcn
from lcn_dist.runtime.cluster import local_cluster
from tests.commands import lcn as run
from tests.faults.default_job import leftovers
from tests.faults.support import wait_until
from tests.oracles import planted_edges

ON_WRITE = """
import itertools, os, signal, time
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.fitting.sweep.block_cache import BlockCache

def dask_setup(worker):
    writes = itertools.count(1)
    def cued(write):
        def writing(*arguments, **options):
            url = next(each.location.url for each in arguments if hasattr(each, "location"))
            if {path!r} in url and next(writes) == {count}:
                with open({cue!r}, "w") as cue:
                    cue.write(url)
                os.kill(os.getpid(), signal.{signal})
                time.sleep(0.5)  # The signal may reach this thread late.
            return write(*arguments, **options)
        return writing
    BlockArray.write, BlockCache.add_block = cued(BlockArray.write), cued(BlockCache.add_block)
"""


def signalling_itself(folder, name, path, count):
    """Arguments for a worker that gets this signal among its writes to a path, which it notes in `cue`."""
    script = folder / "preload.py"
    script.write_text(ON_WRITE.format(path=path, count=count, signal=name, cue=str(folder / "cue")))
    return "--preload", script


@pytest.mark.slow
def test_a_worker_killed_mid_sweep_then_all_leaving_and_a_new_one_joining(job, cluster, tmp_path):
    doomed, other = (
        cluster.add_worker(*signalling_itself(tmp_path, "SIGKILL", "/fit-5-", 2)),
        cluster.add_worker(),
    )

    def replace_the_workers(sweep):
        if sweep.sweep == 15:
            assert doomed.poll() == -signal.SIGKILL
            other.kill()
            cluster.add_worker()

    with cluster.connect(2) as client:
        job.assert_equals_unbroken(job.fit(client=client, callback=replace_the_workers))


@pytest.mark.slow
def test_the_scheduler_dies_and_the_run_resumes_on_another_cluster(job, cluster, client, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "3s")
    cluster.add_worker()
    driver = job.start("--scheduler-file", cluster.file, pause=0.1)
    job.wait_for_sweep(3)
    cluster.scheduler.kill()
    _, err = driver.communicate()
    assert driver.returncode == 1
    assert "Lost the connection to the Dask scheduler" in err.splitlines()[-1]
    assert "Traceback" not in err
    job.assert_equals_unbroken(lcn.resume(job.run, client=client))


@pytest.mark.slow
@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "silent"])
@pytest.mark.parametrize("job", [1], indirect=True)
def test_a_driver_stops_although_its_scheduler_went_first(job, cluster, monkeypatch, end):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "500s")
    cluster.add_worker()
    driver = job.start("--scheduler-file", cluster.file, pause=0.3)
    job.wait_for_sweep(3)
    cluster.scheduler.send_signal(end)
    time.sleep(0.6)
    driver.terminate()
    _, err = driver.communicate(timeout=90)
    assert driver.returncode == 75, err
    assert lcn.info(job.run)["stop_reason"] == "interrupted"
    job.assert_equals_unbroken(lcn.resume(job.run))


@pytest.mark.slow
def test_a_late_task_from_a_dead_driver_damages_nothing(job, cluster, tmp_path):
    worker = cluster.add_worker(*signalling_itself(tmp_path, "SIGSTOP", "/fit-1-", 7))
    job.start("--scheduler-file", cluster.file)
    wait_until(lambda: psutil.Process(worker.pid).status() == psutil.STATUS_STOPPED)
    job.kill_drivers()

    def wake_the_task(sweep):
        if sweep.sweep == 10:
            late = Path((tmp_path / "cue").read_text())
            assert not late.exists()
            worker.send_signal(signal.SIGCONT)
            wait_until(late.exists)
            time.sleep(0.5)

    job.assert_equals_unbroken(lcn.resume(job.run, callback=wake_the_task))
    assert not leftovers(job.run)


def test_a_worker_with_another_version_is_named(graph, cluster, tmp_path):
    (tmp_path / "older.py").write_text("import lcn_dist.version\nlcn_dist.version.__version__ = '0.0.1'")
    cluster.add_worker("--preload", tmp_path / "older.py")
    with cluster.connect(1) as client:
        (address,) = client.nthreads()
    outcome = run("fit", graph, "-k", 2, "-o", tmp_path / "run", "--scheduler-file", cluster.file)
    assert outcome.status == 2
    assert f"{address} has lcn-dist 0.0.1" in outcome.err
    assert not (tmp_path / "run").exists()


def test_a_worker_that_cannot_see_the_store_is_named(graph, client):
    # Each process has a memory file system of its own.
    with pytest.raises(
        lcn.InputError, match=f"{min(client.nthreads())} and 1 more cannot see memory://unseen"
    ):
        lcn.fit(graph, 2, "memory://unseen", client=client)


@pytest.mark.thorough
def test_a_worker_killed_for_memory_gives_advice(graph, tmp_path):
    from distributed import WorkerPlugin

    class Greedy(WorkerPlugin):
        def setup(self, worker):
            from lcn_dist.storage.generation import Generation

            def hoard(*_, **__):
                held = os.urandom(2**20) * 700
                time.sleep(60)
                return len(held)

            Generation.write_block = hoard

    with local_cluster(1, 1, 700 * 2**20) as client:
        client.register_plugin(Greedy())
        with pytest.raises(lcn.LcnError, match=r"usual cause is memory.*`memory_limit`"):
            lcn.fit(graph, 2, tmp_path / "run", client=client)


def ignores_ctrl_c():
    return signal.getsignal(signal.SIGINT) == signal.SIG_IGN


@pytest.mark.slow
def test_a_local_cluster_replaces_every_worker_that_it_loses():
    def successor(address):
        wait_until(lambda: client.nthreads().keys() - {address})
        assert list(client.run(ignores_ctrl_c).values()) == [True]
        return min(client.nthreads())

    # With this setting, any restart is one that Dask finds too slow.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "0s"}),
        local_cluster(1, 1, 2**30) as client,
    ):
        [(killed, pid)] = client.run(os.getpid).items()
        os.kill(pid, signal.SIGKILL)
        dismissed = successor(killed)
        client.retire_workers([dismissed])  # Its nanny closes with it.
        assert client.submit(abs, -1, workers=[successor(dismissed)]).result(timeout=60) == 1


def test_the_drivers_traffic_does_not_follow_p(client, monkeypatch):
    from distributed.comm.tcp import TCP

    sizes, write = [], TCP.write

    async def counting(*arguments, **options):
        sizes.append(await write(*arguments, **options))
        return sizes[-1]

    # The scheduler is in this process, so this counts all that it and the driver send.
    monkeypatch.setattr(TCP, "write", counting)
    marks, nodes = [], 40_000
    edges = planted_edges(nodes, 100, 6)
    lcn.fit(edges, 64, method="em", max_iter=4, client=client, callback=lambda _: marks.append(sum(sizes)))
    assert 0 < (marks[-1] - marks[0]) / 3 < nodes * 64 * 8 / 100


@pytest.mark.slow
def test_a_worker_killed_during_an_import_changes_nothing(graph, cluster, tmp_path):
    doomed = cluster.add_worker(*signalling_itself(tmp_path, "SIGKILL", "/graph/", 3))
    cluster.add_worker()
    with cluster.connect(2) as client:
        summary = lcn.import_graph(planted_edges(3000, 30, 16), tmp_path / "graph", client=client)
    assert doomed.wait(10) == -signal.SIGKILL
    assert summary["fingerprint"] == lcn.info(graph)["fingerprint"]
