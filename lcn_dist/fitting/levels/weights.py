"""How much each level counts, for a node of each degree.

A level's rows are multiplied by a factor that is smooth in the degree. The factors are those under which the
withheld edges are likeliest among all pairs that the levels were told had no edge.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.fitting.levels.sample import Sample
from lcn_dist.kernels.arrays import Doubles

_KNOTS = np.log1p([0, 1, 2, 4, 16, 64, 256, 1024, 8192])
"""The degrees between which a factor's logarithm is linear in log(1 + degree)."""
_SMOOTHNESS, _SHRINKAGE = 2.0, 0.02
"""Priors towards equal factors for all degrees, and equal shares for all levels."""
_MOST_STEPS = 80


class Weights(NamedTuple):
    logs: Doubles
    """By side, knot and level. The last level is the background."""
    shares: Doubles
    """Of the withheld edges, that each level explains."""

    def factors(self, side: int, level: int, degrees: NDArray[Any]) -> Doubles:
        return np.asarray(np.exp(np.interp(np.log1p(degrees), _KNOTS, self.logs[side, :, level])))


def _near_knots(degrees: NDArray[Any], side: int, sides: int) -> Any:
    place = np.interp(np.log1p(degrees), _KNOTS, np.arange(len(_KNOTS)))
    low = np.minimum(place.astype(np.int64), len(_KNOTS) - 2)
    values = np.column_stack([1 - (place - low), place - low]).ravel()
    columns = (side * len(_KNOTS) + np.column_stack([low, low + 1])).ravel()
    return sp.csr_array((values, columns, 2 * np.arange(len(low) + 1)), (len(low), sides * len(_KNOTS)))


def fit_weights(sample: Sample, sides: int, ends: int) -> Weights:
    """`ends` is the sum of one side's degrees. No sum uses BLAS, whose threads would move bits."""
    from scipy.optimize import minimize

    edges, levels = sample.edges, len(sample.totals)
    rates, hidden_odds = sample.rates * ends / levels, sample.share / (1 - sample.share)
    knots = _near_knots(sample.degrees[:, 0], 0, sides) + _near_knots(sample.degrees[:, 1], sides - 1, sides)
    # Each node of the first side wants its own list to be good, so a hub's many pairs count for less.
    care = ((1.0 + sample.degrees[:, : 3 - sides]) ** -0.5).sum(axis=1)
    counts = sample.stands_for * care / (care[:edges].mean() if edges else 1)

    def loss(flat: Doubles) -> tuple[float, Doubles]:
        logs = flat.reshape(sides, len(_KNOTS), levels)
        parts = rates * np.exp(knots @ logs.reshape(-1, levels))
        odds = hidden_odds * np.expm1(np.clip(parts.sum(axis=1), 1e-30, 30))
        value = (counts * np.log1p(odds)).sum() - (counts * np.log(odds))[:edges].sum()
        slope = counts * (odds + hidden_odds) * (1 / (1 + odds) - (np.arange(len(odds)) < edges) / odds)
        gradient = (knots.T @ (parts * slope[:, None])).reshape(logs.shape) + 2 * _SHRINKAGE * logs
        bends = np.diff(logs, axis=1)
        gradient[:, 1:] += 2 * _SMOOTHNESS * bends
        gradient[:, :-1] -= 2 * _SMOOTHNESS * bends
        return value + _SMOOTHNESS * (bends**2).sum() + _SHRINKAGE * (logs**2).sum(), gradient.ravel()

    start = np.zeros(sides * len(_KNOTS) * levels)
    bounds = [(-15, 15)] * len(start)
    logs = minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": _MOST_STEPS}
    ).x
    parts = (rates * np.exp(knots @ logs.reshape(-1, levels)))[:edges]
    shares = (parts / parts.sum(axis=1, keepdims=True)).mean(axis=0) if edges else np.full(levels, 1 / levels)
    scales = np.log(ends / levels / np.where(sample.totals > 0, sample.totals, 1)) / 2
    return Weights(logs.reshape(sides, len(_KNOTS), levels) + scales, shares)
