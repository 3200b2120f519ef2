"""A projection, not a measurement: a sweep at Friendster's size, from costs measured on two workers.

`out_of_core.py billion` prints the costs. Panels and tasks come from the real planner.
"""

import argparse

import numpy as np

from lcn_dist.fitting.footprint import CARRIED_CANDIDATES, Footprint
from lcn_dist.fitting.plan import make_plan
from lcn_dist.fitting.settings import Settings
from lcn_dist.runtime.threads import ThreadRuntime
from lcn_dist.storage.blocks import ROW_COST, block_cost
from lcn_dist.units import format_bytes, parse_bytes

NODES, EDGES, CHANNELS = 66_000_000, 1_800_000_000, 660_000


def project(costs, workers):
    blocks = (2 * EDGES + ROW_COST * NODES) // block_cost(NODES, EDGES)
    starts = tuple(np.linspace(0, NODES, blocks + 1).astype(int).tolist())
    footprint = Footprint(
        Settings.checked(CHANNELS).for_nodes(NODES), starts, (2 * EDGES // blocks,) * blocks
    )
    plan = make_plan(footprint, ThreadRuntime(costs.threads, parse_bytes(costs.memory)))
    entries = [int(costs.entries * rows) for rows in footprint.rows]
    panels = plan.panel_ranges(entries)
    tasks = len(plan.tasks(entries, panels, CARRIED_CANDIDATES, workers))
    p_bytes, threads = sum(footprint.stored(entries)), workers * plan.threads
    read = (tasks + (len(panels) > 1)) * p_bytes + sum(footprint.links)
    computing = (EDGES * costs.compute_ns + p_bytes * costs.write_ns) / 1e9 / threads
    reading = max(read * costs.read_ns / 1e9 / threads, read / parse_bytes(costs.bandwidth))
    return len(panels), read, computing, reading


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compute-ns", type=float, required=True, help="of one thread, for an edge")
    parser.add_argument("--read-ns", type=float, required=True, help="for a byte, unpacking included")
    parser.add_argument("--write-ns", type=float, required=True, help="for a byte")
    parser.add_argument("--entries", type=float, required=True, help="in a row")
    parser.add_argument("--threads", type=int, default=4, help="of a worker")
    parser.add_argument("--memory", default="16GiB", help="of a worker")
    parser.add_argument("--bandwidth", default="10GB", help="of the shared store, a second")
    costs = parser.parse_args()
    print("| Workers | Panels | Read a sweep | Computing | Reading | Sweep |\n|---|---|---|---|---|---|")
    for workers in (8, 16, 32, 64, 128):
        panels, read, computing, reading = project(costs, workers)
        times = " | ".join(f"{seconds:.1f} s" for seconds in (computing, reading, computing + reading))
        print(f"| {workers} | {panels} | {format_bytes(read)} | {times} |")
