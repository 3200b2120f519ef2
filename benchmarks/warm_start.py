"""Sweeps that a warm start needs to reach a cold fit's likelihood, after 1% of the edges change.

Half of the changes remove an edge, and half add one between two nodes chosen at random. The likelihoods are
exact, and of the unsmoothed p.
"""

import argparse
import sys

import numpy as np
from graphs import read_pairs
from measure import scratch, verdict

import lcn_dist as lcn

CHANGED_SHARE, TARGET_SHARE = 0.01, 0.25


def changed(edges, random):
    count, nodes = int(CHANGED_SHARE * len(edges) / 2), edges.max() + 1
    drawn = np.sort(random.integers(nodes, size=(2 * count, 2)), axis=1)
    fresh = (drawn[:, 0] != drawn[:, 1]) & ~np.isin(drawn @ [nodes, 1], edges @ [nodes, 1])
    return np.vstack([random.permutation(edges)[count:], drawn[fresh][:count]])


def compare(edges, channels, seed):
    with scratch() as folder:
        lcn.fit(edges, channels, folder / "before", seed=seed)
        lcn.import_graph(changed(edges, np.random.default_rng(seed)), folder / "graph")
        options = {"source": folder / "graph", "channels": channels, "seed": seed, "smooth_width": 0}
        cold = lcn.fit(**options)
        for sweeps in range(cold.iterations + 1):
            warm = lcn.fit(**options, out=folder / "warm", init=folder / "before", max_iter=sweeps, rtol=0)
            if reached := warm.log_likelihood() >= cold.log_likelihood():
                break
        figures = (
            f"cold {cold.log_likelihood():,.0f} after {cold.iterations} sweeps, "
            f"warm {warm.log_likelihood():,.0f} after {sweeps}"
        )
        return verdict(f"seed {seed}: {figures}", reached and sweeps < TARGET_SHARE * cold.iterations)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="Cornell5", help="Caltech36 is quick")
    parser.add_argument("-k", "--channels", type=int, default=256)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    edges = read_pairs(options.network)
    met = [compare(edges, options.channels, seed) for seed in range(options.seeds)]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
