"""Partitions a large graph with NetworKit on two threads, and prints the time. It needs the other tools'
environment."""

import argparse
import json
import time

import numpy as np

_CHUNK = 2**22


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=["louvain", "label-propagation"])
    parser.add_argument("nodes", type=int)
    parser.add_argument("edges", help="a file of pairs of 32-bit numbers")
    parser.add_argument("out", help="a .npy file for each node's part")
    options = parser.parse_args()
    import networkit

    networkit.setNumberOfThreads(2)
    networkit.setSeed(0, False)
    graph = networkit.Graph(options.nodes)
    with open(options.edges, "rb") as file:  # A chunk at a time, so that the peak memory is NetworKit's own.
        while len(ends := np.fromfile(file, np.uint32, 2 * _CHUNK)):
            graph.addEdges((ends[::2].astype(np.uint64), ends[1::2].astype(np.uint64)))
    began = time.perf_counter()
    method = networkit.community.PLM if options.method == "louvain" else networkit.community.PLP
    parts = method(graph).run().getPartition()
    print(json.dumps({"seconds": time.perf_counter() - began}))
    np.save(options.out, np.array(parts.getVector()))


if __name__ == "__main__":
    main()
