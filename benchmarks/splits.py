"""Graphs with some pairs held out, and the plain scores that a model must beat on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from graphs import adjacency, read_graph, simple
from scipy.stats import mannwhitneyu


@dataclass
class Split:
    """`hidden` are the edges that no contender sees, and `absent` are non-edges to rank them against."""

    nodes: int
    known: np.ndarray
    hidden: np.ndarray
    absent: np.ndarray

    @classmethod
    def of(cls, name, count=10_000, seed=0):
        """Hides `count` edges, and draws as many non-edges, both uniformly."""
        (nodes, edges), random = read_graph(name), np.random.default_rng(seed)
        hidden, known = np.split(random.permutation(edges), [count])
        candidates = simple(random.integers(nodes, size=(3 * count, 2)))
        non_edges = candidates[adjacency(nodes, edges)[*candidates.T] == 0]
        return cls(nodes, known, hidden, random.permutation(non_edges)[:count])

    @cached_property
    def adjacency(self):
        return adjacency(self.nodes, self.known)

    def auc(self, score):
        """`score` takes the sources and the targets of some pairs. Ties count half."""
        wins = mannwhitneyu(score(*self.hidden.T), score(*self.absent.T), method="asymptotic").statistic
        return float(wins) / len(self.hidden) / len(self.absent)


def resource_allocation(matrix, sources, targets):
    """Shared neighbours, each weighted by one over its degree."""
    return matrix[sources].multiply(matrix[targets]) @ (1 / np.maximum(matrix.sum(axis=1, dtype=float), 1))
