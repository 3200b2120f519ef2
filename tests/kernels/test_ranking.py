import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcn_dist.kernels.ranking import channel_of, keep_largest, ranked


@numba.njit
def best_channels(scores, most):
    keys = np.array([ranked(scores[channel], channel) for channel in range(len(scores))])
    return [channel_of(key) for key in keys[: keep_largest(keys, len(keys), most)]]


@given(st.lists(st.sampled_from([0, 0.1, 0.5, 1, 7e20]), min_size=1, max_size=70), st.integers(0, 80))
def test_the_best_channels_win_and_ties_go_to_the_lower(scores, most):
    scores = np.array(scores, np.float32)
    assert set(best_channels(scores, most)) == set(np.argsort(-scores, kind="stable")[:most])


@pytest.mark.thorough
def test_the_kernels_are_right_without_wide_vector_units(tmp_path):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "tests/fitting/sweep/test_methods.py",
        "-k",
        "dense_update",
    ]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
