"""The network that turns a pair's features into its probability, and its training."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lcn_dist import tuning
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles, Singles, aligned_zeros
from lcn_dist.kernels.ranker import network
from lcn_dist.kernels.ranker.network import FIRST_UNITS, SECOND_UNITS, Descent, Examples, Layers, Scaling

_LEAST_STEPS = 400
_BIAS_PRIOR = 0.01
"""So weak that it matters only if all examples are of one kind."""


@dataclass(frozen=True, eq=False)
class Network:
    """`weights` has the layers end to end, and `scaling` a row for each field of `Scaling`."""

    weights: Singles
    scaling: Singles

    @cached_property
    def _arguments(self) -> tuple[Scaling, Layers]:
        # Copies, since arrays that have come from another process may be read-only.
        return Scaling(*self.scaling.copy()), _layers(_aligned(self.weights), self.scaling.shape[1])

    def probabilities(self, features: Singles) -> Doubles:
        out = np.empty(len(features))
        inputs = np.empty(features.shape[1], np.float32)
        network.score(features, *self._arguments, inputs, _units(), out)
        return out


def train_network(
    features: Singles, is_edge: Singles, offset: Singles, weight: Singles, seed: int
) -> Network:
    """It overwrites the features. `offset` and `weight` are as in `Examples`."""
    scaling = _scaling_for(features)
    network.scale_features(features, Scaling(*scaling))
    inputs = features.shape[1]

    weights = _first_weights(inputs, seed)
    layers = _layers(weights, inputs)
    if not len(features):
        return Network(weights, scaling)
    edges = is_edge.sum(dtype=np.float64)
    layers.direct[-1] = logs_of(np.array([(edges + 1) / (len(is_edge) - edges + 1)]))[0] - np.median(offset)

    decay = np.full(len(weights), tuning.WEIGHT_PRIOR / len(features), np.float32)
    _layers(decay, inputs).direct[-1] = _BIAS_PRIOR / len(features)
    gradient, mean, mean_square = (aligned_zeros(len(weights), np.float32) for _ in range(3))
    network.descend(
        Examples(features, is_edge, offset, weight),
        layers,
        _layers(gradient, inputs),
        Descent(weights, gradient, mean, mean_square, decay),
        max(tuning.TRAINING_PASSES * len(features) // tuning.TRAINING_BATCH, _LEAST_STEPS),
        tuning.LEARNING_RATE,
        hashing.hashed(seed, hashing.RANKER, np.zeros(1, np.uint64))[0],
        np.empty(tuning.TRAINING_BATCH, np.int64),
        _units(),
        _units(),
    )
    return Network(weights, scaling)


def logs_of(values: Doubles | Singles) -> Singles:
    """The same bits on every system."""
    logs = values.astype(np.float32)
    network.take_logs(logs)
    return logs


def _aligned(values: Doubles | Singles) -> Singles:
    copy = aligned_zeros(len(values), np.float32)
    copy[:] = values
    return copy


def _units() -> Singles:
    return aligned_zeros(FIRST_UNITS + SECOND_UNITS, np.float32)


def _layer_sizes(inputs: int) -> list[int]:
    return [inputs * FIRST_UNITS, FIRST_UNITS * SECOND_UNITS, SECOND_UNITS, SECOND_UNITS, inputs]


def _layers(weights: Singles, inputs: int) -> Layers:
    return Layers(*np.split(weights, np.cumsum(_layer_sizes(inputs))[:-1]))


def _first_weights(inputs: int, seed: int) -> Singles:
    """Random hidden layers that keep the variance of their inputs, and almost no output."""
    keys = np.arange(1, sum(_layer_sizes(inputs)) + 1, dtype=np.uint64)
    weights = _aligned((2 * hashing.uniform(seed, hashing.RANKER, keys) - 1) * np.sqrt(3))
    layers = _layers(weights, inputs)
    layers.first[:] /= np.sqrt(np.float32(inputs))
    layers.second[:] /= np.sqrt(np.float32(FIRST_UNITS))
    layers.output[:] *= np.float32(0.025)
    layers.second_bias[:] = layers.direct[:] = 0
    return weights


def _scaling_for(features: Singles) -> Singles:
    table = np.zeros((len(Scaling._fields), features.shape[1]), np.float32)
    scaling = Scaling(*table)
    scaling.floor[:] = 1
    for column in range(features.shape[1]):
        values = np.sort(features[:, column])
        positive = values[values > 1e-30]
        if not len(positive):
            continue
        scaling.lowest[column] = values[0]
        scaling.highest[column] = values[-1]
        scaling.floor[column] = positive[int(tuning.FLOOR_QUANTILE * len(positive))]

        # A running sum has one order of additions, which NumPy's plain sum does not promise.
        logs = logs_of(values + scaling.floor[column]).astype(np.float64)
        centre = np.cumsum(logs)[-1] / len(logs)
        spread = np.sqrt(np.cumsum(np.square(logs - centre))[-1] / len(logs))
        scaling.centre[column] = centre
        scaling.scale[column] = 1 / max(spread, tuning.LEAST_SPREAD)

    # The last feature is always 0. This makes its input 1, so that its weights are the biases.
    scaling.centre[-1] = -1
    scaling.scale[-1] = 1
    return table
