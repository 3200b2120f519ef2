"""The rounds that a search has played, saved so that it can be resumed.

A search is the same sequence of steps whenever it runs. So a step that has been saved under its number need
not be played again.
"""

import time
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from lcn_dist.errors import DamagedStoreError
from lcn_dist.fitting.start.partition.labels import Labels
from lcn_dist.fitting.start.partition.state import PartitionState, StateView
from lcn_dist.kernels.marks import are_marked
from lcn_dist.progress import Note, emit
from lcn_dist.storage.group import read_group, write_group
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import RowArray, in_chunks

SAVE_SECONDS = 15.0


class Saved(NamedTuple):
    rounds: int
    part: RowArray
    has_moved: RowArray
    """In the last of the rounds."""

    @classmethod
    def within(cls, step: Location, rounds: int, nodes: int) -> "Saved":
        folder = step / str(rounds)
        return cls(
            rounds, RowArray.new(folder / "part", "<u4", nodes), RowArray.new(folder / "moved", "u1", nodes)
        )

    def labels(self, state: PartitionState, parts: int) -> Labels:
        return Labels(self.part.length, parts, (self.part,), state.folder)


class Progress:
    def __init__(self, folder: Location) -> None:
        self._folder = folder
        self._steps = set(folder.children())
        self._saved_at = time.monotonic()
        self._has_resumed = False

    def load(self, step: int, state: PartitionState) -> Saved | None:
        """A file that fails its checksum only costs the time to play again."""
        if str(step) not in self._steps:
            return None
        folder = self._folder / str(step)
        try:
            saved = Saved.within(folder, read_group(folder)["rounds"], state.graph.nodes)
            state.map_blocks(partial(_read_through, saved))
        except DamagedStoreError:
            return None

        if not self._has_resumed:
            emit(Note("Resuming the search for communities."))
            self._has_resumed = True
        return saved

    def save_if_due(self, step: int, state: PartitionState, rounds: int, is_last: bool) -> None:
        """A step that was worth saving on the way is also saved at its end."""
        is_due = time.monotonic() - self._saved_at >= SAVE_SECONDS
        if not (is_due or (is_last and str(step) in self._steps)):
            return

        # Earlier rounds stay, since a worker that joins may have to start from one that was loaded.
        folder = self._folder / str(step)
        state.map_blocks(partial(_save, Saved.within(folder, rounds, state.graph.nodes)))
        write_group(folder, {"rounds": rounds})
        self._steps.add(str(step))
        self._saved_at = time.monotonic()


def _save(saved: Saved, view: StateView, blocks: range) -> None:
    """The chunks that begin in these blocks."""
    parts = view.replica().parts
    for start, stop in pairwise(saved.part.starts):
        if view.graph.starts[blocks.start] <= start < view.graph.starts[blocks.stop]:
            saved.part.write(start, parts.labels[start:stop])
            saved.has_moved.write(start, are_marked(parts.moved_lately, start, stop))


def _read_through(saved: Saved, view: StateView, blocks: range) -> None:
    for nodes in in_chunks(range(view.graph.starts[blocks.start], view.graph.starts[blocks.stop])):
        saved.part.read(nodes.start, nodes.stop)
        saved.has_moved.read(nodes.start, nodes.stop)
