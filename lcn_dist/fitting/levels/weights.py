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
    """By side, knot and factor, which are numbered as in a `Term`."""
    shares: Doubles
    """Of the withheld edges, that each level explains."""

    def factors(self, side: int, factor: int, degrees: NDArray[Any]) -> Doubles:
        return np.asarray(np.exp(np.interp(np.log1p(degrees), _KNOTS, self.logs[side, :, factor])))


def _near_knots(degrees: NDArray[Any], side: int, sides: int) -> Any:
    place = np.interp(np.log1p(degrees), _KNOTS, np.arange(len(_KNOTS)))
    low = np.minimum(place.astype(np.int64), len(_KNOTS) - 2)
    values = np.column_stack([1 - (place - low), place - low]).ravel()
    columns = (side * len(_KNOTS) + np.column_stack([low, low + 1])).ravel()
    return sp.csr_array((values, columns, 2 * np.arange(len(low) + 1)), (len(low), sides * len(_KNOTS)))


def fit_weights(sample: Sample, sides: int) -> Weights:
    """No sum here uses BLAS, whose threads would move bits."""
    from scipy.optimize import minimize

    edges, units, hidden_odds = sample.edges, sample.units, sample.share / (1 - sample.share)
    level, *factors = np.array([term[:3] for term in sample.terms]).T
    rates = np.column_stack([term.rates for term in sample.terms]) * units[factors[0]] * units[factors[1]]
    knots = [_near_knots(sample.degrees[:, end], end * (sides - 1), sides) for end in (0, 1)]
    # Each node of the first side wants its own list to be good, so a hub's many pairs count for less.
    care = ((1.0 + sample.degrees[:, : 3 - sides]) ** -0.5).sum(axis=1)
    counts = sample.stands_for * care / (care[:edges].mean() if edges else 1)
    shape, is_edge = (sides, len(_KNOTS), len(units)), np.arange(len(counts)) < edges

    def weighted(flat: Doubles) -> Doubles:
        logs = flat.reshape(-1, len(units))
        return np.asarray(rates * np.exp(knots[0] @ logs[:, factors[0]] + knots[1] @ logs[:, factors[1]]))

    def loss(flat: Doubles) -> tuple[float, Doubles]:
        logs, parts = flat.reshape(shape), weighted(flat)
        odds = hidden_odds * np.expm1(np.clip(parts.sum(axis=1), 1e-30, 30))
        value = (counts * np.log1p(odds)).sum() - (counts[:edges] * np.log(odds[:edges])).sum()
        parts *= (counts * (odds + hidden_odds) * (1 / (1 + odds) - is_edge / odds))[:, None]
        gradient, bends = 2 * _SHRINKAGE * logs, np.diff(logs, axis=1)
        for near, factor in zip(knots, factors, strict=True):
            np.add.at(gradient.reshape(-1, len(units)).T, factor, (near.T @ parts).T)
        gradient[:, 1:] += 2 * _SMOOTHNESS * bends
        gradient[:, :-1] -= 2 * _SMOOTHNESS * bends
        return value + _SMOOTHNESS * (bends**2).sum() + _SHRINKAGE * (logs**2).sum(), gradient.ravel()

    # The last factor is itself an entry of p, so it cannot exceed 1.
    bounds = ([(-15, 15)] * (len(units) - 1) + [(-15, 0)]) * (sides * len(_KNOTS))
    options = {"maxiter": _MOST_STEPS}
    best = minimize(
        loss, np.zeros(len(bounds)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x
    parts = weighted(best)[:edges]
    explained = (parts / parts.sum(axis=1, keepdims=True)).sum(axis=0) / max(edges, 1)
    return Weights(
        best.reshape(shape) + np.log(units), np.bincount(level, explained, len(units)).astype(np.float64)
    )
