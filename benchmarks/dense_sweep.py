"""An `em` sweep at K = 256 on one thread, beside the paper's Algorithm 2 written out plainly in Numba."""

import argparse
import statistics
import sys
import time

import numba
import numpy as np
from graphs import adjacency
from measure import verdict
from splits import Split

import lcn_dist as lcn

CHANNELS, SWEEPS = 256, 3


@numba.njit(error_model="numpy")
def algorithm_two(p, edge_offsets, edges, missing_offsets, missing):
    nodes, channels = p.shape
    means, new = p.sum(axis=0) / nodes, np.zeros_like(p)
    for i in range(nodes):
        linked = edges[edge_offsets[i] : edge_offsets[i + 1]]
        unknown = missing[missing_offsets[i] : missing_offsets[i + 1]]
        chances = np.empty(len(linked))
        for e, j in enumerate(linked):
            no_edge = 1.0
            for k in range(channels):
                no_edge *= 1 - p[i, k] * p[j, k]
            chances[e] = 1 - no_edge
        for k in range(channels):
            own = p[i, k]
            if own < 1e-10:
                continue
            edge_sum, no_edge_sum = 0.0, nodes * own * (1 - means[k]) - own * (1 - own)
            for j in unknown:
                no_edge_sum -= own * (1 - p[j, k])
            for e, j in enumerate(linked):
                other = p[j, k]
                no_edge_sum -= own * (1 - other)
                edge_sum += (
                    own * (other + (1 - other) * (1 - (1 - chances[e]) / (1 - own * other))) / chances[e]
                )
            new[i, k] = (edge_sum + no_edge_sum) / (nodes - len(unknown) - 1)
    return new


def turn(split, start):
    """Seconds a sweep for each. Ours is the time between callbacks. Both must end at the same p."""
    unknown, marks = np.vstack([split.hidden, split.absent]), []
    edges, missing = split.adjacency, adjacency(split.nodes, unknown)
    lists = edges.indptr, edges.indices, missing.indptr, missing.indices
    p = algorithm_two(start, *lists)
    began = time.perf_counter()
    for _ in range(SWEEPS):
        p = algorithm_two(p, *lists)
    theirs = time.perf_counter() - began
    options = {
        "method": "em",
        "init": start,
        "max_iter": SWEEPS + 1,
        "tol": 0,
        "threads": 1,
        "unknown": unknown,
    }
    model = lcn.fit(edges, CHANNELS, **options, callback=lambda _: marks.append(time.perf_counter()))
    np.testing.assert_allclose(model.to_sparse().toarray(), p, atol=1e-8)
    return (marks[-1] - marks[0]) / SWEEPS, theirs / SWEEPS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="Cornell5", help="Caltech36 is quick")
    split, met, before = Split.of(parser.parse_args().network), [], np.inf
    shape, random = (split.nodes, CHANNELS), np.random.default_rng(0)
    for share in (1, 0.15, 0.04):
        start = 0.05 * random.random(shape) * (random.random(shape) < share)
        start[:, 0] = 0.05  # So that every edge is possible.
        start[np.diff(split.adjacency.indptr) == 0] = 0
        times = zip(*(turn(split, start) for _ in range(3)), strict=True)
        ours, theirs = (statistics.median(each) / split.adjacency.nnz * 1e9 for each in times)
        figures = f"{share:.0%} of p in use: {ours:.0f} ns a directed edge, plain {theirs:.0f} ns"
        if share == 1:
            met.append(verdict(f"{figures}: {theirs / ours:.1f} times as fast; target 4", theirs >= 4 * ours))
        else:
            met.append(verdict(f"{figures}; target under {before:.0f} ns", ours < before))
        before = ours
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
