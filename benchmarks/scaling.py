"""What would limit a large cluster. A few cores cannot show a speed-up, so times are seconds of processor.

traffic  the copies of p that a sweep moves among 32 real workers
driver   the driver's memory, at two sizes of graph
project  the default fit at Friendster's size on 128 workers, from one worker's true share and 128 idle ones
"""

import argparse
import sys
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest import mock

import measure
import numpy as np
import pandas
import share
from forked_cluster import cluster
from graphs import read_graph
from measure import scratch, verdict
from share import DEGREE, OWN_ROWS, ROWS, WORKERS

import lcn_dist as lcn
from lcn_dist import tuning
from lcn_dist.fitting import driver
from lcn_dist.fitting.order.shuffle import RowShuffle
from lcn_dist.fitting.start.partition import mail, mover, state
from lcn_dist.ranker import training
from lcn_dist.runtime.cluster import runtime as cluster_runtime
from lcn_dist.runtime.cluster import supervisor
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.runtime.threads import ThreadRuntime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.run import RunStore
from lcn_dist.storage.shuffle import MOST_SENDERS
from lcn_dist.units import GiB, format_bytes

BANDWIDTH = 1.25e9
"""Bytes a second, to each worker from its peers or from the store."""
TASK_BYTES = 100_000
"""A task's description of a graph of Friendster's size."""


def traffic(folder):
    driver.CHECKPOINT_SECONDS = 10**6
    with cluster(32, folder) as client:
        for name in ("com-dblp", "lfr"):
            nodes, edges = read_graph(name)
            shuffled = np.random.default_rng(0).permutation(nodes)[edges]
            lcn.fit(
                shuffled, out=folder / name, levels=1, max_iter=0, smooth_width=0, rtol=0, tol=0, threads=2
            )
            history = lcn.resume(folder / name, max_iter=8, client=client).history

            # A sweep moves the rows that the one before it wrote.
            p_bytes = 8 * (nodes + history["entries"].shift())
            copies = (history["bytes_read"] + history["bytes_received"]) / p_bytes
            print(f"{name}: {copies[1:].median():.1f} copies of p", flush=True)
    return []


def driver_memory(folder):
    sizes, peaks = (500_000, 5_000_000), []
    for nodes in sizes:
        graph = folder / f"graph-{nodes}"
        lcn.simulate_communities(graph, nodes=nodes, degree=20)
        placement = "--workers", 2, "--threads", 1, "--memory-limit", 2 * GiB
        result = measure.measure(measure.lcn("fit", graph, "-o", folder / f"run-{nodes}", *placement))
        peaks.append(next(iter(result.peaks.values())))
        print(f"{nodes:,} nodes: the driver peaks at {format_bytes(peaks[-1])}", flush=True)

    slope = (peaks[1] - peaks[0]) / (sizes[1] - sizes[0])
    return [verdict(f"{slope:.1f} bytes for each further node; target under 2", slope < 2)]


def _idle(_, item):
    return item


def step_seconds(folder, workers):
    """The driver's and the scheduler's, for one task on each of these many workers."""
    # Polling overlaps the workers' work and follows the clock. On shared cores it would pass as serial time.
    cluster_runtime.POLL_SECONDS = supervisor._LOOK_SECONDS = 60
    with cluster(workers, folder) as client, open_runtime(client=client) as runtime:

        def spent(action):
            before = time.perf_counter(), time.process_time() + client.run_on_scheduler(time.process_time)
            action()
            after = time.perf_counter(), time.process_time() + client.run_on_scheduler(time.process_time)
            return np.subtract(after, before)

        def step():
            runtime.map(partial(_idle, bytes(TASK_BYTES)), range(workers), places=runtime.addresses())

        steps = [spent(step) for _ in range(12)][2:]
        waited, on_heartbeats = spent(partial(time.sleep, 5))
    return float(np.median([busy - elapsed * on_heartbeats / waited for elapsed, busy in steps]))


