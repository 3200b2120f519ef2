"""A small neural network: two hidden layers, and a direct path from the inputs to the log-odds.

Only additions, multiplications, divisions and square roots are used, each rounded by itself and in a fixed
order. The standard fixes the result of each, so every processor gives the same bits. That is also why the
logarithm and the exponential are written out here: those of the C library differ from system to system.
"""

import math
from typing import NamedTuple

import numpy as np

from lcn_dist.kernels.arrays import Doubles, Longs, Singles
from lcn_dist.kernels.hashing import splitmix64
from lcn_dist.kernels.jit import helper, kernel
from lcn_dist.kernels.simd import (
    at,
    at_least,
    filled,
    lane_sum,
    load,
    prefetch,
    put,
    rounded_product,
    store,
)

LANES = 16
"""The number of inputs is a multiple of this."""
FIRST_UNITS, SECOND_UNITS = 2 * LANES, LANES

_LOG_2 = 0.6931471805599453
_ROOT_OF_HALF = 0x3F3504F3
"""Its bits in single precision."""
_SUREST = 30.0
"""In log-odds, so that no probability is 0 or 1."""
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99
_WARMING_STEPS = 20


class Layers(NamedTuple):
    """Flat arrays. A layer's weights are by input, and then by unit."""

    first: Singles
    second: Singles
    second_bias: Singles
    output: Singles
    direct: Singles


class Scaling(NamedTuple):
    """An input is `(log(feature + floor) - centre) * scale`, with the feature kept in its training range."""

    lowest: Singles
    highest: Singles
    floor: Singles
    centre: Singles
    scale: Singles


class Examples(NamedTuple):
    """`offset` is added to an example's log-odds, to undo the rates at which the two kinds were sampled."""

    inputs: Singles
    is_edge: Singles
    offset: Singles
    weight: Singles


class Descent(NamedTuple):
    """Adam's state. The arrays hold all layers end to end."""

    weights: Singles
    gradient: Singles
    mean: Singles
    mean_square: Singles
    decay: Singles
    """The strength of each weight's pull towards 0."""


@helper
def _log(value: np.float32) -> np.float32:
    """To single precision, for a positive and normal number."""
    bits = np.int32(np.float32(value).view(np.int32) - _ROOT_OF_HALF)
    fraction = np.int32((bits & 0x7FFFFF) + _ROOT_OF_HALF).view(np.float32)
    ratio = (fraction - np.float32(1)) / (fraction + np.float32(1))
    square = ratio * ratio
    series = np.float32(2 / 5) + square * np.float32(2 / 7)
    series = np.float32(2) + square * (np.float32(2 / 3) + square * series)
    return np.float32(np.float32(np.int32(bits >> 23)) * np.float32(_LOG_2) + ratio * series)


@helper
def _logistic(log_odds: float) -> float:
    exponent = -min(max(log_odds, -_SUREST), _SUREST)
    twos = math.floor(exponent / _LOG_2 + 0.5)
    rest = exponent - twos * _LOG_2
    series = 1.0
    for term in range(10, 0, -1):
        series = 1 + series * rest * (1 / term)
    return float(1 / (1 + series * np.int64((twos + 1023) << 52).view(np.float64)))


@kernel
def take_logs(values: Singles) -> None:
    """In place."""
    for place in range(len(values)):
        put(values, place, _log(at(values, place)))


@kernel
def scale_features(features: Singles, scaling: Scaling) -> None:
    """Turn features into inputs, in place."""
    for row in range(len(features)):
        _scale(features[row], scaling, features[row])


@helper
def _scale(features: Singles, scaling: Scaling, inputs: Singles) -> None:
    for i in range(len(inputs)):
        put(inputs, i, min(max(at(features, i), at(scaling.lowest, i)), at(scaling.highest, i)))
    for i in range(len(inputs)):
        put(inputs, i, _log(at(inputs, i) + at(scaling.floor, i)))
    for i in range(len(inputs)):
        put(inputs, i, (at(inputs, i) - at(scaling.centre, i)) * at(scaling.scale, i))


