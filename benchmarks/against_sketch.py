"""`fast` beside the in-memory sketch of it, and beside resource allocation, on the same splits."""

import argparse
import statistics
import sys
import time

import numpy as np
from measure import verdict
from splits import NETWORKS, Split, sketch

SWEEPS = 50


def sketch_sweeps(split, rows, sweeps, smoothing=0, cut=0.1, width=32):
    for _ in range(sweeps):
        rows = sketch.iterate(rows, split.channels, split.edges, split.unknown, smoothing, cut, width)
    return rows


def sketch_start(split):
    return sketch_sweeps(split, sketch.start(split.edges, split.channels, 32, split.random), 1)


def sketch_auc(split):
    rows = sketch_sweeps(split, sketch_sweeps(split, sketch_start(split), SWEEPS), 3, 0.2, 1e-3, 64)
    return sketch.auc(*(sketch.probability(rows, split.channels, pairs) for pairs in split.held))


def quality():
    met = []
    for name in [*NETWORKS, "com-dblp"]:
        split = Split(name)
        model, theirs = split.fit(), sketch_auc(split)
        ours, least = split.auc(model), theirs - 0.002 if name in NETWORKS else 0.965
        figures = f"{ours:.4f} after {model.iterations} sweeps; sketch {theirs:.4f}"
        met.append(verdict(f"{name}, K = {split.channels}: AUC {figures}; target {least:.4f}", ours >= least))
    return met


def heuristic():
    met = []
    for name in NETWORKS:
        split = Split(name)
        rows, weight = split.adjacency, 1 / np.maximum(np.diff(split.edges[0]), 1)
        theirs = sketch.auc(*(rows[pairs[:, 0]].multiply(rows[pairs[:, 1]]) @ weight for pairs in split.held))
        ours = split.auc(split.fit(1024))
        met.append(
            verdict(f"{name}, K = 1024: AUC {ours:.4f}; resource allocation {theirs:.4f}", ours > theirs)
        )
    return met


def sweep_times(split):
    """Seconds for sweeps 2 to 51 of each, and for as many products in SciPy.

    Ours is the time between callbacks, so it includes restarts and checkpoints.
    """
    rows, dense = sketch_start(split), np.ones((split.adjacency.shape[0], 32), np.float32)
    began = time.perf_counter()
    sketch_sweeps(split, rows, SWEEPS)
    theirs, marks = time.perf_counter() - began, []
    options = {"max_iter": SWEEPS + 1, "tol": 0, "rtol": 0, "smooth_width": 0, "threads": 1}
    split.fit(**options, callback=lambda _: marks.append(time.perf_counter()))
    began = time.perf_counter()
    for _ in range(SWEEPS):
        split.adjacency @ dense
    return marks[-1] - marks[0], theirs, time.perf_counter() - began


def speed():
    met = []
    for name, turns in (("Cornell5", 5), ("com-dblp", 3)):
        split = Split(name)
        times = zip(*(sweep_times(split) for _ in range(turns)), strict=True)
        ours, theirs, floor = (statistics.median(each) / SWEEPS / split.adjacency.nnz * 1e9 for each in times)
        figures = f"{ours:.0f} ns a directed edge, sketch {theirs:.0f} ns: {theirs / ours:.2f} times as fast"
        met.append(verdict(f"{name}, one thread: {figures}; target 3", theirs / ours >= 3))
        print(f"        SciPy takes {floor:.0f} ns, and a sweep {ours / floor:.1f} times that; the aim is 2")
    return met


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, heuristic, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    sys.exit(not all(parts[parser.parse_args().part]()))