@contextmanager
def tracing():
    """Yields the seconds and the number of steps of each call of some functions, with a note on each."""
    calls = defaultdict(list)
    steps = [0]

    def trace(owner, name, note=lambda *_: None):
        function = getattr(owner, name)

        def traced(*arguments, **options):
            began = time.perf_counter(), steps[0]
            result = function(*arguments, **options)
            calls[name].append((time.perf_counter() - began[0], steps[0] - began[1], note(*arguments)))
            return result

        return mock.patch.object(owner, name, traced)

    def counted(*arguments, completed=ThreadRuntime._completed):
        steps[0] += 1
        return completed(*arguments)

    def size_of(state):
        return state.graph.nodes, sum(state.graph.links)

    with ExitStack() as stack:
        for patch in (
            mock.patch.object(ThreadRuntime, "_completed", counted),
            trace(mover.Mover, "settle", lambda _, state, *__: size_of(state)),
            trace(mover, "merge_parts", size_of),
            trace(RowShuffle, "run"),
            trace(training, "train_network"),
        ):
            stack.enter_context(patch)
        yield calls
    calls["all"] = steps[0]


def coarse_search(calls, channels, crossing, step):
    """Its ideal and projected seconds, and its steps, with the time for a link that one copy's takes.

    Stray edges join random pairs of parts, so a coarse graph shrinks only once the parts are few. Each
    resolution is taken to merge them by a third, after three graphs of the map equation.
    """
    settles, merges = (
        [call for call in calls[name] if call[2][0] < OWN_ROWS] for name in ("settle", "merge_parts")
    )
    per_link = sum(
        sum(call[0] for call in each) / sum(call[2][1] for call in each) for each in (settles, merges)
    )
    steps = tuning.SCALE_ROUNDS * (tuning.TURNS + 1) + 5

    resolutions = int(np.log2(channels / 4 / tuning.LOWEST_RESOLUTION))
    parts = np.append([channels] * 3, channels * (2 / 3) ** np.arange(resolutions))
    links = parts**2 * -np.expm1(-crossing / parts**2)
    tasks = np.minimum(np.ceil(2 * np.sqrt(links / state.SMALL_WORK)), WORKERS)
    is_shared = links > state.SMALL_WORK

    projected = per_link * links / np.where(is_shared, tasks, 1) + is_shared * steps * step * tasks / WORKERS
    return per_link * links.sum() / WORKERS, projected.sum()


