"""The rows that a worker sends, against plain slices of the block."""

import numpy as np
import pytest

from lcn_dist.fitting.sweep.picking import Choice, as_words, from_words, picked
from lcn_dist.kernels.cells import LANES
from lcn_dist.kernels.marks import marked
from lcn_dist.storage.generation import Shape


@pytest.mark.parametrize("density", [0, 0.2, 0.8, 1])
def test_every_range_lists_its_marked_rows(density):
    wanted = np.random.default_rng(0).random(43) < density
    marks = np.packbits(wanted, bitorder="little")
    for start in range(len(wanted) + 1):
        for stop in range(start, len(wanted) + 1):
            assert marked(marks, start, stop).tolist() == np.flatnonzero(wanted[start:stop]).tolist()


@pytest.mark.parametrize(("channels", "channel_bytes"), [(255, 1), (257, 2), (2**16 + 1, 4)])
@pytest.mark.parametrize(("width", "length_bytes"), [(1, 1), (LANES, 1), (255, 1), (256, 2)])
def test_picked_rows_keep_their_bits(width, length_bytes, channels, channel_bytes):
    rng = np.random.default_rng(width)
    for _ in range(100):
        count = int(rng.integers(1, 40))
        lengths = rng.integers(width + 1, size=count, dtype=np.uint32)
        channel = rng.integers(channels - 9, channels, size=lengths.sum(), dtype=np.uint32)
        value, background = rng.random(len(channel), np.float32), rng.random(count, np.float32)
        wanted = rng.random(count) < rng.choice([0, 0.2, 0.8, 1])
        entries = wanted.repeat(lengths)
        expected = lengths[wanted], channel[entries], value[entries], background[wanted]
        rows, shape = np.flatnonzero(wanted).astype(np.uint32), Shape((0, count), channels, width)

        block = lengths, channel, value, background
        words = as_words(
            picked([Choice(block, rows), Choice(block, None), Choice(block, rows)], shape), shape
        )
        found = from_words(words, 2 * len(rows) + count, shape)
        expected = [np.concatenate([some, whole, some]) for some, whole in zip(expected, block, strict=True)]

        assert [part.tobytes() for part in found] == [part.tobytes() for part in expected]
        padding = words.nbytes - (4 + length_bytes) * len(found[0]) - (4 + channel_bytes) * len(found[1])
        assert 0 <= padding <= 6
