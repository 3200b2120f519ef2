"""A fitting sweep's time for each edge, on simulated graphs of each kind, on one thread."""

import statistics
import sys

from measure import scratch, verdict

import lcn_dist as lcn

KINDS = {"undirected": {}, "directed": {"directed": True}, "two-mode": {"two_mode": True}}
NODES, TURNS = 100_000, 5


def sweep_seconds(graph):
    """The first sweep also reads the edges, so it is left out."""
    return lcn.fit(graph, levels=1, threads=1).history.query("phase == 'fit' and sweep > 1")["seconds"].mean()


def main():
    with scratch() as folder:
        edges = {
            kind: lcn.simulate_communities(folder / kind, nodes=NODES, degree=20, **options)["edges"]
            for kind, options in KINDS.items()
        }
        turns = [{kind: sweep_seconds(folder / kind) / edges[kind] for kind in KINDS} for _ in range(TURNS)]
    met = []
    for kind in list(KINDS)[1:]:
        ratio = statistics.median(turn[kind] / turn["undirected"] for turn in turns)
        met.append(verdict(f"{kind}: {ratio:.2f} times an undirected graph's; target 1.2", ratio <= 1.2))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
