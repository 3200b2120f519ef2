"""The search for communities: Louvain's method (Blondel et al. 2008), with the map equation as its aim.

1. The rows move between parts until they settle.
2. Each part becomes one node of a coarse graph, whose nodes move in turn, for as long as any parts merge.
3. Merges that only grouped whole communities are undone.
4. The rows move once more, and the parts are judged.
"""

import time
from contextlib import AbstractContextManager

import numpy as np

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.start.partition.bookmark import FINISHING, Bookmark
from lcn_dist.fitting.start.partition.graphs import SearchGraph
from lcn_dist.fitting.start.partition.judging import Partition, judge, worth_splitting
from lcn_dist.fitting.start.partition.merging import merge_parts
from lcn_dist.fitting.start.partition.moves import play_round, set_labels
from lcn_dist.fitting.start.partition.state import PartitionState, open_state
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.progress import Note, Step, emit
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.location import Location

SAVE_SECONDS = 15.0
_BOOKMARK = "progress"

_ROUNDS = 8
"""The most rounds of moves on each graph. With two, F1 falls by about 0.03 on a noisy undirected graph."""
_LAST_ROUNDS = 3
"""The rows' last moves only mend the borders of the merged parts, so they need fewer rounds."""
_SETTLED = 1e-3
"""The fraction of nodes that may still move in a last round. Nodes that move at once can swap for ever."""


def find_partition(
    training: TrainingGraph, seed: int, runtime: Runtime, folder: Location, token: str
) -> Partition:
    """`folder` keeps the progress. It must be named after everything that the result depends on."""
    for left_by_earlier_driver in set(folder.children()) - {_BOOKMARK}:
        (folder / left_by_earlier_driver).remove()

    scratch = folder / token
    try:
        return _Search(SearchGraph.of(training), seed, runtime, folder / _BOOKMARK, scratch).run()
    finally:
        scratch.remove()


class _Search:
    def __init__(
        self, graph: SearchGraph, seed: int, runtime: Runtime, file: Location, scratch: Location
    ) -> None:
        self._graph = graph
        self._seed = seed
        self._runtime = runtime
        self._file = file
        self._scratch = scratch
        self._saved_at = time.monotonic()

        saved = Bookmark.load(file)
        if saved:
            emit(Note("Resuming the search for communities."))
        self._at = saved or Bookmark.at_the_start(_each_alone(graph.nodes))

    def run(self) -> Partition:
        """A search that resumes skips the steps that its bookmark is past."""
        if self._at.depth != FINISHING:
            with self._open(self._graph) as rows:
                if self._at.depth == 0:
                    self._find_finest_parts(rows)
                coarse = _coarsened(rows, self._at.merged[self._at.finest])
            self._merge_upwards(coarse)

        with self._open(self._graph) as rows:
            if self._at.depth != FINISHING:
                self._undo_groupings(rows)
            return self._finish(rows)

    def _open(self, graph: SearchGraph) -> AbstractContextManager[PartitionState]:
        return open_state(graph, self._runtime, self._scratch)

    def _find_finest_parts(self, rows: PartitionState) -> None:
        finest = self._settle(rows, _ROUNDS)
        unmerged = _each_alone(_part_count(finest))
        self._at = Bookmark(depth=1, rounds=0, labels=unmerged, finest=finest, merged=unmerged)

    def _merge_upwards(self, coarse: SearchGraph) -> None:
        while True:
            with self._open(coarse) as state:
                labels = self._settle(state, _ROUNDS)
                if _part_count(labels) == coarse.nodes:
                    return
                coarse = _coarsened(state, labels)

            self._at = Bookmark(
                depth=self._at.depth + 1,
                rounds=0,
                labels=_each_alone(coarse.nodes),
                finest=self._at.finest,
                merged=labels[self._at.merged],
            )

    def _undo_groupings(self, rows: PartitionState) -> None:
        """A large part that is only a group of communities falls back into its finest parts."""
        finest = self._at.finest
        large_of = self._at.merged
        small_sums = _volumes_and_cuts(rows, finest)
        large_sums = _volumes_and_cuts(rows, large_of[finest])
        is_split = worth_splitting(large_sums, small_sums, large_of)

        # A finest part either keeps its own number, or takes that of the first in its large part.
        first_in_large = np.unique(large_of, return_index=True)[1].astype(np.uint32)
        part_of = np.where(is_split[large_of], _each_alone(len(large_of)), first_in_large[large_of])
        self._at = Bookmark.before_finishing(renumbered(part_of)[finest])

    def _finish(self, rows: PartitionState) -> Partition:
        labels = self._settle(rows, _LAST_ROUNDS)
        self._at.labels = labels  # Frees the old ones, since judging is the peak of the search's memory.
        by_node = set_labels(rows, labels)
        return judge(labels, by_node, rows.volumes_and_cuts(_part_count(labels)))

    def _settle(self, state: PartitionState, most_rounds: int) -> Indices:
        """Play rounds until hardly any node moves. Returns the nodes' parts, numbered without gaps."""
        at = self._at
        set_labels(state, at.labels)
        while at.rounds < most_rounds:
            self._report(state, most_rounds)
            moved = play_round(state, self._salt_of_round())

            at.labels = state.labels()
            at.rounds += 1
            if moved <= _SETTLED * state.graph.nodes:
                at.rounds = most_rounds
            self._save_if_due()

        self._report(state, most_rounds)
        return renumbered(at.labels)

    def _salt_of_round(self) -> np.uint64:
        """Each round at each depth draws other groups."""
        number = (self._at.depth + 1) * _ROUNDS + self._at.rounds
        return np.uint64(hashing.hashed(self._seed, hashing.GROUPS, np.array([number]))[0])

    def _report(self, state: PartitionState, most_rounds: int) -> None:
        if not state.is_small:
            stage = "Merging communities" if self._at.depth > 0 else "Finding communities"
            emit(Step(stage, self._at.rounds, most_rounds))

    def _save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= SAVE_SECONDS:
            self._at.save(self._file)
            self._saved_at = time.monotonic()


def renumbered(labels: Indices) -> Indices:
    """The same parts in the same order, numbered without gaps."""
    is_used = np.zeros(len(labels), np.bool_)
    is_used[labels] = True
    new_number = np.cumsum(is_used, dtype=np.uint32) - np.uint32(1)
    return np.asarray(new_number[labels])


def _each_alone(nodes: int) -> Indices:
    return np.arange(nodes, dtype=np.uint32)


def _part_count(labels: Indices) -> int:
    return int(labels.max()) + 1


def _volumes_and_cuts(state: PartitionState, labels: Indices) -> Longs:
    set_labels(state, labels)
    return state.volumes_and_cuts(_part_count(labels))


def _coarsened(state: PartitionState, labels: Indices) -> SearchGraph:
    set_labels(state, labels)
    return merge_parts(state, _part_count(labels))
