"""Requests to an S3 store in one sweep, counted by moto's server on loopback. Needs the system-test extra."""

import argparse
import os
import sys
from collections import Counter

from measure import scratch, verdict
from s3_server import BUCKET, Server, kinds, serving

import lcn_dist as lcn
from lcn_dist.fitting import driver
from lcn_dist.runtime.cluster import local_cluster

CHANNELS = 50


def count_sweep(server: Server, graph: str, options: dict) -> Counter[str]:
    """The third sweep, because the first also fills the workers' caches of the graph."""
    marks = []
    lcn.fit(
        graph,
        out=f"s3://{BUCKET}/run",
        overwrite=True,
        max_iter=3,
        callback=lambda _: marks.append(len(server.requests())),
        **options,
    )
    return kinds(server.requests()[marks[1] : marks[2]])


def report(server: Server, sizes: list[int]) -> bool:
    met = True
    print("| Nodes | Blocks | Panels | Tasks | GET | PUT | Others |\n|---|---|---|---|---|---|---|")
    with local_cluster(workers=2, threads=1, memory_limit=2**31) as client:
        for nodes in sizes:
            graph = f"s3://{BUCKET}/graph-{nodes}"
            lcn.simulate_channels(graph, nodes=nodes, channels=CHANNELS, degree=20)
            for panels in (1, 4):
                options = {"channels": CHANNELS, "smooth_width": 0, "panels": panels, "client": client}
                plan, counts = lcn.plan(graph, **options), count_sweep(server, graph, options)
                blocks, tasks = plan["blocks"], plan["tasks_per_sweep"]
                gets, puts, others = counts.pop("GET"), counts.pop("PUT"), counts.total()
                row = nodes, blocks, plan["panels"], tasks, gets, puts, others
                print("|", " | ".join(f"{value:,}" for value in row), "|", flush=True)
                most_gets = blocks * (4 * (tasks + (panels > 1)) + 2) + tasks
                met &= gets <= most_gets and puts <= 4 * blocks + 10 and others <= 8
    return verdict("requests stay within the bounds that blocks and tasks set", met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="+", default=[2_000, 32_000], help="one graph for each")
    sizes = parser.parse_args().nodes
    driver.CHECKPOINT_SECONDS = 0  # Every sweep is a checkpoint, as on a large graph.
    with scratch() as folder, serving(folder) as server:
        environment = server.environment
        os.environ.clear()
        os.environ.update(environment)
        sys.exit(not report(server, sizes))
