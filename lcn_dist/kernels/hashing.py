"""Random numbers that depend only on the seed and on what they are for, never on who computes them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

START, SEEDS, HOLDOUT, LOTTERY = range(4)


def _mix(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's finaliser, in place. It is one to one."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return bits


def hashed(seed: int, purpose: int, keys: NDArray[Any]) -> NDArray[np.uint64]:
    """Distinct keys get distinct hashes."""
    salt = np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)[0]
    return _mix(keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + salt)


def uniform(seed: int, purpose: int, keys: NDArray[Any]) -> NDArray[np.float64]:
    """Strictly between 0 and 1."""
    return ((hashed(seed, purpose, keys) >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52
