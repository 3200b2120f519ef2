"""How long a `fast` sweep takes over a hub's edges: whole, and in pieces on one thread and on two.

The fit has one thread, so both cores are free whenever it comes to the hub, and each way is timed then.
Shuffled neighbours stand for a fit whose rows are not ordered by community, such as one from `--init`.
"""

import argparse
import copy
import time
from collections import defaultdict
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from measure import scratch

import lcn_dist as lcn
from lcn_dist.fitting.sweep import hubs
from lcn_dist.fitting.sweep.sums import Sums

COMMUNITY, DRAWS = 20, 4


def edges_with_hub(nodes):
    """Small communities with shuffled numbers, and one more node that knows everyone."""
    random, everyone = np.random.default_rng(0), np.arange(nodes, dtype=np.int32)
    sources, names = np.repeat(everyone, DRAWS), random.permutation(everyone)
    targets = sources // COMMUNITY * COMMUNITY + random.integers(0, COMMUNITY, len(sources), np.int32)
    spokes = np.column_stack([np.full_like(everyone, nodes), everyone])
    return np.vstack([np.column_stack([names[sources], names[targets % nodes]]), spokes])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=10_000_000, help="of the hub")
    options, seconds, add = parser.parse_args(), defaultdict(list), hubs.HubCrew.add

    def add_in_every_way(crew, hub, carry, totals, sums):
        shuffled = replace(hub, neighbours=np.random.default_rng(0).permutation(hub.neighbours))
        for name, row, piece, threads in (
            ("Whole and shuffled", shuffled, len(hub.neighbours), 1),
            ("Shuffled pieces, on two threads", shuffled, hubs.PIECE_EDGES, 2),
            ("Pieces, on one thread", hub, hubs.PIECE_EDGES, 1),
            ("Pieces, on two threads", hub, hubs.PIECE_EDGES, 2),
        ):
            with patch.object(hubs, "PIECE_EDGES", piece), patch.object(crew, "_threads", threads):
                began = time.perf_counter()
                add(crew, row, copy.deepcopy(carry), totals.copy(), Sums())
                seconds[name].append(time.perf_counter() - began)
        add(crew, hub, carry, totals, sums)

    with scratch(400 * options.edges) as folder, patch.object(hubs.HubCrew, "add", add_in_every_way):
        lcn.import_graph(edges_with_hub(options.edges), folder / "graph")
        lcn.fit(folder / "graph", out=folder / "run", levels=1, threads=1, max_iter=6, tol=0, rtol=0)
    if not seconds:
        parser.error(f"A hub has more than {hubs.HUB_EDGES:,} edges.")
    for name, times in seconds.items():
        print(f"{name}: median {np.median(times):.2f} s, of", *(f"{each:.2f}" for each in times))


if __name__ == "__main__":
    main()
