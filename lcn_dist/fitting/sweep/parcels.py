"""Dealing out p through the store, for when it is so large that each group of blocks wants little of it.

Every group would otherwise read all of p. Instead each panel is read once, and the rows that a group wants
are written to a parcel for it. That is at most one row for each link.
"""

import operator
import struct
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce

import google_crc32c
import numpy as np

from lcn_dist.errors import DamagedStoreError
from lcn_dist.fitting.sweep.picking import marked, picked, unpicked
from lcn_dist.fitting.sweep.session import Session, taking_turn
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.supply import Sink
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.sweep import halo
from lcn_dist.kernels.sweep.halo import Marks
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.threads import in_parallel, stop_if_abandoned
from lcn_dist.storage.generation import Block, Generation
from lcn_dist.storage.location import Location
from lcn_dist.storage.remote import Bytes

MOST_SENDERS = 32
"""Workers that sort p into files for each other. The files grow with the square of their number."""
_HEADER = struct.Struct("<QQQ")
"""Before each block's words: its number of rows, their number of words, and a checksum."""


@dataclass(frozen=True)
class Parcels:
    folder: Location

    def file(self, panel: range, group: int) -> Location:
        return self.folder / f"{panel.start}" / f"{group}"

    def unpack(self, sink: Sink, group: int, wanted: Marks, sums: Sums) -> None:
        """`group` is the number of the group's first row."""
        shape, path = sink.generation.shape, self.file(sink.blocks, group)
        try:
            with sums.timing("read_seconds"), path.open() as file:
                for block in sink.blocks:
                    stop_if_abandoned()
                    rows = marked(wanted, *shape.starts[block : block + 2])
                    count, length, checksum = _HEADER.unpack(file.read(_HEADER.size) or b"")
                    if count != len(rows) or length > count * 2 * (shape.channels + 1):
                        raise struct.error
                    data = np.empty(4 * length, np.uint8)
                    if file.readinto(data.data) != len(data) or google_crc32c.value(data) != checksum:
                        raise struct.error
                    sums.count("bytes_read", len(data))
                    sink.place(block, rows, unpicked(data.view(np.uint32), count, shape)[0])
        except (FileNotFoundError, struct.error):
            raise DamagedStoreError(
                f"The file {path} is missing or fails its checksum. Repeat the command to write it again."
            ) from None


@contextmanager
def scratch_beside(generation: Generation) -> Iterator[Location]:
    """A folder among the generations, so that a later driver collects it if this one is killed."""
    generations = replace(generation.location, url=generation.location.url.rpartition("/")[0])
    folder = generations / f"parcels-{uuid.uuid4().hex[:12]}"
    try:
        yield folder
    finally:
        folder.remove()


@contextmanager
def dealt(
    session: Session, runtime: Runtime, source: Generation, panels: list[range], groups: Sequence[int]
) -> Iterator[tuple[Parcels, Sums]]:
    """`groups` holds each group's first row."""
    with scratch_beside(source) as folder:
        task = partial(_deal, session, source, Parcels(folder), np.array(groups, np.int64))
        yield Parcels(folder), runtime.reduce(task, panels, operator.add)


def _deal(session: Session, source: Generation, parcels: Parcels, groups: Longs, panel: range) -> Sums:
    threads = [Sums() for _ in range(session.plan.threads)]

    def read(thread: int, block: int) -> tuple[Block, Marks]:
        sums = threads[thread]
        marks = np.zeros((len(groups), -(-source.shape.rows(block) // 8)), np.uint8)
        # Every link is stored at both of its ends, so a row is wanted by those that it wants.
        links = workspace.read_links(block, sums)
        halo.mark_by_group(links.edges, groups, marks)
        halo.mark_by_group(links.unknown, groups, marks)
        with sums.timing("read_seconds"):
            return workspace.read_block(source, block, sums), marks

    def contents(group: int, sums: Sums) -> Iterator[Bytes]:
        for block, (values, marks) in zip(panel, blocks, strict=True):
            rows = marked(marks[group], 0, source.shape.rows(block))
            data = picked(values, rows, source.shape).view(np.uint8)
            sums.count("bytes_written", len(data))
            yield _HEADER.pack(len(rows), len(data) // 4, google_crc32c.value(data))
            yield data.data

    def write(thread: int, group: int) -> None:
        with threads[thread].timing("write_seconds"):
            parcels.file(panel, int(groups[group])).write(contents(group, threads[thread]))

    with taking_turn(session) as workspace:
        workspace.drop_panel()
        blocks = in_parallel(read, panel, len(threads))
        in_parallel(write, range(len(groups)), len(threads))
    return reduce(operator.add, threads)
