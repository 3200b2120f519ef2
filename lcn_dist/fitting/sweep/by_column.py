"""p's entries, a range of columns at a time and in row order."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.core.parameters import Parameters
from lcn_dist.fitting.sweep.parcels import MOST_SENDERS, scratch_beside
from lcn_dist.fitting.sweep.session import Session, taking_turn
from lcn_dist.kernels.arrays import Doubles, Indices
from lcn_dist.runtime.base import Runtime, spread_ranges
from lcn_dist.runtime.threads import in_parallel, stop_if_abandoned
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.location import Location

_CHUNK = 2**20
_FEW_RANGES = 4
"""Up to this many, reading all of p for each costs less than sorting it."""


@dataclass(frozen=True)
class Columns:
    """Reads all of p for each range."""

    parameters: Parameters

    def entries(self, columns: range, blocks: range) -> Iterator[tuple[Indices, Doubles]]:
        """The non-zeros of these columns, with channels counted from the first of them."""
        for channel, value in self._chunks(columns, blocks):
            wanted = (channel >= columns.start) & (channel < columns.stop) & (value > 0)
            yield (channel[wanted] - columns.start).astype(np.uint32), value[wanted].astype(np.float64)

    def _chunks(self, columns: range, blocks: range) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        width, sparse = self.parameters.channels, self.parameters.generation.shape.width is not None
        for block in blocks:
            values = self.parameters.read_values(block)
            value = values[2] if sparse else values[0]
            for start in range(0, len(value), _CHUNK):
                stop = min(start + _CHUNK, len(value))
                yield values[1][start:stop] if sparse else np.arange(start, stop) % width, value[start:stop]
            if sparse and width in columns:
                yield np.full(len(values[3]), width, np.uint32), values[3]


@dataclass(frozen=True)
class _SortedColumns(Columns):
    """Reads a file for each group of blocks, which holds just one range's entries."""

    folder: Location
    step: int
    counts: dict[range, list[int]]
    """For each group, its entries in each range."""

    def _chunks(self, columns: range, blocks: range) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        number = columns.start // self.step
        for group, counts in self.counts.items():
            for start in range(0, counts[number] if group.start in blocks else 0, _CHUNK):
                stop_if_abandoned()
                file, length = (
                    _file(self.folder, group, number, counts[number]),
                    min(counts[number] - start, _CHUNK),
                )
                cells = file.read(0, 2 * length, start=2 * start)
                yield cells[::2], cells[1::2].view(np.float32)


@contextmanager
def by_column(session: Session, runtime: Runtime, parameters: Parameters, step: int) -> Iterator[Columns]:
    """For ranges that each lie between two multiples of `step`."""
    generation, shape = parameters.generation, parameters.generation.shape
    if shape.columns <= _FEW_RANGES * step or shape.width is None or not session.may_write:
        yield Columns(parameters)
        return
    sizes = session.plan.footprint.stored(generation.entries)
    workers = min(runtime.count_workers(), MOST_SENDERS)
    second = shape.starts.index(shape.second_side or 0)
    groups = [
        group
        for side in (range(second), range(second, shape.blocks))
        for group in spread_ranges(sizes, session.plan.task_bytes / 3, workers, side)
    ]
    with scratch_beside(generation) as folder:
        counts = runtime.map(partial(_sort, session, parameters, folder, step), groups)
        yield _SortedColumns(parameters, folder, step, dict(zip(groups, counts, strict=True)))


def _file(folder: Location, group: range, number: int, entries: int) -> BlockArray:
    return BlockArray(folder / f"{group.start}-{number}", "<u4", 1, 2 * entries)


def _sort(session: Session, parameters: Parameters, folder: Location, step: int, group: range) -> list[int]:
    ranges = -(-parameters.generation.shape.columns // step)

    def split(block: int) -> list[Indices]:
        _, channel, value, background = parameters.read_values(block)
        channel = np.append(channel, np.full(len(background), parameters.channels, np.uint32))
        number = (channel // step).astype(np.min_scalar_type(ranges))
        order, cuts = np.argsort(number, kind="stable"), np.cumsum(np.bincount(number, minlength=ranges))
        cells = np.column_stack([channel[order], np.append(value, background).view(np.uint32)[order]])
        return [cells[start:stop] for start, stop in pairwise([0, *cuts])]

    def write(_: int, number: int) -> int:
        if len(cells := np.concatenate([parts[number] for parts in by_block])):
            _file(folder, group, number, len(cells)).write(0, cells, sync=False)
        return len(cells)

    with taking_turn(session) as workspace:
        workspace.make_room_for_task()
        by_block = [split(block) for block in group]
        return in_parallel(write, range(ranges), session.plan.threads)
