"""Where Dask's network and scheduler behave otherwise than one would guess."""

import asyncio
import operator
import pickle
import time
from functools import partial

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.comm import connect, listen

import lcn_dist as lcn
from lcn_dist.fitting.sweep.block_locations import RowsLost
from lcn_dist.runtime.cluster import ClusterRuntime, demand, peers
from tests.faults.support import fail, wait_until

FIREWALL = """
import asyncio
from distributed.core import ConnectionPool
from lcn_dist.runtime.cluster import peers

def dask_setup(worker):
    connect = ConnectionPool.connect
    async def dropping(pool, address, timeout=None):
        if address != worker.scheduler.address:
            await asyncio.sleep(3600)
        return await connect(pool, address, timeout)
    ConnectionPool.connect = dropping
    peers.PROBE_SECONDS = 1
"""


@pytest.mark.slow
@pytest.mark.parametrize("job", [1], indirect=True)
def test_workers_behind_a_firewall_fit_through_the_store(job, cluster, tmp_path):
    (tmp_path / "firewall.py").write_text(FIREWALL)
    for _ in range(2):
        cluster.add_worker("--preload", tmp_path / "firewall.py")
    job.sweeps = 3

    with cluster.connect(2) as client:
        with pytest.warns(lcn.LcnWarning, match="cannot reach the worker"):
            model = job.fit(client=client)
        with pytest.warns(lcn.LcnWarning, match="cannot reach the worker"):
            runtime = ClusterRuntime(client)
        assert runtime.reduce(abs, range(50), operator.add) == sum(range(50))
    job.assert_equals_unbroken(model)
    # A task's marks of the rows that it wants count as received, wherever the rows come from.
    assert 20 * model.history["bytes_received"].sum() < model.history["bytes_read"].sum()


def test_answers_that_nobody_reads_do_not_pile_up():
    made = []

    def large():
        made.append(1)
        return np.zeros(2**25, np.uint8)

    async def ask_without_reading():
        answer = peers._answerer()

        async def serve(comm):
            await answer(comm, b"")

        async with listen("tcp://127.0.0.1:0", serve) as listener:
            comms = [await connect(listener.contact_address) for _ in range(peers.ANSWERS_AT_ONCE + 2)]
            await asyncio.sleep(0.5)
            held = len(made)
            await asyncio.gather(*(comm.read() for comm in comms))
            await asyncio.gather(*(comm.close() for comm in comms))
        return held

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            peers, "pickle", type("Questions", (), {"loads": lambda _: large, "dumps": pickle.dumps})
        )
        assert asyncio.run(ask_without_reading()) <= peers.ANSWERS_AT_ONCE
    assert len(made) == peers.ANSWERS_AT_ONCE + 2


def test_lost_rows_reach_the_driver_and_no_workers_log(client):
    with pytest.raises(RowsLost, match="a rare message"):
        ClusterRuntime(client).reduce(partial(fail, RowsLost), ["a rare message"] * 40, operator.add)
    assert not client.run_on_scheduler(
        lambda dask_scheduler: [
            task for task in dask_scheduler.erred_tasks if "a rare message" in task.exception_text
        ]
    )


@pytest.mark.slow
def test_the_demand_for_workers_outlasts_dasks_timeout(monkeypatch):
    monkeypatch.setattr(demand, "_LONG_SECONDS", 0)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "300ms"}),
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        wish = demand.Demand(client, threads=1)
        wish.update(present=1, useful=4)
        wait_until(lambda: cluster.scheduler.unrunnable)
        wait_until(lambda: not cluster.scheduler.unrunnable)

        def is_asking():
            wish.update(present=1, useful=4)
            time.sleep(0.05)
            return cluster.scheduler.adaptive_target() >= 4

        wait_until(is_asking, 20)
