"""Some hidden edges, a sample of the nodes that have them, and how well lists of targets find them."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.links.predictor import Filters, Predictor
from lcn_dist.analysis.ranking.heuristics import heuristic_targets, heuristics_for
from lcn_dist.core.parameters import chances_of_counts
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Doubles, Indices, Longs
from lcn_dist.kernels.queries.partners import NO_ROW
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.pairs import Keys, key_pairs, pair_keys

TOP, MOST_TOP, MOST_SOURCES = 20, 1000, 1000
MEASURES = ("recall", "ndcg", "mrr")
_SOURCES, _CALIBRATION = 100, 101
"""Purposes of random numbers, apart from those of a fit."""


class Lists(NamedTuple):
    """A row for each source, with its best target first. NO_ROW fills a short list."""

    target: Indices
    probability: Doubles


@dataclass(frozen=True)
class Trial:
    """`hidden` holds sorted keys of pairs that `training` has no edge for.

    A hidden edge is stranded if one of its ends has no known edge. No method can place those, so the measures
    leave them out. `askers` are the nodes with any other hidden edge, `sources` are a sorted sample of them,
    and `wanted` counts those edges for each source. Of two sides, only the first asks.
    """

    training: TrainingGraph
    hidden: Keys
    stranded: NDArray[np.bool_]
    known_edges: int
    askers: Longs
    sources: Longs
    wanted: Longs
    top: int
    seed: int

    @classmethod
    def draw(cls, training: TrainingGraph, hidden: Keys, top: int, seed: int, runtime: Runtime) -> "Trial":
        pairs = key_pairs(hidden)
        lonely, known_edges = _without_edges(training, np.unique(pairs), runtime)
        stranded = np.isin(pairs[:, 0], lonely) | np.isin(pairs[:, 1], lonely)
        ends = pairs[~stranded].astype(np.int64)
        askers, wanted = np.unique(ends[ends < training.graph.sides[0].stop], return_counts=True)
        chosen = np.sort(np.random.default_rng([seed, _SOURCES]).permutation(len(askers))[:MOST_SOURCES])
        return cls(training, hidden, stranded, known_edges, askers, askers[chosen], wanted[chosen], top, seed)

    @property
    def hidden_share(self) -> float:
        return len(self.hidden) / (len(self.hidden) + self.known_edges)

    def generator(self) -> np.random.Generator:
        """The same numbers at each call, so that all models meet the same samples."""
        return np.random.default_rng([self.seed, _CALIBRATION])

    @cached_property
    def _placeable(self) -> Keys:
        return self.hidden[~self.stranded]

    def are_hidden(self, sources: Longs, targets: Indices) -> NDArray[np.bool_]:
        return _among(self.hidden, sources, targets)

    def measures(self, targets: Indices) -> dict[str, float]:
        """Means over the sources, or nothing if there are none."""
        if not len(self.sources):
            return {}
        hits, places = _among(self._placeable, self.sources, targets), np.arange(1, self.top + 1)
        gains = 1 / np.log2(places + 1)
        each = (
            hits.sum(axis=1) / self.wanted,
            hits @ gains / np.cumsum(gains)[np.minimum(self.wanted, self.top) - 1],
            (hits / places).max(axis=1),
        )
        return {name: float(values.mean()) for name, values in zip(MEASURES, each, strict=True)}

    def heuristic_measures(self, runtime: Runtime) -> dict[str, dict[str, float]]:
        if not len(self.sources):
            return {name: {} for name in heuristics_for(self.training.graph)}
        found = heuristic_targets(self.training, self.sources, self.top, runtime)
        return {name: self.measures(targets) for name, targets in found.items()}

    def recommended(self, predictor: Predictor, sources: Longs) -> Lists:
        """What `recommend` gives these sorted sources."""
        side = self.training.graph.names.sides[0]
        shape = len(sources), self.top
        lists = Lists(np.full(shape, NO_ROW, np.uint32), np.zeros(shape))
        for rows, best in predictor.best_targets(side, sources, self.top, Filters()):
            places = np.searchsorted(sources, rows), slice(best.row.shape[1])
            lists.target[places] = best.row
            lists.probability[places] = chances_of_counts(np.maximum(best.score, 0), predictor.poisson)
        return lists


def _among(keys: Keys, sources: Longs, targets: Indices) -> NDArray[np.bool_]:
    """Whether each source's pair with each of its targets is one of the sorted keys."""
    asked = pair_keys(np.minimum(sources[:, None], targets), np.maximum(sources[:, None], targets))
    return np.asarray(np.searchsorted(keys, asked, side="right") > np.searchsorted(keys, asked))


def _without_edges(training: TrainingGraph, rows: Indices, runtime: Runtime) -> tuple[NDArray[Any], int]:
    """Those of the sorted rows that have no known edge, and the number of known edges in the whole graph."""
    cuts = np.searchsorted(rows, training.starts)
    spans = balanced_ranges(training.links, max(runtime.slots, 1))
    jobs = [(span, rows[cuts[span.start] : cuts[span.stop]]) for span in spans]
    lonely, ends = zip(*runtime.map(partial(_lonely_rows, training), jobs), strict=True)
    return np.concatenate(lonely), sum(ends) // 2


def _lonely_rows(training: TrainingGraph, job: tuple[range, Indices]) -> tuple[Indices, int]:
    (blocks, rows), lonely, ends = job, [], 0
    for block in blocks:
        stop_if_abandoned()
        degrees = training.read(block).degrees
        own = rows[slice(*np.searchsorted(rows, training.starts[block : block + 2]))]
        lonely.append(own[degrees[own - training.starts[block]] == 0])
        ends += int(degrees.sum())
    return np.concatenate(lonely), ends
