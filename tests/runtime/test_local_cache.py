import shutil
from collections import Counter

import numpy as np

from lcn_dist.runtime.local_cache import LocalCache


def use(cache, rounds=5):
    """How often each key's arrays had to be made."""
    made = Counter()

    def arrays(key):
        return np.arange(1000 * key), np.empty(0, np.float32), np.full(key, key, np.uint8)

    def make(key):
        made[key] += 1
        return arrays(key)

    for key in [1, 2, 3] * rounds:
        for found, expected in zip(cache.get(key, lambda key=key: make(key)), arrays(key), strict=True):
            np.testing.assert_array_equal(found, expected, strict=True)
    return made


def test_what_does_not_fit_is_spilled_once_it_has_been_missed_twice():
    assert use(LocalCache(budget=10_000)) == {1: 1, 2: 2, 3: 2}


def test_a_full_disk_only_costs_time(monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    assert use(LocalCache(budget=10_000)) == {1: 1, 2: 5, 3: 5}
