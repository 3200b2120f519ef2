"""Memberships: the entries of p through which a node has more connections than chance gives."""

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

from lcn_dist.analysis.levels import Level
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
from lcn_dist.kernels.arrays import Doubles, Links, Longs
from lcn_dist.kernels.queries.members import choose_members, look_up
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.blocks import offsets_of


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

    def __init__(
        self,
        whole: Parameters,
        level: Level,
        runtime: Runtime,
        least: float | None,
        file: IO[bytes],
        sizes: Doubles | None = None,
    ) -> None:
        """`sizes` are given for communities that are not channels of the `whole` model."""
        self.whole = whole
        self.level = level
        self.runtime = runtime
        self.least = least
        self._sizes = sizes

        self.first = level.first
        """The model's number for channel 0 of these."""
        self.starts = whole.starts
        self.channels = level.channels
        self.counts = np.zeros(self.channels, np.int64)
        """Of each channel's members."""
        self.lengths: list[int] = []
        """Of each block's memberships."""
        self.listed_rows: NDArray[np.bool_] | None = None
        """The rows that a table of memberships has, if not all."""
        self._assigned: dict[int, NDArray[np.bool_]] = {}
        self._file = file
        self._positions: dict[int, int] = {}

    def append(self, members: Members) -> None:
        self.lengths.append(0)
        self._write(len(self.lengths) - 1, members)
        np.add.at(self.counts, members.channel, 1)

    def replace(self, block: int, members: Members) -> None:
        np.subtract.at(self.counts, self.read(block).channel, 1)
        np.add.at(self.counts, members.channel, 1)
        self._write(block, members)

    def _write(self, block: int, members: Members) -> None:
        self._positions[block] = self._file.seek(0, 2)
        for array in members:
            np.save(self._file, array)
        self.lengths[block] = len(members.channel)
        self._assigned[block] = np.diff(members.offsets) > 0

    def read(self, block: int) -> Members:
        self._file.seek(self._positions[block])
        return Members(*(np.load(self._file) for _ in Members._fields))

    def __iter__(self) -> Iterator[Members]:
        return map(self.read, range(len(self.lengths)))

    def sizes(self) -> Doubles:
        """The sum of each channel's p."""
        if self._sizes is not None:
            return self._sizes
        return channel_sizes(self.whole, self.runtime)[self.level.columns]

    def drop_lone_members(self) -> None:
        """One node is no community. The blocks that have such a member are written again."""
        is_lone = self.counts == 1
        if not is_lone.any():
            return

        for block, members in enumerate(self):
            is_kept = ~is_lone[members.channel]
            if not is_kept.all():
                lengths = np.bincount(members.rows[is_kept], minlength=len(members.offsets) - 1)
                self.replace(block, Members(offsets_of(lengths), *(array[is_kept] for array in members[1:])))

    def matrix(self, block: int) -> Any:
        """A block as a sparse array of ones, with a column for each channel."""
        offsets, channel, *_ = self.read(block)
        ones = np.ones(len(channel), np.int32)
        return sp.csr_array((ones, channel, offsets), (len(offsets) - 1, self.channels))

    def summary(self, directed: bool) -> dict[str, Any]:
        """A node of a `directed` graph is assigned if either of its rows is."""
        assigned = np.concatenate(list(self._assigned.values())).reshape(1 + directed, -1).any(axis=0)
        return {
            "nodes": assigned.size,
            "level": self.level.number,
            "channels": self.channels,
            "memberships": sum(self.lengths),
            "unassigned_nodes": assigned.size - int(assigned.sum()),
            "empty_channels": int((self.counts == 0).sum()),
        }


class LevelForms(NamedTuple):
    """One level's channels, in three forms that may be the same."""

    lean: Parameters
    """Before smoothing, which lends every node a little of its neighbours' channels."""
    alone: Parameters
    """As a model of the whole graph, without the other levels."""
    whole: Parameters
    """The fitted model."""
    level: Level
    connections: Parameters | None = None
    """Those of `lean`, with the degrees for backgrounds, if the fit has kept them."""


