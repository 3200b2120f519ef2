"""Several jobs on one cluster, workers that Dask pauses, and workers that arrive late."""

import operator
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from distributed import Client, LocalCluster

import lcn_dist as lcn
from lcn_dist.fitting import driver
from lcn_dist.runtime.base import Cancelled
from lcn_dist.runtime.cluster import ClusterRuntime, supervisor
from lcn_dist.units import MiB
from tests.commands import start_lcn
from tests.faults import tasks
from tests.faults.support import wait_until
from tests.oracles import bits, planted_edges


def statuses(client):
    return sorted(worker["status"] for worker in client.scheduler_info(-1)["workers"].values())


@pytest.mark.thorough
def test_fits_that_each_fill_the_worker_finish_beside_an_import_and_a_query(cluster, graph, tmp_path):
    lcn.import_graph(planted_edges(120_000, 100, 6), tmp_path / "large")
    options = {"channels": 300, "method": "em", "max_iter": 3, "tol": 0, "rtol": 0}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    alone = [bits(lcn.fit(tmp_path / "large", seed=seed, memory_limit="1GiB", **options)) for seed in (0, 1)]
    assert (
        lcn.plan(tmp_path / "large", 300, method="em", memory_limit="1GiB")["peak_memory_bytes"] > 550 * MiB
    )
    small = lcn.fit(graph, 8, tmp_path / "small", max_iter=2)

    worker = psutil.Process(cluster.add_worker("--nthreads", "2", "--memory-limit", "1GiB").pid)
    with cluster.connect(1) as client:
        where = ("--scheduler-file", cluster.file)
        drivers = [
            start_lcn("fit", tmp_path / "large", *flags, "--seed", seed, "-o", tmp_path / str(seed), *where)
            for seed in (0, 1)
        ]
        try:
            wait_until(lambda: worker.memory_info().rss > 450 * MiB)
            imported = lcn.import_graph(planted_edges(3000, 30, 16), tmp_path / "graph", client=client)
            recommended = small.recommend([1, 2], client=client)
            errors = [process.communicate(timeout=300)[1] for process in drivers]
        finally:
            for process in drivers:
                process.kill()
    assert [process.returncode for process in drivers] == [0, 0], errors
    assert [bits(lcn.load(tmp_path / str(seed))) for seed in (0, 1)] == alone
    assert imported["fingerprint"] == lcn.info(graph)["fingerprint"]
    assert recommended.equals(small.recommend([1, 2]))


@pytest.mark.slow
def test_small_fits_share_a_cluster_and_have_the_bits_that_they_have_alone(graph, client):
    def fit(seed, **placement):
        return bits(lcn.fit(graph, 8, seed=seed, max_iter=4, tol=0, rtol=0, **placement))

    with ThreadPoolExecutor(3) as pool:
        shared = list(pool.map(lambda seed: fit(seed, client=client), range(3)))
    assert shared == [fit(seed, threads=1) for seed in range(3)]


@pytest.mark.slow
def test_what_is_kept_makes_way_for_a_pause_another_job_and_other_peoples_work(cluster):
    cluster.add_worker("--memory-limit", "600MiB")
    with cluster.connect(1) as client:
        runtime, other = ClusterRuntime(client), ClusterRuntime(client)

        def kept():
            return any(client.run(tasks.is_kept).values())

        runtime.map(tasks.keep_up_to, [0.9])
        assert runtime.map(abs, [-1]) == [1]
        assert not kept()

        runtime.map(tasks.keep_up_to, [0.7])
        runtime.map(abs, [-1])
        with other.planned(100 * MiB, 1):
            other.map(abs, [-1])
        assert kept()
        client.run(tasks.leak_up_to, 0.85)
        wait_until(lambda: not kept(), 20)
        assert client.submit(abs, -1).result(20) == 1


@pytest.mark.slow
@pytest.mark.parametrize("job", [1], indirect=True)
def test_a_worker_that_stays_paused_is_passed_over_or_named(job, cluster, monkeypatch):
    def leak(sweep):
        if sweep.sweep in (3, 6):
            client.run(tasks.leak_up_to, 0.85, workers=[addresses.pop()])
            wait_until(lambda: statuses(client).count("running") == len(addresses))

    monkeypatch.setattr(supervisor, "PAUSE_SECONDS", 3)
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0)
    for _ in range(2):
        cluster.add_worker("--memory-limit", "700MiB")
    with cluster.connect(2) as client:
        addresses = list(client.nthreads())
        with pytest.raises(lcn.LcnError, match=r"and 1 more has been paused.*nothing of ours.*more memory"):
            job.fit(client=client, callback=leak)
        assert job.iterations() == 6
        client.run(tasks.free_the_leak)
        job.assert_equals_unbroken(lcn.resume(job.run, client=client))


@pytest.mark.slow
@pytest.mark.timeout(120)
def test_a_worker_that_arrives_takes_a_task_that_waits_for_its_turn(cluster, tmp_path):
    (folder := tmp_path / "met").mkdir()
    cluster.add_worker("--nthreads", "4")
    with cluster.connect(1) as client, ThreadPoolExecutor(1) as pool:
        result = pool.submit(ClusterRuntime(client).reduce, tasks.meet_in_turn, [folder] * 2, operator.or_)
        wait_until(lambda: any(folder.iterdir()))
        cluster.add_worker("--nthreads", "4")
        try:
            assert result.result(60) == {worker.pid for worker in cluster.workers}
        finally:
            (folder / "enough").touch()


@pytest.mark.slow
@pytest.mark.timeout(120)
def test_a_moved_task_is_not_stranded_when_its_new_worker_is_the_last_to_leave(
    cluster, tmp_path, monkeypatch
):
    monkeypatch.setattr(supervisor, "_STRANDED_SECONDS", 1)
    files = [tmp_path / name for name in "ab"]
    cluster.add_worker("--nthreads", "4")
    with cluster.connect(1) as client, ThreadPoolExecutor(1) as pool:
        runtime, deadline = ClusterRuntime(client), time.monotonic() + 60
        runtime.should_stop = lambda: time.monotonic() > deadline
        result = pool.submit(runtime.map, tasks.wait_in_turn, files)
        wait_until(lambda: any(tmp_path.glob("*.begun")))
        cluster.add_worker("--nthreads", "4")
        wait_until(lambda: len(list(tmp_path.glob("*.begun"))) == 2)
        for worker in cluster.workers:
            worker.kill()
        wait_until(lambda: not client.nthreads())
        for file in files:
            file.touch()
        assert [cluster.add_worker("--nthreads", "4").pid] * 2 == result.result()


def test_the_task_of_a_driver_that_has_stopped_frees_the_worker(client, tmp_path):
    runtime, files = ClusterRuntime(client), [tmp_path / name for name in "ab"]
    runtime.should_stop = lambda: len(list(tmp_path.iterdir())) == 2
    try:
        with pytest.raises(Cancelled):
            runtime.map(tasks.wait_for_file, files)
        assert client.submit(abs, -1).result(20) == 1
    finally:
        for file in files:
            file.touch()


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("job", [1], indirect=True)
def test_an_adaptive_cluster_grows_to_its_maximum_and_shrinks_afterwards(job, threads):
    class Grown(Exception):
        pass

    def watch(_):
        sweepers = [address for address, kept in client.run(tasks.is_kept).items() if kept]
        if len(sweepers) == 3:
            raise Grown

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "1GiB"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=threads, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=1, maximum=3, interval="300ms")
        with pytest.raises(Grown):
            job.fit(client=client, callback=watch, max_iter=10**6, time_limit=90)
        wait_until(lambda: len(client.nthreads()) == 1, 60)
