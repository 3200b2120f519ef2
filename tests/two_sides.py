"""A small two-mode or directed graph, as a table and as dense matrices with a row for each source."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas

import lcn_dist as lcn
from tests.graphs_on_disk import edge_chances
from tests.oracles import dense_p


@dataclass(frozen=True)
class Example:
    """Both sides are named from 0, so a two-mode graph's ids collide. Some `unknown` pairs are edges."""

    kind: str
    linked: np.ndarray
    unknown: np.ndarray

    @classmethod
    def planted(cls, kind):
        random = np.random.default_rng(0)
        sources, targets = (300, 300) if kind == "directed" else (330, 270)
        groups = [random.integers(6, size=size) for size in (sources, targets)]
        linked = random.random((sources, targets)) < np.where(np.equal.outer(*groups), 0.4, 0.01)
        if kind == "directed":
            np.fill_diagonal(linked, False)
            linked[5] = linked[:, 6] = False
        others = random.integers([sources, targets], size=(150, 2))
        return cls(
            kind, linked, np.concatenate([random.permutation(np.argwhere(linked))[:150], others, [[3, 3]]])
        )

    @property
    def options(self):
        return {self.kind: True}

    @property
    def table(self):
        return pandas.DataFrame(np.argwhere(self.linked), columns=["source", "target"])

    @property
    def first(self):
        return len(self.linked)

    @cached_property
    def loops(self):
        return np.eye(*self.linked.shape, dtype=bool) & (self.kind == "directed")

    @cached_property
    def asked(self):
        """The pairs that are in the likelihood."""
        asked = ~self.loops
        asked[*self.unknown.T] = False
        return asked

    @property
    def known(self):
        return self.linked & self.asked

    def by_row(self, pairs):
        """A matrix of sources and targets as a symmetric one, with a row for each row of p."""
        whole = np.zeros((sum(pairs.shape),) * 2, pairs.dtype)
        whole[: self.first, self.first :], whole[self.first :, : self.first] = pairs, pairs.T
        return whole

    @property
    def masks(self):
        return self.by_row(self.known), self.by_row(~self.linked & self.asked)

    def chances(self, model):
        return edge_chances(dense_p(model))[: self.first, self.first :]

    def fit(self, out=None, channels=8, **options):
        return lcn.fit(self.table, channels, out, **{"unknown": self.unknown, **self.options, **options})
