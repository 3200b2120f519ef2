"""The speed-up of two threads and of two worker processes, beside that of two independent kernels.

The graph is simulated, with 10 million edges. Every sweep starts from one fitted p and searches for channels.
"""

import argparse
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from measure import scratch, verdict

import lcn_dist as lcn
from lcn_dist.kernels import cells
from lcn_dist.kernels.arrays import TOTALS
from lcn_dist.kernels.sweep import sparse, sparse_state
from lcn_dist.runtime.cluster import local_cluster
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location

NODES, CHANNELS, WIDTH, SWEEPS, TURNS = 1_000_000, 10_000, 32, 5, 7


def bare_kernel(graph, model):
    """A function that sweeps its own copy of the graph and of p, in one call of the kernel."""
    store, p = GraphStore.open(Location.of(graph)), model.to_sparse()
    offsets, neighbours = zip(*map(store.read_neighbours, range(store.blocks)), strict=True)
    degrees = np.concatenate([np.diff(each) for each in offsets])
    edges = offsets_of(degrees), np.concatenate(neighbours)
    unknown = np.zeros(NODES + 1, np.int64), np.zeros(0, np.uint32)

    def entries(*parts):
        return cells.Entries(*map(np.array, parts, [np.uint32, np.uint32, np.float32, np.float32]))

    words = np.zeros(2 * (p.nnz + NODES) + cells.OVERHANG, np.uint32)
    panel = cells.Cells(np.zeros(NODES + 1, np.int64), words, words.view(np.float32))
    cells.pack(
        entries(np.diff(p.indptr), p.indices, p.data, model.background), np.ones(CHANNELS + 1), panel, 0
    )
    sizes = np.append(p.sum(axis=0), model.background.sum()).astype(np.float32)
    rule = sparse_state.Rule(WIDTH, 8, WIDTH, 0.2, 0.0)
    empty = [((0,), np.float32), ((0,), np.uint32), ((0, 8), np.uint32), ((0, 8, 2), np.float32)]
    carry, room = sparse_state.Carry(*(np.empty(*each) for each in empty)), p.nnz + 8 * NODES
    out = entries(*map(np.zeros, (NODES, room, room, NODES)))
    work = carry, True, sparse_state.new_scratch(CHANNELS, WIDTH), out, np.zeros(TOTALS)
    rows = panel, panel, p.nnz / NODES + 1
    links = edges, unknown[1], unknown, degrees.astype(np.float64)
    return lambda: sparse.update(*rows, *links, sizes, sizes[:0], rule, *work)


def kernel_seconds(copies):
    """For each sweep that these copies do together."""
    with ThreadPoolExecutor(len(copies)) as pool:
        began = time.perf_counter()
        list(pool.map(lambda sweep: [sweep() for _ in range(SWEEPS)], copies))
        return (time.perf_counter() - began) / SWEEPS / len(copies)


def sweep_seconds(graph, model, out, **placement):
    """The time between callbacks, so it includes checkpoints."""
    marks, rules = [], {"max_iter": SWEEPS + 1, "tol": 0, "smooth_width": 0, "overwrite": True}
    options = rules | placement | {"callback": lambda _: marks.append(time.perf_counter())}
    lcn.fit(graph, CHANNELS, out, init=model, **options)
    return (marks[-1] - marks[0]) / SWEEPS


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    with scratch(2e9) as folder, local_cluster(2, 1, 6 * 2**30) as client:
        graph, out = folder / "graph", folder / "run"
        lcn.simulate_channels(graph, nodes=NODES, threads=2)
        model = lcn.fit(graph, CHANNELS, max_iter=20, smooth_width=0, threads=2)
        copies = [bare_kernel(graph, model) for _ in range(2)]
        contenders = {
            "one kernel": lambda: kernel_seconds(copies[:1]),
            "two kernels": lambda: kernel_seconds(copies),
            "one thread": lambda: sweep_seconds(graph, model, out, threads=1),
            "two threads": lambda: sweep_seconds(graph, model, out, threads=2),
            "two workers": lambda: sweep_seconds(graph, model, out, client=client),
        }
        turns = [[measure() for measure in contenders.values()] for _ in range(TURNS)]
    # Noise only ever adds time, and a slow turn on one thread would pass for a speed-up above 2.
    seconds = dict(zip(contenders, map(min, zip(*turns, strict=True)), strict=True))
    print("Seconds a sweep:", ", ".join(f"{name} {each:.2f}" for name, each in seconds.items()))
    ideal, met = seconds["one kernel"] / seconds["two kernels"], []
    for name in ("two threads", "two workers"):
        gain = seconds["one thread"] / seconds[name]
        figures = f"{gain:.2f} times one thread, which is {gain / ideal:.0%} of the kernels' {ideal:.2f}"
        met.append(verdict(f"{name}: {figures}; target 85%", gain >= 0.85 * ideal))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
