"""The scores of one split of an evaluation, and their means over splits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcn_dist.core.parameters import Parameters
from lcn_dist.evaluation.baselines import baselines, known_degrees
from lcn_dist.fitting.holdout import auc, hold_out
from lcn_dist.kernels.arrays import Doubles, Indices
from lcn_dist.runtime.base import Runtime
from lcn_dist.simulate.store import open_truth
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.pairs import Keys, key_pairs

Record = dict[str, Any]

_MEASURES = ("auc", "in_sample_auc", "average_precision", "log_loss", "mse")
_SUREST = 1e-15
"""A fit may give a hidden edge no chance at all, which would make the log-loss infinite."""


@dataclass(frozen=True)
class Split:
    """`pairs` has four equal parts: hidden edges, hidden non-edges, fitted edges and fitted non-edges."""

    graph: GraphStore
    hidden: Keys
    pairs: Indices

    @classmethod
    def draw(cls, graph: GraphStore, runtime: Runtime, size: int, seed: int) -> "Split":
        """It hides the pairs that a fit with this holdout and seed hides."""
        held = hold_out(graph, runtime, size, seed, np.empty(0, np.uint64))
        seen = hold_out(graph, runtime, size, seed, np.sort(np.concatenate(held)))
        return cls(graph, held[0], key_pairs(np.concatenate([*held, *seen])))

    def score_baselines(self, runtime: Runtime) -> Record:
        scores = baselines(self.graph, runtime, self.hidden, self.pairs)
        stranded = (known_degrees(self.graph, self.hidden, key_pairs(self.hidden)) == 0).any(axis=1)
        rows = [{"method": name, "channels": None, **_ranking(values)} for name, values in scores.items()]
        return {"stranded_edges": int(stranded.sum()), "baselines": rows}

    def score_fit(self, parameters: Parameters, runtime: Runtime) -> Record:
        chances, size = parameters.probabilities(self.pairs, runtime), len(self.hidden)
        right = np.concatenate([chances[:size], 1 - chances[size : 2 * size]])
        record = _ranking(chances) | {"log_loss": float(-np.log(np.maximum(right, _SUREST)).mean())}
        if truth := open_truth(self.graph):
            true = Parameters(truth, poisson=False).probabilities(self.pairs[: 2 * size], runtime)
            record["mse"] = float(np.square(chances[: 2 * size] - true).mean())
        return record


def _ranking(scores: Doubles) -> Record:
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


def averaged(records: list[Record]) -> list[Record]:
    """One row for each method and K. A missing measure is None, as is the standard error of one repeat."""
    measures = [name for name in _MEASURES if any(name in record for record in records)]
    groups: dict[tuple[str, int | None], list[Record]] = {}
    for record in records:
        groups.setdefault((record["method"], record["channels"]), []).append(record)
    rows = []
    for (method, channels), group in groups.items():
        row: Record = {"method": method, "channels": channels}
        for name in measures:
            values = np.array([record[name] for record in group if name in record])
            row[name] = float(values.mean()) if len(values) else None
            row[f"{name}_se"] = (
                float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else None
            )
        rows.append(row)
    return rows
