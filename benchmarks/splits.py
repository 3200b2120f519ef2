"""Graphs with some edges hidden, and measures of how well a contender finds them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from graphs import DIRECTED, adjacency, one_way, read_directed, read_graph, read_pairs, simple

TOP, SOURCES, AUC_PAIRS = 20, 1000, 10_000


@dataclass
class Split:
    """`hidden` are the edges that no contender sees, and `absent` are non-edges to rank them against.

    A two-mode graph's `nodes` has the sizes of both sides.
    """

    nodes: int | tuple[int, int]
    known: np.ndarray
    hidden: np.ndarray
    absent: np.ndarray
    kind: str = "undirected"

    @classmethod
    def of(cls, name, count=AUC_PAIRS, seed=0):
        """Hides `count` edges, or a tenth if it is None. Draws as many non-edges, up to AUC_PAIRS."""
        read, kind = (read_directed, "directed") if name in DIRECTED else (read_graph, "undirected")
        (nodes, edges), random = read(name), np.random.default_rng(seed)
        hidden, known = np.split(random.permutation(edges), [count or len(edges) // 10])
        return cls(nodes, known, hidden, None, kind).with_non_edges(random)

    @classmethod
    def two_mode(cls, name):
        """A published split."""
        known, hidden = (read_pairs(f"two-mode/{name}-{part}.txt.gz") for part in ("train", "test"))
        random, sides = np.random.default_rng(0), np.concatenate([known, hidden]).max(axis=0) + 1
        return cls(tuple(sides), known, random.permutation(hidden), None, "two_mode").with_non_edges(random)

    def with_non_edges(self, random):
        wanted = min(len(self.hidden), AUC_PAIRS)
        pairs = random.integers(self.nodes, size=(3 * wanted, 2))
        if self.kind == "undirected":
            pairs = simple(pairs)
        elif self.kind == "directed":
            pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        non_edges = pairs[self.matrix(np.concatenate([self.known, self.hidden]))[*pairs.T] == 0]
        return replace(self, absent=random.permutation(non_edges)[:wanted])

    @classmethod
    def published(cls, name, *parts):
        known, hidden, absent = (read_pairs(f"benchmarks/{name}/{part}.txt.gz") for part in parts)
        return cls(1 + max(pairs.max() for pairs in (known, hidden, absent)), simple(known), hidden, absent)

    def matrix(self, edges):
        if self.kind == "undirected":
            return adjacency(int(self.nodes), edges)
        return one_way(tuple(np.broadcast_to(self.nodes, 2)), edges)

    @cached_property
    def adjacency(self):
        return self.matrix(self.known)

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

        Edges with an end that has no known edge are left out, since nothing could find them. A two-mode graph
        is scored on all sources, as its published figures are.
        """
        sent, received = (self.adjacency.sum(axis=axis) > 0 for axis in (1, 0))
        wanted = self.matrix(self.hidden[sent[self.hidden[:, 0]] & received[self.hidden[:, 1]]])
        counts = np.diff(wanted.indptr)
        asked = np.random.default_rng(1).permutation(np.flatnonzero(counts))
        asked = asked if self.kind == "two_mode" else asked[:SOURCES]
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
