"""Whether probabilities mean what they say: the predicted and the observed share of hidden edges.

Hidden edges are too rare for a uniform sample to meet, and a sample of the nodes that have them would show
far too many. So each sample has two strata, with and without hidden edges, each weighted by its true size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.links.predictor import Predictor
from lcn_dist.analysis.ranking.trial import MOST_SOURCES, Lists, Trial
from lcn_dist.fitting.holdout import are_edges, random_pairs
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.kernels.queries.partners import NO_ROW
from lcn_dist.storage.pairs import key_pairs

TOTALS = ("top_predicted", "top_observed", "random_predicted", "random_observed")
_CUTS = (0.0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.6)
_FEWEST_IN_BIN, _FEWEST_EDGES = 20, 5
_MOST_PAIRS, _ENOUGH_EDGES = 2**19, 200
"""Random pairs are drawn until about this many of them are edges."""


class Bin(NamedTuple):
    """The `pairs` whose probabilities are from `low` up to `high`, and two shares of hidden edges in them."""

    low: float
    high: float
    pairs: float
    predicted: float
    observed: float


@dataclass(frozen=True)
class Calibration:
    """`top` is of all nodes' lists of targets, and `random` of all pairs that are not known edges.

    `random` has no bins if the graph is so sparse that a sample would miss its likely pairs.
    """

    top: list[Bin]
    random: list[Bin]

    def totals(self) -> dict[str, float]:
        """Those of TOTALS that are known."""
        return {
            f"{kind}_{name}": getattr(total(bins), name)
            for kind, bins in vars(self).items()
            for name in ("predicted", "observed")
            if bins
        }


class _Stratum(NamedTuple):
    """Each sampled pair stands for `weight` pairs."""

    probability: Doubles
    hidden: NDArray[np.bool_]
    weight: float


def total(bins: Sequence[Bin]) -> Bin:
    _, _, pairs, predicted, observed = np.array(bins).T
    shares = (float(np.average(each, weights=pairs)) for each in (predicted, observed))
    return Bin(bins[0].low, bins[-1].high, float(pairs.sum()), *shares)


def chance_of_hidden_edge(probability: Doubles, hidden_share: float) -> Doubles:
    """For a pair that is not a known edge: the model's odds, times the odds that an edge was hidden."""
    hidden = hidden_share * probability
    return hidden / (hidden + (1 - hidden_share) * (1 - probability))


def calibration(trial: Trial, predictor: Predictor, lists: Lists) -> Calibration:
    """`lists` are what the model recommends to the trial's sources."""
    samples = _listed_pairs(trial, predictor, lists), _random_pairs(trial, predictor)
    return Calibration(*(_binned(strata, trial.hidden_share) for strata in samples))


def _listed_pairs(trial: Trial, predictor: Predictor, lists: Lists) -> list[_Stratum]:
    def stratum(sources: Longs, lists: Lists, nodes: int) -> _Stratum:
        listed = lists.target != NO_ROW
        hidden = trial.are_hidden(sources, lists.target)
        return _Stratum(lists.probability[listed], hidden[listed], nodes / max(len(sources), 1))

    askers = trial.askers
    count = len(trial.training.graph.sides[0]) - len(askers)
    others = np.sort(trial.generator().choice(count, min(count, MOST_SOURCES), replace=False))
    others += np.searchsorted(askers - np.arange(len(askers)), others, side="right")
    return [
        stratum(trial.sources, lists, len(askers)),
        stratum(others, trial.recommended(predictor, others), count),
    ]


def _random_pairs(trial: Trial, predictor: Predictor) -> list[_Stratum]:
    graph, random = trial.training.graph, trial.generator()
    every, edges = graph.possible_pairs, trial.known_edges + len(trial.hidden)
    size = min(max(_ENOUGH_EDGES * every // edges, 2**13), _MOST_PAIRS)
    if size * edges < _FEWEST_EDGES * every:
        return []
    keys = random_pairs(graph, random, size)
    non_edges = keys[~(are_edges(graph, predictor.runtime, keys) | np.isin(keys, trial.hidden))]
    hidden = random.choice(trial.hidden, min(len(trial.hidden), size), replace=False)
    return [
        _Stratum(
            predictor.probabilities(key_pairs(np.sort(sample)).astype(np.int64)),
            np.full(len(sample), sample is hidden),
            pairs / max(len(sample), 1),
        )
        for sample, pairs in ((hidden, len(trial.hidden)), (non_edges, every - edges))
    ]


def _binned(strata: list[_Stratum], hidden_share: float) -> list[Bin]:
    """The first stratum is the one with hidden edges."""
    if not (strata := [each for each in strata if len(each.probability)]):
        return []
    sums, heaviest = np.zeros((4, len(_CUTS))), max(each.weight for each in strata)
    for probability, hidden, weight in strata:
        place = np.searchsorted(_CUTS, probability, side="right") - 1
        terms: tuple[Any, ...] = None, chance_of_hidden_edge(probability, hidden_share), hidden
        sums[:3] += [weight * np.bincount(place, term, len(_CUTS)) for term in terms]
        sums[3] += (weight == heaviest) * np.bincount(place, minlength=len(_CUTS))
    # A bin joins the next unless the sample says enough of both its size and its hidden edges.
    evidence = np.array([sums[3] / _FEWEST_IN_BIN, sums[1:3].max(axis=0) / strata[0].weight / _FEWEST_EDGES])
    starts = [0]
    for cut in range(1, len(_CUTS)):
        if min(*evidence[:, starts[-1] : cut].sum(axis=1), *evidence[:, cut:].sum(axis=1)) >= 1:
            starts.append(cut)
    lows, (pairs, predicted, observed, _) = np.take(_CUTS, starts), np.add.reduceat(sums, starts, axis=1)
    columns = lows, np.append(lows[1:], 1), pairs, predicted / pairs, observed / pairs
    return [Bin(*row) for row in np.column_stack(columns).tolist()]
