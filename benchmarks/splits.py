"""The public graphs with pairs held out, and the in-memory sketch of the fast method, which makes the splits.

The sketch is `sketch.py` in the folder above LCN_DATA.
"""

import importlib.util
import sys

import numpy as np
import scipy.sparse as sp
from measure import data_folder

import lcn_dist as lcn

NETWORKS = ["Harvard1", "Columbia2", "Stanford3", "Yale4", "Cornell5"]
HELD_OUT = 10_000


def load_sketch():
    specification = importlib.util.spec_from_file_location("sketch", data_folder().parent / "sketch.py")
    module = importlib.util.module_from_spec(specification)
    sys.dont_write_bytecode = True
    specification.loader.exec_module(module)
    return module


sketch = load_sketch()


class Split:
    def __init__(self, name):
        file = f"facebook100/{name}.mat" if name in NETWORKS else f"snap/{name}.ungraph.txt.gz"
        self.channels = 256 if name in NETWORKS else 32_768
        self.random = np.random.default_rng(0)
        nodes, self.pairs = sketch.read(str(data_folder() / file))
        known, *self.held = sketch.hold_out(nodes, self.pairs, HELD_OUT, self.random)
        self.edges = sketch.symmetric(nodes, known)
        self.unknown = sketch.symmetric(nodes, np.vstack(self.held))
        offsets, neighbours = self.edges
        ones = np.ones(len(neighbours), np.float32)
        self.adjacency = sp.csr_array((ones, neighbours, offsets.astype(np.int32)), (nodes, nodes))

    def fit(self, channels=None, **options):
        return lcn.fit(self.pairs, channels or self.channels, unknown=np.vstack(self.held), **options)

    def auc(self, model):
        return sketch.auc(*(model.predict(*pairs.T) for pairs in self.held))
