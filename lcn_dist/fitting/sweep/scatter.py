"""Scattering p through the store, for when it is so large that each task wants little of it.

Every task would otherwise read all of p. Instead each panel is read once, and the rows that a task wants are
written to a shuffle file for it. That is at most one row for each link. A sender is named by its panel's
first block, and a receiver by its task's first row.
"""

import operator
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from lcn_dist.fitting.sweep.marks import mark_bytes, marked
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.picking import picked, unpicked
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.workspace import locked_workspace
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.sweep import halo
from lcn_dist.kernels.sweep.halo import Marks
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Block, Generation
from lcn_dist.storage.shuffle import Shuffle


class _MarkedBlock(NamedTuple):
    values: Block
    marks: Marks
    """For each task, the rows of this block that it wants."""


def scatter(
    session: Session,
    runtime: Runtime,
    source: Generation,
    panels: list[range],
    first_rows: Sequence[int],
    shuffle: Shuffle,
) -> Sums:
    """`first_rows` has the first row of each task."""
    task = partial(_scatter_panel, session, source, shuffle, np.array(first_rows, np.int64))
    sums: Sums = runtime.reduce(task, panels, operator.add)
    return sums


def receive_panel(shuffle: Shuffle, panel: Panel, first_row: int, wanted: Marks, sums: Sums) -> None:
    """Load the rows that were scattered to the task that begins at this row."""
    shape = panel.generation.shape
    sender = panel.blocks.start
    with sums.timing("read_seconds"), closing(shuffle.receive(sender, first_row)) as arrays:
        for block in panel.blocks:
            stop_if_abandoned()
            rows = marked(wanted, *shape.starts[block : block + 2])

            # The rows' numbers are not sent, so the kernels rely on both sides having marked the same.
            (count,) = next(arrays)
            if count != len(rows):
                raise shuffle.damaged(sender, first_row)

            words = next(arrays)
            sums.count("bytes_read", words.nbytes)
            values, _ = unpicked(words, len(rows), shape)
            panel.place(block, rows, values)


def _scatter_panel(
    session: Session, source: Generation, shuffle: Shuffle, first_rows: Longs, panel: range
) -> Sums:
    threads = session.plan.threads
    sums_by_thread = [Sums() for _ in range(threads)]

    def read(thread: int, block: int) -> _MarkedBlock:
        sums = sums_by_thread[thread]
        marks = np.zeros((len(first_rows), mark_bytes(source.shape.rows(block))), np.uint8)

        # Every link is stored at both of its ends, so a row is wanted by those that it wants.
        links = workspace.read_links(block, sums)
        halo.mark_by_group(links.edges, first_rows, marks)
        halo.mark_by_group(links.unknown, first_rows, marks)

        with sums.timing("read_seconds"):
            return _MarkedBlock(workspace.read_block(source, block, sums), marks)

    def message(task: int, sums: Sums) -> Iterator[Indices]:
        """Two arrays for each block: the number of rows, and the rows."""
        for block, (values, marks) in zip(panel, marked_blocks, strict=True):
            rows = marked(marks[task], 0, source.shape.rows(block))
            words = picked(values, rows, source.shape)
            sums.count("bytes_written", words.nbytes)
            yield np.array([len(rows)], np.uint32)
            yield words

    def send(thread: int, task: int) -> None:
        sums = sums_by_thread[thread]
        with sums.timing("write_seconds"):
            shuffle.send(panel.start, int(first_rows[task]), message(task, sums))

    with locked_workspace(session) as workspace:
        workspace.drop_panel()
        marked_blocks = in_parallel(read, panel, threads)
        in_parallel(send, range(len(first_rows)), threads)
    return reduce(operator.add, sums_by_thread)
