"""A `fast` sweep on one thread, beside SciPy's product of the adjacency and a dense N x 32 matrix."""

import argparse
import statistics
import time

import numpy as np
from graphs import adjacency, read_graph

import lcn_dist as lcn

CHANNELS = {"Cornell5": 256, "com-dblp": 32_768, "Caltech36": 32}
SWEEPS = 50


def turn(matrix, channels):
    """Seconds for each. Ours is the time between callbacks, so it includes restarts and checkpoints."""
    marks, dense = [], np.ones((matrix.shape[0], 32), np.float32)
    options = {"max_iter": SWEEPS + 1, "tol": 0, "rtol": 0, "smooth_width": 0, "threads": 1}
    lcn.fit(matrix, channels, **options, callback=lambda _: marks.append(time.perf_counter()))
    began = time.perf_counter()
    for _ in range(SWEEPS):
        matrix @ dense
    return marks[-1] - marks[-1 - SWEEPS], time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", nargs="+", choices=CHANNELS, default=["Cornell5", "com-dblp"])
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    print("| Graph | Sweep | SciPy | Ratio to SciPy |\n|---|---|---|---|")
    for name in options.graphs:
        matrix = adjacency(*read_graph(name))
        times = zip(*(turn(matrix, CHANNELS[name]) for _ in range(options.turns)), strict=True)
        ours, theirs = (statistics.median(each) / SWEEPS / matrix.nnz * 1e9 for each in times)
        print(f"| {name}, K = {CHANNELS[name]:,} | {ours:.0f} ns | {theirs:.0f} ns | {ours / theirs:.1f} |")


if __name__ == "__main__":
    main()
