"""The scores of one split of an evaluation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lcn_dist.analysis.links.predictor import Predictor
from lcn_dist.analysis.ranking.calibration import calibration
from lcn_dist.analysis.ranking.trial import Trial
from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.evaluation.baselines import baselines
from lcn_dist.evaluation.experiment import Experiment
from lcn_dist.fitting.holdout import auc, hold_out
from lcn_dist.kernels.arrays import Doubles, Indices
from lcn_dist.runtime.base import Runtime
from lcn_dist.simulate.store import open_truth
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import Keys, PairLists, key_pairs

Record = dict[str, Any]

PAIR_MEASURES = ("auc", "in_sample_auc", "average_precision", "log_loss", "mse")
_SUREST = 1e-15
"""A fit may give a hidden edge no chance at all, which would make the log-loss infinite."""


@dataclass(frozen=True)
class Split:
    """`pairs` has four equal parts: hidden edges, other non-edges, fitted edges and fitted non-edges.

    `removed` are the edges of the graph that a fit does not see.
    """

    graph: GraphStore
    removed: Keys
    pairs: Indices
    trial: Trial

    @classmethod
    def draw(
        cls, graph: GraphStore, runtime: Runtime, experiment: Experiment, seed: int, place: Location
    ) -> "Split":
        """It hides the pairs that a fit with this holdout and seed hides, and lists them at `place`."""
        size, given, none = experiment.size, experiment.given, np.empty(0, np.uint64)
        if given is None:
            edges, non_edges = hold_out(graph, runtime, size, seed, none)
            hidden = removed = edges
        else:
            edges = np.random.default_rng(seed).choice(given, size, replace=False)
            non_edges = hold_out(graph, runtime, size, seed, given, by_time=False)[1]
            hidden, removed = given, none
        seen = hold_out(
            graph, runtime, size, seed, np.sort(np.concatenate([hidden, non_edges])), by_time=False
        )
        training = TrainingGraph(graph, PairLists.create(place, graph.starts, removed), False)
        trial = Trial.draw(training, hidden, experiment.top, seed, runtime)
        return cls(graph, removed, key_pairs(np.concatenate([edges, non_edges, *seen])), trial)

    def score_baselines(self, runtime: Runtime) -> Record:
        scores = baselines(self.graph, runtime, self.removed, self.pairs)
        listed = self.trial.heuristic_measures(runtime)
        return {
            "stranded_edges": int(self.trial.stranded.sum()),
            "sources": len(self.trial.sources),
            "pairs": [{"method": name, "channels": None, **_ordering(each)} for name, each in scores.items()],
            "lists": [{"method": name, "channels": None, **each} for name, each in listed.items()],
        }

    def score_pairs(self, predictor: Predictor) -> Record:
        chances = predictor.probabilities(self.pairs.astype(np.int64))
        size = len(self.pairs) // 4
        right = np.concatenate([chances[:size], 1 - chances[size : 2 * size]])
        record = _ordering(chances) | {"log_loss": float(-np.log(np.maximum(right, _SUREST)).mean())}
        if truth := open_truth(self.graph):
            true = Parameters(truth, poisson=False).probabilities(self.pairs[: 2 * size], predictor.runtime)
            record["mse"] = float(np.square(chances[: 2 * size] - true).mean())
        return record

    def score_lists(self, predictor: Predictor) -> Record:
        lists = self.trial.recommended(predictor, self.trial.sources)
        totals = calibration(self.trial, predictor, lists).totals()
        return self.trial.measures(lists.target) | totals


def _ordering(scores: Doubles) -> Record:
    edges, non_edges, seen_edges, seen_non_edges = np.split(scores, 4)
    return {
        "auc": auc(edges, non_edges),
        "in_sample_auc": auc(seen_edges, seen_non_edges),
        "average_precision": average_precision(edges, non_edges),
    }


def average_precision(edges: Doubles, non_edges: Doubles) -> float:
    """The mean, over edges, of the share of edges among the pairs that score at least as high."""
    hits, misses = (len(part) - np.searchsorted(np.sort(part), edges) for part in (edges, non_edges))
    return float((hits / (hits + misses)).mean())
