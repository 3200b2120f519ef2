"""Graphs with some edges hidden, and measures of how well a contender finds them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from graphs import adjacency, read_graph, read_pairs, simple

TOP, SOURCES, AUC_PAIRS = 20, 1000, 10_000


@dataclass
class Split:
    """`hidden` are the edges that no contender sees, and `absent` are non-edges to rank them against."""

    nodes: int
    known: np.ndarray
    hidden: np.ndarray
    absent: np.ndarray

    @classmethod
    def of(cls, name, count=AUC_PAIRS, seed=0):
        """Hides `count` edges, or a tenth if it is None. Draws as many non-edges, up to AUC_PAIRS."""
        (nodes, edges), random = read_graph(name), np.random.default_rng(seed)
        hidden, known = np.split(random.permutation(edges), [count or len(edges) // 10])
        wanted = min(len(hidden), AUC_PAIRS)
        candidates = simple(random.integers(nodes, size=(3 * wanted, 2)))
        non_edges = candidates[adjacency(nodes, edges)[*candidates.T] == 0]
        return cls(nodes, known, hidden, random.permutation(non_edges)[:wanted])

    @classmethod
    def published(cls, name, *parts):
        known, hidden, absent = (read_pairs(f"benchmarks/{name}/{part}.txt.gz") for part in parts)
        return cls(1 + max(pairs.max() for pairs in (known, hidden, absent)), simple(known), hidden, absent)

    @cached_property
    def adjacency(self):
        return adjacency(int(self.nodes), self.known)

    def auc(self, model):
        """On as many hidden edges as there are non-edges. Ties count half."""
        edges, others = (
            model.predict(*self.hidden[: len(self.absent)].T),
            np.sort(model.predict(*self.absent.T)),
        )
        beaten = np.searchsorted(others, edges, "left") + np.searchsorted(others, edges, "right")
        return float(beaten.mean()) / 2 / len(others)

    def recall(self, model):
        """The mean share of a source's hidden edges in its top 20, among all that it is not linked to.

        Edges with an end that has no known edge are left out, since nothing could find them.
        """
        findable = (np.diff(self.adjacency.indptr)[self.hidden] > 0).all(axis=1)
        wanted = adjacency(int(self.nodes), self.hidden[findable])
        counts = np.diff(wanted.indptr)
        asked = np.random.default_rng(1).permutation(np.flatnonzero(counts))[:SOURCES]
        sources, targets = model.top(asked)
        return float((wanted[sources, targets] / counts[sources]).sum(dtype=float)) / len(asked)

    def mrr(self, model):
        """The mean reciprocal rank of each hidden edge among its own non-edges. Ties count half."""
        edges = model.predict(*self.hidden.T)[:, None]
        others = model.predict(*self.absent.T).reshape(len(edges), -1)
        return float(np.mean(1 / (1 + ((others > edges).sum(axis=1) + (others >= edges).sum(axis=1)) / 2)))

    def hits(self, model):
        """The share of hidden edges that outscore the 20th best non-edge."""
        return float(np.mean(model.predict(*self.hidden.T) > np.sort(model.predict(*self.absent.T))[-TOP]))


MEASURES = {"AUC": Split.auc, "recall at 20": Split.recall, "MRR": Split.mrr, "Hits@20": Split.hits}
