"""The rows that a worker sends, against plain slices of the block."""

import numpy as np
import pytest

from lcn_dist.fitting.sweep.picking import marked, picked
from lcn_dist.kernels.cells import LANES


@pytest.mark.parametrize("density", [0, 0.2, 0.8, 1])
def test_every_range_lists_its_marked_rows(density):
    wanted = np.random.default_rng(0).random(43) < density
    marks = np.packbits(wanted, bitorder="little")
    for start in range(len(wanted) + 1):
        for stop in range(start, len(wanted) + 1):
            assert marked(marks, start, stop).tolist() == np.flatnonzero(wanted[start:stop]).tolist()


@pytest.mark.parametrize("longest", [0, 3, LANES, 3 * LANES + 1])
def test_picked_rows_keep_their_bits(longest):
    rng = np.random.default_rng(longest)
    for _ in range(200):
        count = int(rng.integers(1, 40))
        lengths = rng.integers(longest + 1, size=count, dtype=np.uint32)
        channel = rng.integers(2**32, size=lengths.sum(), dtype=np.uint32)
        value, background = rng.random(len(channel), np.float32), rng.random(count, np.float32)
        wanted = rng.random(count) < rng.choice([0, 0.2, 0.8, 1])
        entries = wanted.repeat(lengths)
        parts = lengths[wanted], background[wanted], channel[entries], value[entries]

        words = picked((lengths, channel, value, background), np.flatnonzero(wanted), count)

        assert words.tobytes() == b"".join(part.tobytes() for part in parts)
