"""Writing a generation whose rows come from a rule, and not from a sweep."""

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist import tuning
from lcn_dist.core.parameters import Rows
from lcn_dist.fitting.start.rows import RowMaker, largest_entries
from lcn_dist.fitting.start.warm_rows import WarmStart
from lcn_dist.fitting.sweep.column_sums import column_unit
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums, exact_columns, rounded_columns
from lcn_dist.fitting.sweep.workspace import Workspace, locked_workspace
from lcn_dist.kernels.arrays import Doubles, Longs, Singles
from lcn_dist.kernels.cells import Entries
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Block, Generation, Shape

_REWRITE_ENTRY_BYTES = 60
"""A block on its way from an earlier run to the store."""


def write_rows(
    session: Session,
    target: Generation,
    start: RowMaker | WarmStart,
    degree_sum: int,
    blocks: range,
    rewriting: bool = False,
) -> Sums:
    """With `rewriting`, the rows come from a generation of this run, and need not survive a power cut."""
    room = session.plan.room // 4
    threads = session.plan.threads
    if rewriting or isinstance(start, WarmStart):
        threads = min(threads, _blocks_that_fit(target.shape, room))
    mean_intensity = session.training.volume / session.training.ends
    sums_by_thread = [Sums() for _ in range(threads)]

    groups: Iterable[tuple[range, RowMaker]]
    groups = start.groups(session, blocks, room) if isinstance(start, WarmStart) else [(blocks, start)]

    def write(workspace: Workspace, make_rows: RowMaker, thread: int, block: int) -> None:
        sums = sums_by_thread[thread]
        links = workspace.read_links(block, sums)
        p = make_rows(range(*target.shape.starts[block : block + 2]), links)

        values: Block
        if session.settings.sparse:
            values = _sparse_block(p, links.volumes, degree_sum * mean_intensity, target)
            _count_sparse(values, target.shape, block, sums)
        else:
            p = _dense_block(p, links.degrees, target)
            _count_dense(p, block, sums)
            values = (p.reshape(-1),)
        workspace.write_block(target, block, values, durable=not rewriting, sums=sums)

    with locked_workspace(session) as workspace:
        workspace.drop_panel()
        for group, make_rows in groups:
            in_parallel(partial(write, workspace, make_rows), group, threads)
    return reduce(operator.add, sums_by_thread)


def sizes_of(target: Generation, sums: Sums) -> Doubles:
    """The sum of each column, from the sums of `write_rows`."""
    if target.shape.width is None:
        return rounded_columns(sums.columns)
    return sums.columns / column_unit(target.shape.starts[-1])


def with_entries(target: Generation, sums: Sums) -> Generation:
    """The generation as it can be read, which takes each block's number of entries."""
    return replace(target, entries=tuple(sums.entries[block] for block in range(target.shape.blocks)))


def _blocks_that_fit(shape: Shape, room: int) -> int:
    most_rows = int(np.diff(shape.starts).max())
    block_bytes = _REWRITE_ENTRY_BYTES * most_rows * (shape.width or shape.channels)
    return max(room // block_bytes, 1)


def _sparse_block(rows: Any, degrees: Doubles, degree_sum: float, target: Generation) -> Entries:
    """Each row's largest entries. A background that is not given follows the degree."""
    background = _usual_background(degrees, degree_sum / target.shape.sides)
    if isinstance(rows, Rows):
        p = rows.p
        background = np.where(rows.background > 0, rows.background, background)
    else:
        p = sp.csr_array(rows)

    p = largest_entries(p, target.shape.width or 0)
    row = np.repeat(np.arange(len(degrees), dtype=np.uint32), np.diff(p.indptr))
    kept = (p.data >= tuning.LEAST_ENTRY) & (degrees > 0)[row]
    return Entries(
        lengths=np.bincount(row[kept], minlength=len(degrees)).astype(np.uint32),
        channel=p.indices[kept].astype(np.uint32),
        value=np.minimum(p.data[kept], target.ceiling or 1).astype(np.float32),
        background=background.astype(np.float32),
    )


def _usual_background(degrees: Doubles, degree_sum_of_a_side: float) -> Doubles:
    background = tuning.START_BACKGROUND * (degrees + tuning.EXTRA_DEGREE) / np.sqrt(degree_sum_of_a_side)
    return np.asarray(np.minimum(background, tuning.LARGEST_START_BACKGROUND))


def _count_sparse(entries: Entries, shape: Shape, block: int, sums: Sums) -> None:
    def fixed_point(values: Singles) -> Longs:
        unit = np.float64(column_unit(shape.starts[-1]))
        return np.asarray(np.rint(values * unit), np.int64)

    if sums.columns.ndim == 0:  # This is the thread's first block.
        sums.columns = np.zeros(shape.sides * shape.columns, np.int64)
    columns = shape.own(sums.columns, block)
    np.add.at(columns, entries.channel, fixed_point(entries.value))
    columns[-1] += fixed_point(entries.background).sum()
    sums.entries[block] = len(entries.channel)


def _dense_block(rows: Any, degrees: Longs, target: Generation) -> Doubles:
    if sp.issparse(rows):
        rows = rows.toarray()
    p: Doubles = np.minimum(rows, target.ceiling or np.inf, order="C")
    p[degrees == 0] = 0
    p[p < tuning.LEAST_ENTRY] = 0
    return p


def _count_dense(p: Doubles, block: int, sums: Sums) -> None:
    sums.columns = sums.columns + exact_columns(p.sum(axis=0))
    sums.entries[block] = int(np.count_nonzero(p))
