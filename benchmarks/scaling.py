"""What would limit a large cluster, measured on real Dask workers that share this machine's cores.

A few cores cannot show a speed-up. So this takes the bytes that a sweep moves, and times that are counted in
seconds of processor, which waiting for a core does not add to. Each is the median of a fit's sweeps after the
first, without checkpoints or smoothing.

    python benchmarks/scaling.py --graphs com-dblp lfr --workers 32
    python benchmarks/scaling.py --graphs 400000 1600000 --workers 2 8 32 --project

A graph is one of docs/data.md, or a number of nodes to simulate with heavy tails, 20% noise and Friendster's
mean degree. --project needs two of the latter, and three or more numbers of workers.
"""

import argparse
import asyncio
import logging
import multiprocessing
import os
import shutil
import signal
import time
from contextlib import contextmanager, suppress
from functools import wraps

import dask
import numpy as np
import pandas
from distributed import Client, Scheduler, Worker
from graphs import read_graph
from measure import scratch
from scipy.optimize import brentq, nnls

import lcn_dist as lcn
from lcn_dist.fitting import driver
from lcn_dist.fitting.sweep import pass_tasks, row_requests
from lcn_dist.runtime.base import balanced_ranges
from lcn_dist.runtime.cluster import runtime, supervisor
from lcn_dist.storage.blocks import ROW_COST, block_cost
from lcn_dist.units import parse_bytes

NODES, EDGES = 65_608_366, 1_806_067_135
"""Friendster's, from SNAP."""
_TIMED = (
    (pass_tasks, "visit_blocks"),
    (row_requests, "_answer"),
    (pass_tasks._TaskThreads, "visit_whole"),
    (pass_tasks._TaskThreads, "_load"),
)
_SERVER = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "2s",
    "distributed.worker.memory.monitor-interval": "10s",
}
"""Dozens of idle workers would otherwise fill a core by watching themselves."""
_IDLE_SECONDS = 5


def timed(function):
    @wraps(function)
    def timing(*arguments):
        began = time.thread_time()
        try:
            return function(*arguments)
        finally:
            timing.seconds.append(time.thread_time() - began)

    timing.seconds = []
    return timing


def serve(make):
    async def until_ended():
        async with make() as server:
            await server.finished()

    logging.disable(logging.CRITICAL)
    dask.config.set(_QUIET)
    asyncio.run(until_ended())


def be_cluster(file, workers):
    """The servers are forks of a process that has loaded the kernels, so that dozens start quickly."""
    os.setsid()
    lcn.fit(np.random.default_rng(0).integers(200, size=(2000, 2)), 4, threads=1, max_iter=7)
    for owner, name in _TIMED:
        setattr(owner, name, timed(getattr(owner, name)))
    for _ in range(workers):
        if not os.fork():
            serve(lambda: Worker(scheduler_file=file, nthreads=1, memory_limit="8GiB", **_SERVER))
            os._exit(0)
    serve(lambda: Scheduler(scheduler_file=file, port=0, **_SERVER))


def spent():
    """This worker's time since it was last asked: on sweeps and answers, and on their edges alone."""
    functions = [getattr(owner, name) for owner, name in _TIMED]
    sweeps, answers, visits, loads = (
        sum(each.seconds.pop() for _ in range(len(each.seconds))) for each in functions
    )
    return sweeps + answers, visits - loads


@contextmanager
def cluster(workers, folder):
    file = str(folder / f"scheduler-{workers}.json")
    process = multiprocessing.get_context("spawn").Process(target=be_cluster, args=(file, workers))
    process.start()
    try:
        with Client(scheduler_file=file, set_as_default=False, timeout=600) as client:
            client.wait_for_workers(workers, timeout=600)
            yield client
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()


def measure_sweeps(graph, run, workers, sweeps, folder):
    """Extends a run that has only its start."""

    def clocks():
        workers_seconds = sum(client.run(time.process_time).values()) / workers
        return np.array(
            [
                time.perf_counter(),
                workers_seconds,
                time.process_time(),
                client.run_on_scheduler(time.process_time),
            ]
        )

    def note(sweep):
        nonlocal before
        elapsed.append(clocks() - before)
        shares, on_edges = np.array(list(client.run(spent).values())).T
        rows.append(
            {
                "moved": sweep.bytes_read + sweep.bytes_received,
                "received": sweep.bytes_received,
                "p": 8 * (graph["nodes"] + sweep.entries),
                "slowest over mean": shares.max() / shares.mean(),
                "edges s": on_edges.mean(),
            }
        )
        before = clocks()

    with cluster(workers, folder) as client:
        rows, elapsed, before = [], [], clocks()
        model = lcn.resume(run, max_iter=sweeps, client=client, callback=note)
        first, second = clocks(), clocks()
        time.sleep(_IDLE_SECONDS)
        idle = clocks() - second
    # Heartbeats follow the clock, which runs long when the cores are shared. Reading the clocks costs too.
    reading = second - first
    busy = np.array(elapsed) - reading
    busy = np.maximum(busy - busy[:, :1] * (idle - reading) / (idle - reading)[0], 0)
    table = pandas.DataFrame(rows)
    table[["worker s", "driver s", "scheduler s"]] = busy[:, 1:]
    table["p"] = table["p"].shift()  # A sweep moves the rows that the one before it wrote.
    table["copies of p"] = table["moved"] / table["p"]
    sizes = {
        "workers": workers,
        "nodes": graph["nodes"],
        "edges": graph["edges"],
        "K": model.info()["channels"],
    }
    return sizes | table[1:].median().to_dict()


