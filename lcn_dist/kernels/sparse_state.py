"""What the `fast` update is told, what it carries between panels, and its scratch space."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import (
    Doubles,
    Indices,
    Singles,
    aligned_zeros,
)
from lcn_dist.kernels.candidates import Candidates, new_candidates
from lcn_dist.kernels.cells import LANES, OVERHANG


class Rule(NamedTuple):
    width: int
    entrants: int
    """The most channels that a row may take up; 0 skips the search for them."""
    fill: int
    """Below `width`, a row takes up channels only until it has this many."""
    cut: float
    smoothing: float
    unit: float
    """What 1 is worth in the fixed-point column sums."""


class Carry(NamedTuple):
    """A block's sums between panels: G and the neighbours' sum for each own cell and each candidate."""

    own: Singles
    lengths: Indices
    channel: NDArray[np.uint32]
    sums: NDArray[np.float32]


class Scratch(NamedTuple):
    slot: NDArray[np.uint16]
    """Where each channel of the current row starts in the tile; 0 for all others."""
    candidates: Candidates
    updated: Singles
    """The row's new values, by channel."""
    keys: NDArray[np.uint64]
    own: Singles
    sums: Doubles
    tile: Singles
    running: Singles
    per_edge: Singles
    near_channel: Indices
    near_value: Singles
    """The cells of a tile's neighbours, as in `Cells`."""
    near_lane: Indices
    """Which neighbour each of them belongs to."""


def new_scratch(channels: int, width: int) -> Scratch:
    near = np.zeros(2 * LANES * (width + 1) + 2 * OVERHANG, np.uint32)
    return Scratch(
        np.zeros(channels + 1, np.uint16),
        new_candidates(channels),
        np.zeros(channels + 1, np.float32),
        np.zeros(channels + 1, np.uint64),
        np.zeros(width + 1, np.float32),
        np.zeros(2 * (width + 1), np.float64),
        aligned_zeros((width + 2) * LANES, np.float32),
        aligned_zeros(2 * (width + 1) * LANES, np.float32),
        aligned_zeros(2 * LANES, np.float32),
        near,
        near.view(np.float32),
        np.zeros(len(near), np.uint32),
    )