@helper
def _forward(inputs: Singles, layers: Layers, hidden: Singles) -> float:
    """The log-odds. It leaves both layers' units in `hidden`."""
    low = high = total = filled(hidden, 0)
    for i in range(len(inputs)):
        low = low + rounded_product(load(layers.first, FIRST_UNITS * i), at(inputs, i))
        high = high + rounded_product(load(layers.first, FIRST_UNITS * i + LANES), at(inputs, i))
    store(hidden, 0, at_least(low, 0))
    store(hidden, LANES, at_least(high, 0))

    second = load(layers.second_bias, 0)
    for unit in range(FIRST_UNITS):
        second = second + rounded_product(load(layers.second, SECOND_UNITS * unit), at(hidden, unit))
    second = at_least(second, 0)
    store(hidden, FIRST_UNITS, second)

    for i in range(0, len(inputs), LANES):
        total = total + rounded_product(load(layers.direct, i), load(inputs, i))
    return float(lane_sum(total + rounded_product(second, load(layers.output, 0))))


@kernel
def score(
    features: Singles, scaling: Scaling, layers: Layers, inputs: Singles, hidden: Singles, out: Doubles
) -> None:
    """Each row's probability. `inputs` and `hidden` are scratch."""
    for row in range(len(out)):
        _scale(features[row], scaling, inputs)
        out[row] = _logistic(_forward(inputs, layers, hidden))


@helper
def _add(array: Singles, place: int, vector: Singles, factor: float) -> None:
    store(array, place, load(array, place) + rounded_product(vector, factor))


@helper
def _backward(
    inputs: Singles, layers: Layers, hidden: Singles, error: float, errors: Singles, gradient: Layers
) -> None:
    for i in range(0, len(inputs), LANES):
        _add(gradient.direct, i, load(inputs, i), error)
    _add(gradient.output, 0, load(hidden, FIRST_UNITS), error)

    for unit in range(SECOND_UNITS):
        is_active = np.float32(at(hidden, FIRST_UNITS + unit) > 0)
        put(errors, unit, np.float32(error) * at(layers.output, unit) * is_active)
    second = load(errors, 0)
    _add(gradient.second_bias, 0, second, 1)

    for unit in range(FIRST_UNITS):
        _add(gradient.second, SECOND_UNITS * unit, second, at(hidden, unit))
        passed_back = lane_sum(rounded_product(load(layers.second, SECOND_UNITS * unit), second))
        put(errors, unit, passed_back * np.float32(at(hidden, unit) > 0))

    low = load(errors, 0)
    high = load(errors, LANES)
    for i in range(len(inputs)):
        _add(gradient.first, FIRST_UNITS * i, low, at(inputs, i))
        _add(gradient.first, FIRST_UNITS * i + LANES, high, at(inputs, i))


@kernel
def descend(
    examples: Examples,
    layers: Layers,
    gradient: Layers,
    descent: Descent,
    steps: int,
    rate: float,
    salt: np.uint64,
    batch: Longs,
    hidden: Singles,
    errors: Singles,
) -> None:
    """Adam on the weighted log-loss, with a rate that falls to 0. `layers` and `gradient` view `descent`."""
    count = np.uint64(len(examples.weight))
    width = examples.inputs.shape[1]
    forgotten = 1.0
    for step in range(1, steps + 1):
        for place in range(len(batch)):
            batch[place] = (
                splitmix64(salt, step * len(batch) + place) >> np.uint64(32)
            ) * count >> np.uint64(32)

        for place in range(len(batch)):
            soon = batch[min(place + 3, len(batch) - 1)]
            for i in range(0, width, LANES):
                prefetch(examples.inputs, soon * width + i)
            row = batch[place]
            chance = _logistic(_forward(examples.inputs[row], layers, hidden) + examples.offset[row])
            error = (chance - examples.is_edge[row]) * examples.weight[row] / len(batch)
            _backward(examples.inputs[row], layers, hidden, error, errors, gradient)

        forgotten *= _SQUARES_MOMENTUM
        size = rate * min(step / _WARMING_STEPS, 1 - step / steps) * math.sqrt(1 - forgotten)
        _take_step(descent, np.float32(size))


@helper
def _take_step(descent: Descent, size: np.float32) -> None:
    # The small terms keep an unused weight's state clear of subnormal numbers, which are very slow.
    tiny = np.float32(1e-15)
    for i in range(len(descent.weights)):
        slope = at(descent.gradient, i) + at(descent.decay, i) * at(descent.weights, i) + tiny
        mean = np.float32(_MOMENTUM) * at(descent.mean, i) + np.float32(1 - _MOMENTUM) * slope
        square = np.float32(_SQUARES_MOMENTUM) * at(descent.mean_square, i)
        square += np.float32(1 - _SQUARES_MOMENTUM) * (slope * slope + tiny)
        put(descent.weights, i, at(descent.weights, i) - size * mean / np.sqrt(square))
        put(descent.mean, i, mean)
        put(descent.mean_square, i, square)
        put(descent.gradient, i, 0)
