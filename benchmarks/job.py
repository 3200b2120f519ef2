"""A contender's side of a contest. It runs in the other tools' environment too."""

import ast
import json
import time

import numpy as np
import scipy.sparse as sp


class Job:
    """A contender restarts the clock once it has imported its library and has the edges in its own form."""

    def __init__(self, name, folder, adjacency, kind="undirected"):
        self.name, self.folder, self.adjacency, self.nodes = name, folder, adjacency, adjacency.shape[0]
        self.kind = kind
        self.start()

    def start(self, seconds=0.0):
        self.began = time.perf_counter() - seconds

    @property
    def seconds(self):
        return time.perf_counter() - self.began

    def edges(self):
        return np.column_stack(sp.triu(self.adjacency).nonzero())

    def fit(self, use, **more):
        """Ours, with the keywords in the contender's name. `use` is the query that will be put to the model.

        A tiny fit and query come first, so that loading the compiled kernels is not timed.
        """
        import lcn_dist

        written = [option.split("=") for option in self.name.partition(":")[2].split(",") if option]
        options = {"threads": 1} | {key: _value(text) for key, text in written} | more
        options |= {} if self.kind == "undirected" else {self.kind: True}
        cliques = sp.block_diag([np.tri(20, k=-1)] * 10)
        use(lcn_dist.fit(cliques + cliques.T, **options | ({"channels": 8} if "channels" in options else {})))
        self.start()
        return lcn_dist.fit(self.adjacency, **options)

    def finish(self, result):
        (self.folder / "result.json").write_text(json.dumps(result))


def _value(text):
    return text if text.isalpha() and text.islower() else ast.literal_eval(text)
