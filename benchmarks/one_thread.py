"""`--levels 1` beside igraph's Leiden and NetworKit's Louvain, on one thread and with shuffled node numbers.

Every tool starts from a graph that it has loaded, and each time is the best of three turns.
It needs `pip install igraph networkit`.
"""

import argparse
import sys
import time

import numpy as np
from graphs import read_graph
from measure import scratch, verdict

import lcn_dist as lcn


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def compare(name, folder):
    import igraph
    import networkit

    networkit.setNumberOfThreads(1)
    nodes, edges = read_graph(name)
    edges = np.random.default_rng(0).permutation(nodes)[edges]
    lcn.import_graph(edges, folder / name)
    for_leiden = igraph.Graph(nodes, edges)
    for_louvain = networkit.GraphFromCoo(tuple(edges.T.astype(np.uint64).copy()), nodes)
    searches = []

    def ours():
        model = lcn.fit(folder / name, out=folder / "run", levels=1, threads=1, overwrite=True)
        searches.append(model.info()["stages"][0]["seconds"])

    contenders = {
        "lcn-dist": ours,
        "Leiden": lambda: for_leiden.community_leiden("modularity"),
        "Louvain": lambda: networkit.community.PLM(for_louvain).run(),
    }
    turns = [[seconds(action) for action in contenders.values()] for _ in range(3)]
    own, *others = np.min(turns, axis=0)
    print(f"{name}: {own:.1f} s, of which the search takes {min(searches):.1f}")
    figures = f"Leiden {others[0]:.1f} s, Louvain {others[1]:.1f} s"
    return verdict(f"{figures}; target no slower than either", own <= min(others))


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    with scratch() as folder:
        met = [compare(name, folder) for name in ("lfr", "cnr-2000", "com-dblp")]
    sys.exit(not all(met))
