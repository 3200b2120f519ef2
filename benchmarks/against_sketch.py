"""Held-out AUC and sweep time beside the in-memory sketch of the fast method, on the same splits.

The sketch is `sketch.py` in the folder above LCN_DATA.
"""

import argparse
import importlib.util
import statistics
import sys
import time

import numpy as np
from measure import data_folder, verdict

import lcn_dist as lcn

NETWORKS = ["Harvard1", "Columbia2", "Stanford3", "Yale4", "Cornell5"]
HELD_OUT, SWEEPS = 10_000, 50


def load_sketch():
    specification = importlib.util.spec_from_file_location("sketch", data_folder().parent / "sketch.py")
    module = importlib.util.module_from_spec(specification)
    sys.dont_write_bytecode = True
    specification.loader.exec_module(module)
    return module


sketch = load_sketch()


class Split:
    def __init__(self, name):
        file = f"facebook100/{name}.mat" if name in NETWORKS else f"snap/{name}.ungraph.txt.gz"
        self.channels = 256 if name in NETWORKS else 32_768
        self.random = np.random.default_rng(0)
        nodes, self.pairs = sketch.read(str(data_folder() / file))
        known, *self.held = sketch.hold_out(nodes, self.pairs, HELD_OUT, self.random)
        self.edges, self.unknown = (
            sketch.symmetric(nodes, known),
            sketch.symmetric(nodes, np.vstack(self.held)),
        )

    def sketch_sweeps(self, rows, sweeps, smoothing=0, cut=0.1, width=32):
        for _ in range(sweeps):
            rows = sketch.iterate(rows, self.channels, self.edges, self.unknown, smoothing, cut, width)
        return rows

    def sketch_start(self):
        return self.sketch_sweeps(sketch.start(self.edges, self.channels, 32, self.random), 1)

    def sketch_auc(self):
        rows = self.sketch_sweeps(self.sketch_sweeps(self.sketch_start(), SWEEPS), 3, 0.2, 1e-3, 64)
        return sketch.auc(*(sketch.probability(rows, self.channels, pairs) for pairs in self.held))

    def fit(self, **options):
        return lcn.fit(self.pairs, self.channels, unknown=np.vstack(self.held), **options)


def quality():
    met = []
    for name in [*NETWORKS, "com-dblp"]:
        split = Split(name)
        model, theirs = split.fit(), split.sketch_auc()
        ours = sketch.auc(*(model.predict(*pairs.T) for pairs in split.held))
        least = theirs - 0.002 if name in NETWORKS else 0.965
        figures = f"{ours:.4f} after {model.iterations} sweeps; sketch {theirs:.4f}"
        met.append(verdict(f"{name}, K = {split.channels}: AUC {figures}; target {least:.4f}", ours >= least))
    return met


def sweep_times(split):
    """Seconds for sweeps 2 to 51 of each. Ours is the time between callbacks, so it includes checkpoints."""
    rows, began = split.sketch_start(), time.perf_counter()
    split.sketch_sweeps(rows, SWEEPS)
    theirs, marks = time.perf_counter() - began, []
    options = {"max_iter": SWEEPS + 1, "tol": 0, "rtol": 0, "smooth_width": 0, "threads": 1}
    split.fit(**options, callback=lambda _: marks.append(time.perf_counter()))
    return marks[-1] - marks[0], theirs


def speed():
    met = []
    for name, rounds in (("Cornell5", 3), ("com-dblp", 1)):
        split = Split(name)
        times = [sweep_times(split) for _ in range(rounds)]
        ours, theirs = (
            statistics.median(each) / SWEEPS / len(split.edges[1]) * 1e9 for each in zip(*times, strict=True)
        )
        figures = f"{ours:.0f} ns a directed edge, sketch {theirs:.0f} ns: {theirs / ours:.1f} times as fast"
        met.append(verdict(f"{name}, one thread: {figures}; target 1.5", theirs / ours >= 1.5))
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["quality", "speed"])
    sys.exit(not all({"quality": quality, "speed": speed}[parser.parse_args().part]()))
