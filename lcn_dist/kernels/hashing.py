"""Random numbers that depend only on the seed and on what they are for, never on who computes them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.jit import helper

START, SEEDS, HOLDOUT, LOTTERY, GROUPS, VALIDATION, RANKER = range(7)


def _splitmix64(salt: Any, key: Any) -> Any:
    """SplitMix64's output number `key` from the state `salt`. It is one to one in the key."""
    bits = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) + salt
    bits ^= bits >> np.uint64(30)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(27)
    bits *= np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return bits


def _unit_interval(bits: Any) -> Any:
    """Strictly between 0 and 1."""
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


# Kernels take these for one number at a time. NumPy runs the same source on arrays.
splitmix64, unit_interval = helper(_splitmix64), helper(_unit_interval)


def hashed(seed: int, purpose: int, keys: NDArray[Any]) -> NDArray[np.uint64]:
    """Distinct keys get distinct hashes."""
    salt = np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)[0]
    return np.asarray(_splitmix64(salt, keys))


def uniform(seed: int, purpose: int, keys: NDArray[Any]) -> NDArray[np.float64]:
    """Strictly between 0 and 1."""
    return np.asarray(_unit_interval(hashed(seed, purpose, keys)))
