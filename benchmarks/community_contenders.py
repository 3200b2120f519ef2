"""The contenders of communities.py, with their default settings. Each gives nodes and their communities."""

import random
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from job import Job


def lcn(job):
    found = job.fit(lambda model: model.communities()).communities(threads=1)
    return found.query("channel >= 0")[["node", "channel"]].to_numpy(np.int64).T


def with_igraph(job):
    import igraph

    random.seed(0)  # igraph draws from Python's generator.
    graph = igraph.Graph(job.nodes, job.edges())
    job.start()
    return graph


def with_networkit(job):
    import networkit

    networkit.setNumberOfThreads(1)
    networkit.setSeed(0, False)
    graph = networkit.Graph(job.nodes)
    graph.addEdges(tuple(np.ascontiguousarray(job.edges().T, np.uint64)))
    job.start()
    return networkit, graph


def infomap(job):
    """One trial, where igraph's default is the best of ten."""
    return np.arange(job.nodes), with_igraph(job).community_infomap(trials=1).membership


def leiden(job):
    return np.arange(job.nodes), with_igraph(job).community_leiden("modularity").membership


def label_propagation(job):
    networkit, graph = with_networkit(job)
    return np.arange(job.nodes), networkit.community.PLP(graph).run().getPartition().getVector()


def lfm(job):
    """Overlapping communities, each grown from a seed (Lancichinetti, Fortunato and Kertész 2009)."""
    networkit, graph = with_networkit(job)
    grower = networkit.scd.LFMLocal(graph)
    cover = networkit.community.LFM(graph, grower).run().getCover()
    return np.array([(node, each) for node in range(job.nodes) for each in cover.subsetsOf(node)]).T


PEERS = {"infomap": infomap, "leiden": leiden, "label-propagation": label_propagation, "lfm": lfm}

if __name__ == "__main__":
    name, folder = sys.argv[1], Path(sys.argv[2])
    job = Job(name, folder, sp.csr_array(sp.load_npz(folder / "graph.npz")))
    nodes, communities = PEERS.get(name, lcn)(job)
    job.finish({"seconds": job.seconds})
    np.save(folder / "found.npy", np.array([nodes, communities], np.int64))