@contextmanager
def find_memberships(
    forms: LevelForms, training: TrainingGraph | None, runtime: Runtime, least: float | None
) -> Iterator[Memberships]:
    """Without the graph, connections are those that the model expects: p times the others' sum of p."""
    if least is not None and (
        isinstance(least, bool) or not isinstance(least, Real) or not 0 <= least < math.inf
    ):
        raise InputError(f"--min-connections is {least!r}. Give a number of 0 or more.")

    if forms.connections and training and least is None:
        costs = connection_bytes(forms.connections)
        task = partial(_kept_members, forms, forms.connections, training)
    else:
        costs = connection_bytes(forms.alone)
        if training is not None:
            costs += LINK_BYTES * np.array(training.links[: forms.alone.blocks])
        task = partial(_counted_members, forms, training, least)

    with SpooledTemporaryFile(runtime.budget // 16) as file:
        memberships = Memberships(forms.whole, forms.level, runtime, least, file)
        for blocks in in_waves(runtime, task, block_shares(costs, runtime), "Finding members"):
            for members in blocks:
                memberships.append(members)
        if least is None:
            memberships.drop_lone_members()
        yield memberships


def _kept_members(
    forms: LevelForms, kept: Parameters, training: TrainingGraph, blocks: range
) -> list[Members]:
    shares = _edge_shares(forms.lean, training)
    found = []
    for block in blocks:
        connections, degrees = kept.read(block)
        is_member = _by_the_rule(connections, degrees, shares)
        found.append(_members(forms, block, connections, is_member, connections))
    return found


def _counted_members(
    forms: LevelForms, training: TrainingGraph | None, least: float | None, blocks: range
) -> list[Members]:
    judged = counted = _connections(forms.alone, training, blocks)
    if least is None:
        shares = _edge_shares(forms.lean, training)
        if forms.lean != forms.alone:
            judged = _connections(forms.lean, training, blocks)

    found = []
    for block, entries, connections in zip(blocks, judged, counted, strict=True):
        if least is None:
            degrees = entries.sum(axis=1) if training is None else _degrees(training, block)
            is_member = _by_the_rule(entries, degrees, shares)
        else:
            is_member = (entries.data >= least) & (entries.data > 0)
        found.append(_members(forms, block, entries, is_member, connections))
    return found


def _edge_shares(lean: Parameters, training: TrainingGraph | None) -> Doubles:
    """The fraction of all edges that each channel is expected to explain."""
    shape = lean.generation.shape
    _, sizes = lean.generation.read_columns()
    edges = shape.own(sizes, 0) * shape.facing(sizes, 0)
    return np.asarray(np.minimum(edges / (training.volume if training else edges.sum()), 1))


def _by_the_rule(connections: Any, degrees: NDArray[Any], shares: Doubles) -> NDArray[np.bool_]:
    is_member = np.empty(connections.nnz, np.bool_)
    choose_members(_lists(connections), connections.data, degrees.astype(np.float64), shares, is_member)
    return is_member


def _members(
    forms: LevelForms, block: int, entries: Any, is_member: NDArray[np.bool_], connections: Any
) -> Members:
    """Of the `entries`, with the model's p and the `connections` to list. Smoothing may have dropped some."""
    offsets, channels = _lists(entries)
    offsets, channels = offsets_of(is_member)[offsets], channels[is_member]

    p, counted = np.empty((2, len(channels)))
    whole = forms.whole.read_table(block)
    look_up((offsets, channels + np.uint32(forms.level.first)), (whole[0], whole[1]), whole[2], p)
    look_up((offsets, channels), _lists(connections), connections.data, counted)

    is_there = p > 0
    return Members(
        offsets_of(is_there)[offsets], channels[is_there].astype(np.int32), p[is_there], counted[is_there]
    )


def _lists(array: Any) -> Links:
    return array.indptr.astype(np.int64), array.indices.astype(np.uint32)


def _degrees(training: TrainingGraph, block: int) -> NDArray[Any]:
    links = training.read(block)
    return links.volumes if training.weighing else links.degrees


def _connections(parameters: Parameters, training: TrainingGraph | None, blocks: range) -> list[Any]:
    """A CSR array for each block."""
    if training is not None:
        connections = block_connections(parameters, training, blocks)
        starts = np.array(parameters.starts) - parameters.starts[blocks.start]
        return [connections[starts[block] : starts[block + 1]] for block in blocks]
    found, shape, sizes = [], parameters.generation.shape, parameters.generation.read_columns()[1]
    for block in blocks:
        p = parameters.read(block).p
        p.data *= shape.facing(sizes, block)[p.indices] - p.data * (shape.sides == 1)
        found.append(p)
    return found
