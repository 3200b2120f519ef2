"""The one step that every part of the search repeats: nodes move until they settle.

A search is the same sequence of such steps whenever it runs. So a step that has been saved under its number
need not be played again, and that is all there is to resuming.
"""

import io
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from lcn_dist import tuning
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.start.partition.graphs import SearchGraph
from lcn_dist.fitting.start.partition.moves import Veto, close_gaps, play_round, set_labels
from lcn_dist.fitting.start.partition.state import PartitionState, open_state
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.map_equation import Rule
from lcn_dist.progress import Note, Step, emit
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.location import Location

SAVE_SECONDS = 15.0
_PROGRESS = "progress"

NO_FENCES = np.empty(0, np.int64)
MAP_EQUATION = Rule(0.0, NO_FENCES)


class Settled(NamedTuple):
    """Parts that are numbered without gaps."""

    labels: Indices
    sums: Longs
    """Each part's volume and cut."""
    fences: Longs
    """The rule's, in the new numbers."""


class Mover:
    def __init__(self, rows: PartitionState, seed: int, scratch: Location, progress: Location | None) -> None:
        self.rows = rows
        self.units = rows.graph.units
        self.seed = seed
        self._scratch = scratch
        self._progress = progress

        self._step = 0
        self._saved_at = time.monotonic()
        self._saved = set(progress.children()) if progress else set()
        self._has_resumed = False

    def open(self, coarse: SearchGraph) -> AbstractContextManager[PartitionState]:
        """The rows' state may give up its memory to this one, so it needs new labels afterwards."""
        self.rows.make_room()
        return open_state(coarse, self.rows.runtime, self._scratch)

    def settle(
        self,
        state: PartitionState,
        labels: Indices,
        rule: Rule,
        most_rounds: int | None = None,
        veto: Veto | None = None,
    ) -> Settled:
        """Play rounds from these labels until hardly any node moves. The state is left with the result."""
        most_rounds = most_rounds or tuning.SEARCH_ROUNDS
        self._step += 1
        rounds, labels = self._load() or (0, labels)
        set_labels(state, labels)

        while rounds < most_rounds:
            self._report(state, rounds, most_rounds)
            moved = play_round(state, rule, self._salt(rounds), veto)

            rounds += 1
            if moved <= tuning.SETTLED_SHARE * state.graph.nodes:
                rounds = most_rounds
            self._save_if_due(state, rounds, is_last=rounds == most_rounds)
        self._report(state, rounds, most_rounds)

        labels, old_numbers = close_gaps(state)
        fences = np.searchsorted(old_numbers, rule.fences)
        return Settled(labels, state.volumes_and_cuts(len(old_numbers)), fences)

    def _salt(self, round_number: int) -> np.uint64:
        """Each round of each step draws other groups."""
        number = self._step * tuning.SEARCH_ROUNDS + round_number
        return np.uint64(hashing.hashed(self.seed, hashing.GROUPS, np.array([number]))[0])

    def _report(self, state: PartitionState, rounds: int, most_rounds: int) -> None:
        if not state.is_small:
            title = "Finding communities" if state is self.rows else "Merging communities"
            emit(Step(title, rounds, most_rounds))

    def _load(self) -> tuple[int, Indices] | None:
        """The step's rounds and labels. A file that fails its checksums only costs the time to play again."""
        name = str(self._step)
        if self._progress is None or name not in self._saved:
            return None
        try:
            saved = np.load(io.BytesIO((self._progress / name).read()))
            found = int(saved["rounds"]), saved["labels"]
        except (FileNotFoundError, BadZipFile, ValueError, EOFError):
            return None

        if not self._has_resumed:
            emit(Note("Resuming the search for communities."))
            self._has_resumed = True
        return found

    def _save_if_due(self, state: PartitionState, rounds: int, is_last: bool) -> None:
        """A step that was worth saving on the way is also saved at its end."""
        name = str(self._step)
        is_due = time.monotonic() - self._saved_at >= SAVE_SECONDS or (is_last and name in self._saved)
        if self._progress is None or not is_due:
            return

        buffer = io.BytesIO()
        np.savez(buffer, rounds=rounds, labels=state.labels())
        (self._progress / name).write([buffer.getbuffer()], sync=True)
        self._saved.add(name)
        self._saved_at = time.monotonic()


@contextmanager
def open_mover(
    training: TrainingGraph, seed: int, runtime: Runtime, folder: Location, token: str | None = None
) -> Iterator[Mover]:
    """With a driver's `token`, the folder keeps the progress. It must then be named after everything that
    the result depends on."""
    for left_by_earlier_driver in set(folder.children()) - {_PROGRESS}:
        (folder / left_by_earlier_driver).remove()

    scratch = folder / token if token else folder
    progress = folder / _PROGRESS if token else None
    try:
        with open_state(SearchGraph.of(training), runtime, scratch) as rows:
            yield Mover(rows, seed, scratch, progress)
    finally:
        scratch.remove()


def each_alone(nodes: int) -> Indices:
    return np.arange(nodes, dtype=np.uint32)
