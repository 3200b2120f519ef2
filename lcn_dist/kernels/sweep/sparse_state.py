"""What the `fast` update is told, what it carries between panels, and its scratch space."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import (
    FULL_INTENSITY,
    Doubles,
    Indices,
    Singles,
    aligned_zeros,
)
from lcn_dist.kernels.cells import LANES, OVERHANG
from lcn_dist.kernels.sweep.candidates import Candidates, new_candidates

_TILED_CHANNELS = 1024
"""Up to this many, a tile of all channels stays in the processor's cache."""


class Rule(NamedTuple):
    width: int
    entrants: int
    """The most channels that a row may take up; 0 skips the search for them."""
    fill: int
    """Below `width`, a row takes up channels only until it has this many."""
    cut: float
    smoothing: float
    itself: float = 1.0
    """1 if the sizes that a row faces include the row, and 0 if they are another side's."""


class Carry(NamedTuple):
    """A block's sums between panels: G and the neighbours' sum for each own cell and each candidate."""

    own: Singles
    lengths: Indices
    channel: NDArray[np.uint32]
    sums: NDArray[np.float32]


def new_carry(rows: int, cells: int, candidates: int) -> Carry:
    return Carry(
        np.zeros(2 * cells, np.float32),
        np.zeros(rows, np.uint32),
        np.empty((rows, candidates), np.uint32),
        np.empty((rows, candidates, 2), np.float32),
    )


class Scratch(NamedTuple):
    slot: NDArray[np.uint16]
    """LANES times each channel's position in the current row, counted from 1; 0 for all others."""
    by_channel: bool
    """Whether the tile has a vector for every channel, which saves looking up slots. If not, a channel's
    vector starts at its slot, and the first is a bin for those outside the row."""
    places: Indices
    """Where the row's channels start in the tile."""
    candidates: Candidates
    updated: Singles
    """The new values of the row's own channels."""
    keys: NDArray[np.uint64]
    own: Singles
    sums: Doubles
    tile: Singles
    running: Singles
    per_edge: Singles
    """Three vectors: each edge's probability, its odds against times its intensity, and its intensity."""
    products: Doubles
    """By intensity, the product of the edges' probabilities, which saves taking a logarithm of each."""
    near_channel: Indices
    near_value: Singles
    """The cells of a tile's neighbours, as in `Cells`, with `channel * LANES + neighbour` for the channel."""
    weights: Singles
    """For each neighbour, its edge's odds and then its intensity."""


def new_scratch(channels: int, width: int) -> Scratch:
    near = np.zeros(2 * LANES * (width + 1) + 2 * OVERHANG, np.uint32)
    by_channel, candidates = channels <= _TILED_CHANNELS, new_candidates(channels)
    per_edge = aligned_zeros(3 * LANES, np.float32)
    per_edge[2 * LANES :] = 1
    return Scratch(
        np.zeros(channels + 2, np.uint16),
        by_channel,
        LANES * np.arange(1, width + 2, dtype=np.uint32),
        candidates,
        np.zeros(width + 1, np.float32),
        np.zeros(len(candidates.touched) + width, np.uint64),
        np.zeros(width + 1, np.float32),
        np.zeros(2 * (width + 1), np.float64),
        aligned_zeros(((channels if by_channel else width) + 2) * LANES, np.float32),
        aligned_zeros(2 * (width + 1) * LANES, np.float32),
        per_edge,
        np.ones(FULL_INTENSITY + 1),
        near,
        near.view(np.float32),
        np.ones(2 * LANES, np.float32),
    )