def measure_graph(name, counts, sweeps):
    with scratch() as folder:
        if name.isdigit():
            graph = lcn.simulate_communities(
                folder / "graph", nodes=int(name), degree=round(2 * EDGES / NODES)
            )
        else:
            nodes, edges = read_graph(name)
            graph = lcn.import_graph(np.random.default_rng(0).permutation(nodes)[edges], folder / "graph")
        lcn.fit(folder / "graph", out=folder / "start", levels=1, max_iter=0, smooth_width=0, rtol=0, tol=0)
        for workers in counts:
            shutil.copytree(folder / "start", folder / f"run-{workers}")
            row = {"graph": name} | measure_sweeps(graph, folder / f"run-{workers}", workers, sweeps, folder)
            print(
                {key: round(value, 3) if isinstance(value, float) else value for key, value in row.items()},
                flush=True,
            )
            yield row


def wanted_rows(nodes, edges, workers, stray):
    """By one worker, if this share of the links lead to rows drawn at random."""
    return nodes * (1 - 1 / workers) * -np.expm1(-stray * 2 * edges / nodes / workers)


def project(table, threads, bandwidth):
    """Each time is fitted as a sum of terms that cannot be negative."""
    last = table.sort_values(["nodes", "workers"]).iloc[-1]
    row_bytes, channels = last["p"] / last["nodes"], last["K"] / last["nodes"] * NODES

    def sent_bytes(channels):
        """A row's length, its background and its entries."""
        return 5 + (row_bytes / 8 - 1) * (4 + np.min_scalar_type(int(channels)).itemsize)

    rows = (last["received"] / last["workers"] - last["nodes"] / 8) / sent_bytes(last["K"])
    size = last["nodes"], last["edges"], last["workers"]
    stray = (
        1 if wanted_rows(*size, 1) < rows else brentq(lambda share: wanted_rows(*size, share) - rows, 0, 1)
    )

    def fitted(times, terms):
        measured = np.column_stack(
            np.broadcast_arrays(*terms(table["nodes"], table["edges"], table["workers"]))
        )
        scaled = measured / times.to_numpy()[:, None]  # Errors count in proportion.
        weights = nnls(scaled / scaled.max(axis=0), np.ones(len(times)))[0] / scaled.max(axis=0)
        return lambda workers: weights * terms(NODES, EDGES, workers)

    # The parts are timed apart, because one fit to their sum cannot tell its terms from one another.
    on_edges = fitted(table["edges s"], lambda n, e, w: [e / w, w, 1])
    on_rows = fitted(
        table["worker s"] - table["edges s"], lambda n, e, w: [wanted_rows(n, e, w, stray), n, w, 1]
    )
    serial = fitted(table["driver s"] + table["scheduler s"], lambda n, e, w: [n, w, 1])
    blocks = (2 * EDGES + ROW_COST * NODES) // block_cost(NODES, EDGES)
    print(f"\nA projection, not a measurement, with {stray:.0%} of the links astray and K = {channels:,.0f}:")
    for workers in (8, 16, 32, 64, 128, 256):
        moved = wanted_rows(NODES, EDGES, workers, stray) * sent_bytes(channels) + NODES / 8 + 16 * channels
        most_blocks = max(-(-len(each) // threads) for each in balanced_ranges([1] * blocks, workers))
        # Only the work on edges is taken to be shared among a worker's threads.
        ideal, rest = on_edges(workers)[0] / threads, on_edges(workers)[1:].sum() + on_rows(workers).sum()
        times = {
            "edges s": ideal * most_blocks * threads * workers / blocks,
            "rows s": rest,
            "network s": moved / bandwidth,
            "serial s": serial(workers).sum(),
        }
        sweep = sum(times.values())
        copies = workers * moved / (NODES * row_bytes)
        yield {
            "workers": workers,
            "copies of p": copies,
            **times,
            "sweep s": sweep,
            "of ideal": ideal / sweep,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--graphs", nargs="+", default=["com-dblp", "lfr"])
    parser.add_argument("--workers", type=int, nargs="+", default=[2, 4, 8, 16, 32, 64])
    parser.add_argument(
        "--project", action="store_true", help="a sweep at Friendster's size, on 8 to 256 workers"
    )
    parser.add_argument("--sweeps", type=int, default=8)
    parser.add_argument("--threads", type=int, default=1, help="of a projected worker")
    parser.add_argument("--bandwidth", default="1.25GB", help="of a projected worker, a second")
    options = parser.parse_args()
    if options.project and (sum(map(str.isdigit, options.graphs)) < 2 or len(options.workers) < 3):
        parser.error("--project needs two simulated graphs, and three numbers of workers")
    driver.CHECKPOINT_SECONDS = 10**6
    # Polling overlaps the workers' work and follows the clock. On shared cores it would pass as serial time.
    runtime.POLL_SECONDS = supervisor._LOOK_SECONDS = 60
    results = pandas.DataFrame(
        [row for name in options.graphs for row in measure_graph(name, options.workers, options.sweeps)]
    )
    print(results.drop(columns=["moved", "received", "p"]).round(3).to_string(index=False))
    if options.project:
        simulated = results[results["graph"].str.isdigit()]
        projection = pandas.DataFrame(project(simulated, options.threads, parse_bytes(options.bandwidth)))
        print(projection.round(2).to_string(index=False))
