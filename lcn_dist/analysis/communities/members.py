"""Memberships: the entries of p through which a node has enough expected connections."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Real
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.analysis.statistics.blockwise import channel_sizes, in_waves
from lcn_dist.analysis.statistics.pairwise import (
    LINK_BYTES,
    block_connections,
    block_shares,
    connection_bytes,
)
from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.errors import InputError
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.blocks import offsets_of

MIN_CONNECTIONS = 0.75
"""About one: an edge is worth a little less than 1 even to the channel that explains it best."""


class Members(NamedTuple):
    """One block's memberships, by row and then by channel."""

    offsets: Longs
    channel: NDArray[np.int32]
    p: Doubles
    connections: Doubles

    @property
    def rows(self) -> Longs:
        """Each membership's row in the block."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))


class Memberships:
    """Every block's `Members`, in a file that only this process reads."""

    def __init__(self, parameters: Parameters, runtime: Runtime, least: float, file: IO[bytes]) -> None:
        self.parameters, self.runtime, self.least = parameters, runtime, least
        self.starts, self.channels = parameters.starts, parameters.channels
        self.counts = np.zeros(self.channels, np.int64)
        """Of each channel's members."""
        self.lengths: list[int] = []
        """Of each block's memberships."""
        self.unassigned = 0
        self._file = file
        self._positions: list[int] = []

    def append(self, members: Members) -> None:
        self._positions.append(self._file.seek(0, 2))
        for array in members:
            np.save(self._file, array)
        np.add.at(self.counts, members.channel, 1)
        self.lengths.append(len(members.channel))
        self.unassigned += int((np.diff(members.offsets) == 0).sum())

    def read(self, block: int) -> Members:
        self._file.seek(self._positions[block])
        return Members(*(np.load(self._file) for _ in Members._fields))

    def __iter__(self) -> Iterator[Members]:
        return map(self.read, range(len(self.lengths)))

    def matrix(self, block: int) -> Any:
        """A block as a sparse array of ones, with a column for each channel."""
        offsets, channel, *_ = self.read(block)
        ones = np.ones(len(channel), np.int32)
        return sp.csr_array((ones, channel, offsets), (len(offsets) - 1, self.channels))

    def summary(self) -> dict[str, Any]:
        return {
            "nodes": self.starts[-1],
            "channels": self.channels,
            "memberships": sum(self.lengths),
            "unassigned_nodes": self.unassigned,
            "empty_channels": int((self.counts == 0).sum()),
        }


@contextmanager
def find_memberships(
    parameters: Parameters, training: TrainingGraph | None, runtime: Runtime, least: float
) -> Iterator[Memberships]:
    """Without the graph, connections are those that the model expects: p times the others' sum of p."""
    if isinstance(least, bool) or not isinstance(least, Real) or not 0 <= least < math.inf:
        raise InputError(f"--min-connections is {least!r}. Give a number of 0 or more.")
    costs = connection_bytes(parameters)
    if training is None:
        task = partial(_from_sizes, parameters, channel_sizes(parameters, runtime), least)
    else:
        task = partial(_from_edges, parameters, training, least)
        costs += LINK_BYTES * np.array(training.links[: parameters.blocks])
    with SpooledTemporaryFile(runtime.budget // 16) as file:
        memberships = Memberships(parameters, runtime, least, file)
        for blocks in in_waves(runtime, task, block_shares(costs, runtime), "Finding members"):
            for members in blocks:
                memberships.append(members)
        yield memberships


def _from_edges(
    parameters: Parameters, training: TrainingGraph, least: float, blocks: range
) -> list[Members]:
    connections = block_connections(parameters, training, blocks)
    starts = np.array(parameters.starts) - parameters.starts[blocks.start]
    return [_chosen(parameters.read(b).p, connections[starts[b] : starts[b + 1]], least) for b in blocks]


def _from_sizes(parameters: Parameters, sizes: Doubles, least: float, blocks: range) -> list[Members]:
    found = []
    for block in blocks:
        p = parameters.read(block).p
        connections = sp.csr_array((p.data * (sizes[p.indices] - p.data), p.indices, p.indptr), p.shape)
        found.append(_chosen(p, connections, least))
    return found


def _chosen(p: Any, connections: Any, least: float) -> Members:
    entries = connections.tocoo()
    kept = (entries.data >= least) & (entries.data > 0)
    rows, channels = entries.row[kept], entries.col[kept]
    values = p[rows, channels] if len(rows) else np.empty(0)
    offsets = offsets_of(np.bincount(rows, minlength=p.shape[0]))
    return Members(offsets, channels.astype(np.int32), values, entries.data[kept])