def project(folder, workers=WORKERS):
    lcn.simulate_communities(folder / "graph", nodes=OWN_ROWS, degree=DEGREE)
    lcn.simulate_communities(folder / "tiny", nodes=70_000, degree=10)
    lcn.fit(folder / "tiny", threads=1)  # So that compiling is not timed.
    with tracing() as calls:
        history = lcn.fit(folder / "graph", out=folder / "run", threads=1).history
    run = RunStore.open(Location.of(folder / "run"))
    stages = {name: record.seconds for name, record in run.manifest.stages.items()}

    adjacency, rows, communities = share.read_fit(run, GraphStore.open(Location.of(folder / "graph")))
    search = share.time_search(folder, adjacency, communities)
    sweep = share.time_sweep(folder, run, adjacency, rows, communities)
    step = step_seconds(folder, workers) * WORKERS / workers

    exchanging = sweep["placing s"] + sweep["answering s"]
    print("A lean sweep:", {name: float(f"{value:.3g}") for name, value in sweep.items()})
    print(
        f"The rows' first moves: {search.own_seconds:.1f} s on the share, {search.replica_seconds:.1f} s on "
        f"the replica, and {format_bytes(WORKERS * sum(search.sent_bytes))} of mail"
    )
    print(f"A step of {WORKERS} tasks, from one of {workers}: {step:.3f} s of the driver and the scheduler")

    def receiving(size, messages=WORKERS - 1):
        return messages * sweep["message s"] + size * (sweep["byte s"] + 1 / BANDWIDTH)

    # Other passes over the rows are slowed by the true size as much as the first moves are.
    on_rows = [call for name in ("settle", "merge_parts") for call in calls[name] if call[2][0] == OWN_ROWS]
    own_search = search.own_seconds * sum(call[0] for call in on_rows) / on_rows[0][0]
    mailing = sum(
        receiving(WORKERS * size, (WORKERS - 1) * (size > mail.LEAST_PARCEL_BYTES))
        for size in search.sent_bytes
    )
    labelling = 3 * 4 * ROWS / BANDWIDTH
    row_steps = step * sum(call[1] for call in on_rows)
    table = {
        "search: rows": (own_search, own_search + search.replica_seconds + mailing + labelling + row_steps)
    }

    ends = adjacency.tocoo().coords
    crossing = WORKERS * np.count_nonzero(communities[ends[0]] != communities[ends[1]])
    table["search: coarse graphs"] = coarse_search(calls, WORKERS * rows.p.shape[1], crossing, step)

    # Each task of the order reads every row, and at most 32 workers shuffle.
    shuffling = sum(call[0] for call in calls["run"])
    table["ordering and checkpoints"] = (
        stages["order"] + shuffling,
        WORKERS * stages["order"] / 2 + shuffling * WORKERS / MOST_SENDERS,
    )

    # A sweep sends the rows that the one before it wrote, and adds up the column sums in three layers.
    lean = history.query("phase == 'fit'").iloc[-1]
    on_edges = history["seconds"].sum() * sweep["edges s"] / lean["seconds"]
    widths = (OWN_ROWS + history["entries"].shift().bfill().clip(upper=4 * lean["entries"])) / (
        OWN_ROWS + lean["entries"]
    )
    ghosts = widths.sum() * (exchanging + sweep["bytes"] / BANDWIDTH) + 2 * sweep["numbering s"]
    serial = len(history) * (step + 15 * sweep["adding sums s"] + sweep["concluding s"])
    table["sweeps"] = on_edges, on_edges + ghosts + serial

    # The likelihood is in the graph's own order, where every link leads to a ghost row.
    wanted = -np.expm1(-adjacency.nnz / ROWS) * WORKERS * 8 * (OWN_ROWS + tuning.LEAST_SMOOTH_FILL * OWN_ROWS)
    per_byte = exchanging / sweep["bytes"] + 1 / BANDWIDTH
    table["finish"] = stages["finish"], stages["finish"] + wanted * per_byte

    network = calls["train_network"][0][0]
    table["ranker"] = stages["ranker"] - network + network / WORKERS, stages["ranker"]

    searching = sum(call[1] for name in ("settle", "merge_parts") for call in calls[name])
    rest = sum(stages.values()) - shuffling - history["seconds"].sum()
    rest -= sum(stages[name] for name in ("search", "order", "finish", "ranker"))
    table["the start, restarts and other steps"] = (
        rest,
        rest + step * (calls["all"] - searching - len(history)),
    )

    table = pandas.DataFrame(table, index=["ideal s", "projected s"]).T
    table.loc["the default fit"] = table.sum()
    table["of ideal"] = table["ideal s"] / table["projected s"]
    print(f"\nA projection, not a measurement:\n{table.round(2).to_string()}")

    each, whole = 1e9 * exchanging / sweep["ghost rows"], table["of ideal"].iloc[-1]
    return [
        verdict(f"{each:.0f} ns to send and place a ghost row; target 40", each <= 40),
        verdict(f"{whole:.0%} of the ideal speed, projected; target 60%", whole >= 0.6),
    ]


PARTS = {"traffic": traffic, "driver": driver_memory, "project": project}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--idle", type=int, default=WORKERS, help="workers to start, if 128 do not fit")
    options = parser.parse_args()
    with scratch(6 * GiB) as folder:
        arguments = [options.idle] if options.part == "project" else []
        sys.exit(not all(PARTS[options.part](folder, *arguments)))
