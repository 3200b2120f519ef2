"""How much each level counts, for a node of each degree.

A level's rows are multiplied by a factor that is smooth in the degree. The factors are those under which the
withheld edges are likeliest among all pairs that the levels were told had no edge.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.fitting.levels.sample import Sample
from lcn_dist.kernels.arrays import Doubles

_KNOTS = np.log1p(tuning.WEIGHT_KNOTS)
_LARGEST_LOG = 15
_LEAST_RATE = 1e-30
_LARGEST_RATE = 30
"""These three only keep the arithmetic finite."""


class Weights(NamedTuple):
    """The background counts as the level after the last."""

    logs: Doubles
    """Of the factors, by side, knot and level."""
    shares: Doubles
    """Of the withheld edges, that each level explains."""

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Weights":
        return cls(np.array(stored["logs"]), np.array(stored["shares"]))

    def to_stored(self) -> dict[str, Any]:
        return {"logs": self.logs.tolist(), "shares": self.shares.tolist()}

    def factors(self, side: int, level: int, degrees: NDArray[Any]) -> Doubles:
        return np.asarray(np.exp(np.interp(np.log1p(degrees), _KNOTS, self.logs[side, :, level])))


def fit_weights(sample: Sample, sides: int) -> Weights:
    """No sum here uses BLAS, whose threads would move bits."""
    from scipy.optimize import minimize

    loss = _Loss(sample, sides)
    logs = np.zeros(np.prod(loss.shape))
    if sample.edges:
        bounds = [(-_LARGEST_LOG, _LARGEST_LOG)] * len(logs)
        options = {"maxiter": tuning.WEIGHING_STEPS}
        logs = minimize(loss, logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x

    rates = loss.weighted_rates(logs)[: sample.edges]
    shares = (rates / rates.sum(axis=1, keepdims=True)).sum(axis=0) / max(sample.edges, 1)
    return Weights(logs.reshape(loss.shape) + np.log(sample.units), shares)


class _Loss:
    """Minus the logarithm of the posterior, and its gradient. The factors are in the sample's units."""

    def __init__(self, sample: Sample, sides: int) -> None:
        self.shape = sides, len(_KNOTS), len(sample.units)
        self._edges = sample.edges
        self._is_edge = np.arange(len(sample.rates)) < sample.edges
        self._withheld_odds = sample.share / (1 - sample.share)
        self._rates = sample.rates * sample.units**2

        # Together, these interpolate the sum of the logarithms of a pair's two factors.
        first = _near_knots(sample.degrees[:, 0], 0, sides)
        second = _near_knots(sample.degrees[:, 1], sides - 1, sides)
        self._knots = first + second

        # Each node of the first side wants its own list to be good, so a hub's many pairs count for less.
        asking_ends = sample.degrees if sides == 1 else sample.degrees[:, :1]
        care = ((1.0 + asking_ends) ** -0.5).sum(axis=1)
        usual_care = care[: sample.edges].mean() if sample.edges else 1
        self._counts = sample.stands_for * care / usual_care

    def weighted_rates(self, flat_logs: Doubles) -> Doubles:
        """By pair and level."""
        return np.asarray(self._rates * np.exp(self._knots @ flat_logs.reshape(-1, self.shape[-1])))

    def __call__(self, flat_logs: Doubles) -> tuple[float, Doubles]:
        rates = self.weighted_rates(flat_logs)
        counts = self._counts

        # The odds that a seeming non-edge is a withheld edge.
        odds = self._withheld_odds * np.expm1(np.clip(rates.sum(axis=1), _LEAST_RATE, _LARGEST_RATE))
        value = (counts * np.log1p(odds)).sum() - (counts * np.log(odds))[: self._edges].sum()
        slopes = counts * (odds + self._withheld_odds) * (1 / (1 + odds) - self._is_edge / odds)
        gradient = (self._knots.T @ (rates * slopes[:, None])).reshape(self.shape)

        logs = flat_logs.reshape(self.shape)
        value += tuning.WEIGHT_SHRINKAGE * (logs**2).sum()
        gradient += 2 * tuning.WEIGHT_SHRINKAGE * logs

        bends = np.diff(logs, axis=1)
        value += tuning.WEIGHT_SMOOTHNESS * (bends**2).sum()
        gradient[:, 1:] += 2 * tuning.WEIGHT_SMOOTHNESS * bends
        gradient[:, :-1] -= 2 * tuning.WEIGHT_SMOOTHNESS * bends
        return value, gradient.ravel()


def _near_knots(degrees: NDArray[Any], side: int, sides: int) -> Any:
    """A CSR array with a row for each degree, which shares it between this side's two nearest knots."""
    place = np.interp(np.log1p(degrees), _KNOTS, np.arange(len(_KNOTS)))
    low = np.minimum(place.astype(np.int64), len(_KNOTS) - 2)

    values = np.column_stack([1 - (place - low), place - low]).ravel()
    columns = (side * len(_KNOTS) + np.column_stack([low, low + 1])).ravel()
    return sp.csr_array((values, columns, 2 * np.arange(len(low) + 1)), (len(low), sides * len(_KNOTS)))
