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

from lcn_dist.fitting.sweep.ghost_exchange import read_local_rows
from lcn_dist.fitting.sweep.panels import Panel
from lcn_dist.fitting.sweep.picking import Choice, as_words, entry_offsets, from_words, picked
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.visitor import Visitor
from lcn_dist.fitting.sweep.workspace import locked_workspace
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.marks import Marks, mark_bytes, marked
from lcn_dist.kernels.sweep import halo
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Block, Generation
from lcn_dist.storage.shuffle import Shuffle


class _MarkedBlock(NamedTuple):
    values: Block
    offsets: Indices | None
    marks: Marks
    """For each task, the rows of this block that it wants. The task whose block it is reads it whole."""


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


def receive_panel(shuffle: Shuffle, panel: Panel, visitor: Visitor) -> None:
    """Load the rows that were scattered to the panel's task."""
    shape = panel.generation.shape
    local = panel.local
    sender = panel.blocks.start
    first_row = shape.starts[local.own.start]

    sums = visitor.sums
    with sums.timing("read_seconds"), closing(shuffle.receive(sender, first_row)) as arrays:
        for turn, block in enumerate(panel.blocks):
            stop_if_abandoned()
            (count,) = next(arrays)
            words = next(arrays)
            sums.count("bytes_read", words.nbytes)

            # The rows' numbers are not sent, so the kernels rely on both sides having marked the same.
            if block in local.own:
                values = read_local_rows(panel, visitor.workspace, block, visitor)
            elif count == local.counts[block]:
                values = from_words(words, int(count), shape)
            else:
                raise shuffle.damaged(sender, first_row)
            panel.place(turn, range(block, block + 1), values)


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
        marks[np.searchsorted(first_rows, source.shape.starts[block], side="right") - 1] = 0

        with sums.timing("read_seconds"):
            values = workspace.read_block(source, block, sums)
        return _MarkedBlock(values, entry_offsets(values) if source.shape.width else None, marks)

    def message(task: int, sums: Sums) -> Iterator[Indices]:
        """Two arrays for each block: the number of rows, and the rows."""
        for block, (values, offsets, marks) in zip(panel, marked_blocks, strict=True):
            rows = marked(marks[task], 0, source.shape.rows(block))
            words = as_words(picked([Choice(values, rows, offsets)], source.shape), source.shape)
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
