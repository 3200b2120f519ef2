"""Every node's degree in one byte, and the weights that walks give to a node of each degree."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Longs, Singles

Codes = NDArray[np.uint8]

_EXACT_DEGREES = 96
"""Higher degrees are rounded up, by at most an eighth."""

FRACTION_BITS = 18
"""Sums along paths are integers, so that they are the same from either end."""
FIELD_BITS = 27
"""Room for the sum of 256 fractions. A packed sum has two such fields, and then a count."""


def _code_degrees() -> Longs:
    degrees = list(range(_EXACT_DEGREES))
    while len(degrees) < 256:
        degrees.append(degrees[-1] + degrees[-1] // 8)
    return np.array(degrees, np.int64)


CODE_DEGREES = _code_degrees()
"""The highest degree that has each code."""


class Degrees(NamedTuple):
    """`code` is by node, and the rest are by code."""

    code: Codes
    degree: Singles
    inverse: Singles
    inverse_root: Singles
    packed: Longs
    """What a path adds for a middle node: 1 / degree, 1 / sqrt(degree) and a count of 1. A hub has 0."""


def codes_of(degrees: NDArray[Any]) -> Codes:
    return np.searchsorted(CODE_DEGREES, degrees).astype(np.uint8)


def degrees_with_weights(codes: Codes, hub_degree: int) -> Degrees:
    degree = np.maximum(CODE_DEGREES, 1).astype(np.float64)
    inverse = 1 / degree
    inverse_root = 1 / np.sqrt(degree)

    low_field = np.rint(inverse * 2**FRACTION_BITS).astype(np.int64)
    high_field = np.rint(inverse_root * 2**FRACTION_BITS).astype(np.int64)
    packed = low_field | high_field << FIELD_BITS | 1 << 2 * FIELD_BITS
    packed[degree > hub_degree] = 0

    tables = [table.astype(np.float32) for table in (degree, inverse, inverse_root)]
    return Degrees(codes, tables[0], tables[1], tables[2], packed)
