"""Names for the array types that kernels take, and the limits that they share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Indices = NDArray[np.uint32]
Longs = NDArray[np.int64]
Links = tuple[Longs, Indices]
"""Offsets and rows: row r is paired with `rows[offsets[r]:offsets[r + 1]]`."""

LEAST_PROBABILITY = 1e-30
"""An edge that the model gives no chance counts as having this one, so that results stay finite."""

FULL_INTENSITY = 255
"""An edge's intensity is a whole number from 1 to this, which stands for an edge without a weight."""

SERIES_TERMS = 4
"""Terms of -log(1 - x) in each sweep's running estimate of the likelihood."""

# What a sweep adds up over a block's rows, as positions in its `totals`.
EDGE_LOGS, OTHER_SERIES, IMBALANCE, MASS, LARGEST_CHANGE = range(5)
TOTALS = 5


def aligned_zeros(length: int, dtype: type) -> NDArray[Any]:
    """Starts on a cache line, so that no vector straddles two."""
    raw = np.zeros(length * np.dtype(dtype).itemsize + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + raw.size - 64].view(dtype)
