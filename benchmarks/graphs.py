"""The public graphs in the folder that LCN_DATA names. docs/data.md says where to get them."""

import gzip
import os
import sys
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

FACEBOOK = ["Harvard1", "Columbia2", "Stanford3", "Yale4", "Cornell5"]
LINKS = ["gowalla-friends", "biogrid", "cannes2013", "epinions", "facebook-new-orleans", "cnr-2000"]
SMALL = ["USAir", "NS", "PB", "Yeast", "Celegans", "Power", "Router", "Ecoli"]
DIRECTED, TWO_MODE = ["cit-HepPh", "slashdot"], ["gowalla"]
EGOS = [f"ego-{owner}" for owner in (348, 414, 686, 698, 1684, 1912)]
FILES = {
    **{name: f"facebook100/{name}.mat" for name in [*FACEBOOK, "Caltech36"]},
    **{name: f"links/{name}.txt.gz" for name in LINKS},
    **{name: f"directed/{name}.txt.gz" for name in DIRECTED},
    **{name: f"small/{name}.txt.gz" for name in SMALL},
    **{name: f"communities/{name}.txt.gz" for name in ["lfr", "amazon", *EGOS]},
    **{f"{name} truth": f"communities/{name}.cmty.txt.gz" for name in ["lfr", "amazon", *EGOS]},
    "com-dblp": "snap/com-dblp.ungraph.txt.gz",
    "com-dblp truth": "snap/com-dblp.top5000.cmty.txt.gz",
}


def data_file(name):
    """The path of a graph in FILES, or of any file in the folder."""
    relative = FILES.get(name, name)
    if not (folder := os.environ.get("LCN_DATA")):
        sys.exit(f"This needs {relative}. Set LCN_DATA to the folder that docs/data.md describes.")
    if not (path := Path(folder, relative)).is_file():
        sys.exit(f"{path} is missing. docs/data.md says where to get it.")
    return path


def read_pairs(name):
    """M x 2, with the file's own node numbers."""
    path = data_file(name)
    if path.suffix == ".mat":
        return np.column_stack(sp.triu(scipy.io.loadmat(path)["A"], 1).nonzero()).astype(np.int64)
    return np.loadtxt(path, np.int64, usecols=(0, 1))


def simple(pairs):
    """Each edge once, with its lower node first, and no loops."""
    low, high = np.sort(pairs, axis=1).T
    return np.column_stack(np.divmod(np.unique((low << 32 | high)[low < high]), 2**32))


def read_graph(name):
    """The number of nodes, and the edges between nodes that are numbered from 0."""
    pairs = read_pairs(name)
    if name in FACEBOOK:
        return int(pairs.max()) + 1, pairs
    if name in SMALL:  # Their published figures count the nodes that have no edge.
        return int(pairs.max()) + 1, simple(pairs)
    names, numbers = np.unique(pairs, return_inverse=True)
    return len(names), simple(numbers.reshape(-1, 2))


def read_directed(name):
    """The number of nodes, and each edge once, without loops."""
    names, numbers = np.unique(read_pairs(name), return_inverse=True)
    edges = np.unique(numbers.reshape(-1, 2), axis=0)
    return len(names), edges[edges[:, 0] != edges[:, 1]]


def read_with_truth(edge_file, truth_file):
    """The adjacency, and the matrix of members of the distinct communities."""
    pairs = np.loadtxt(edge_file, np.int64)
    with gzip.open(truth_file, "rt") as lines:
        communities = sorted({tuple(sorted(set(map(int, line.split())))) for line in lines} - {()})
    listed = np.concatenate(communities)
    names = np.union1d(pairs, listed)
    columns = np.repeat(np.arange(len(communities)), list(map(len, communities)))
    truth = members(len(names), np.searchsorted(names, listed), columns)
    return adjacency(len(names), simple(np.searchsorted(names, pairs))), truth


def members(nodes, rows, communities):
    """Nodes x communities, with a 1 for each membership and no empty column."""
    names, columns = np.unique(communities, return_inverse=True)
    return sp.csc_array((np.ones(len(rows)), (rows, columns)), (nodes, len(names)))


def one_way(shape, edges):
    """Sources x targets, with a 1 for each edge."""
    return sp.csr_array((np.ones(len(edges), np.float32), tuple(edges.T.astype(np.int32))), shape)


def adjacency(nodes, edges):
    """Symmetric, with a 1 for each edge."""
    upper = one_way((nodes, nodes), edges)
    return sp.csr_array(upper + upper.T)
