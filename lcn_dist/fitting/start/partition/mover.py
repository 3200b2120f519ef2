"""The one step that every part of the search repeats: nodes move until they settle."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.start.partition import replica
from lcn_dist.fitting.start.partition.graphs import SearchGraph
from lcn_dist.fitting.start.partition.judging import Scale
from lcn_dist.fitting.start.partition.labels import Labels, Start
from lcn_dist.fitting.start.partition.merging import merge_parts
from lcn_dist.fitting.start.partition.moves import Settled, close_gaps, play_round, set_labels
from lcn_dist.fitting.start.partition.progress import Progress
from lcn_dist.fitting.start.partition.state import PartitionState
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Indices, Longs
from lcn_dist.kernels.search.arrays import Rule
from lcn_dist.progress import Step, emit
from lcn_dist.runtime.base import Result, Runtime, spread_ranges
from lcn_dist.runtime.inline import InlineRuntime
from lcn_dist.storage.location import Location
from lcn_dist.storage.row_array import CHUNK_ROWS, RowArray, Values
from lcn_dist.storage.spilled_array import SpilledArray

_PROGRESS = "rounds"
_MOST_CHUNKS_OF_A_TASK = 8

NO_FENCES = np.empty(0, np.int64)
MAP_EQUATION = Rule(0.0, NO_FENCES)


class Mover:
    def __init__(self, rows: PartitionState, seed: int, progress: Progress | None) -> None:
        self.rows = rows
        self.units = rows.graph.units
        self.seed = seed
        self._progress = progress
        self._step = 0

    def settle(
        self,
        state: PartitionState,
        labels: Start,
        rule: Rule,
        most_rounds: int | None = None,
        least_members: Longs | None = None,
    ) -> Settled:
        """Play rounds from these labels until hardly any node moves. The state is left with the result."""
        most_rounds = most_rounds or tuning.SEARCH_ROUNDS
        self._step += 1
        rounds = self._begin(state, labels)
        if least_members is not None:
            state.apply(partial(replica.protect, self.spilled(least_members)))

        is_thorough = sum(state.graph.links) <= tuning.MOST_THOROUGH_LINKS
        while rounds < most_rounds:
            self._report(state, rounds, most_rounds)
            moved = play_round(state, rule, self._salt(rounds), visits_all=is_thorough or rounds == 0)

            rounds += 1
            if moved <= tuning.SETTLED_SHARE * state.graph.nodes:
                rounds = most_rounds
            if self._progress:
                self._progress.save_if_due(self._step, state, rounds, is_last=rounds == most_rounds)
        self._report(state, rounds, most_rounds)
        return close_gaps(state, rule.fences)

    def place(self, state: PartitionState, labels: Labels) -> Settled:
        """The same without a round."""
        set_labels(state, labels)
        return close_gaps(state, NO_FENCES)

    def coarsened(self) -> "closing[Coarsening]":
        """The rows' state may give up its memory, so it needs new labels afterwards."""
        return closing(Coarsening(self.rows))

    def _begin(self, state: PartitionState, labels: Start) -> int:
        """Returns the number of rounds that an earlier driver has played."""
        saved = self._progress and self._progress.load(self._step, state)
        if not saved:
            set_labels(state, labels)
            return 0
        set_labels(state, saved.labels(state, labels.parts))
        state.apply(partial(replica.recall_movers, saved.has_moved))
        return saved.rounds

    def _salt(self, round_number: int) -> np.uint64:
        """Each round of each step draws other turns."""
        number = self._step * tuning.SEARCH_ROUNDS + round_number
        return np.uint64(hashing.hashed(self.seed, hashing.GROUPS, np.array([number]))[0])

    def _report(self, state: PartitionState, rounds: int, most_rounds: int) -> None:
        if not state.is_small:
            title = "Finding communities" if state is self.rows else "Merging communities"
            emit(Step(title, rounds, most_rounds))

    # Passes over the rows' labels, which need no edge

    def spilled(self, values: NDArray[Any]) -> Values:
        return SpilledArray.of(values, self.rows.folder)

    def members(self, labels: Labels) -> Longs:
        """Each part's number of rows."""
        return self._reduce(partial(_count, labels), labels.length, np.add)

    def scale_of(self, parts: Settled) -> Scale:
        leaves = np.arange(parts.parts, dtype=np.uint32)
        return Scale.of(leaves, self.members(parts.labels), parts.read_sums(), self.units, self.rows.scratch)

    def parents(self, fine: Labels, coarse: Labels) -> Indices:
        """For each fine part, the coarse one that it lies in."""
        return self._reduce(partial(_parents, fine, coarse), fine.length, np.maximum)

    def store(self, values: Values, array: RowArray) -> None:
        self._reduce(partial(_copy, values, array), array.length, max)
        array.describe()

    def _reduce(self, task: Callable[[range], Result], rows: int, combine: Callable[..., Any]) -> Result:
        """Over ranges of whole chunks."""
        runtime = self.rows.runtime
        chunks = spread_ranges([1] * -(-rows // CHUNK_ROWS), _MOST_CHUNKS_OF_A_TASK, runtime.slots)
        ranges = [range(rows)[CHUNK_ROWS * some.start : CHUNK_ROWS * some.stop] for some in chunks]
        total: Result = runtime.reduce(task, ranges, combine)
        return total


def _count(labels: Labels, rows: range) -> Longs:
    return np.bincount(labels.read(rows.start, rows.stop), minlength=labels.parts)


def _parents(fine: Labels, coarse: Labels, rows: range) -> Indices:
    parent = np.zeros(fine.parts, np.uint32)
    parent[fine.read(rows.start, rows.stop)] = coarse.read(rows.start, rows.stop)
    return parent


def _copy(values: Values, array: RowArray, rows: range) -> int:
    array.write(rows.start, values.read(rows.start, rows.stop))
    return rows.stop


class Coarsening:
    """Ever coarser graphs, of which only the latest takes memory and disk. The first has the rows' parts."""

    def __init__(self, rows: PartitionState) -> None:
        graph = merge_parts(rows)
        rows.make_room()
        self.state = PartitionState(graph, rows.runtime, rows.scratch)

    @property
    def graph(self) -> SearchGraph:
        return self.state.graph

    def each_alone(self) -> Labels:
        return Labels.alone(self.graph.nodes, self.state.folder)

    def merge(self) -> None:
        """Go on to the graph of the state's parts."""
        graph = merge_parts(self.state)
        self.close()
        self.state = PartitionState(graph, self.state.runtime, self.state.scratch)

    def close(self) -> None:
        self.state.close()
        self.graph.remove()


@contextmanager
def open_mover(
    training: TrainingGraph, seed: int, runtime: Runtime, folder: Location, token: str | None = None
) -> Iterator[Mover]:
    """With a driver's `token`, the folder keeps the progress. It must then be named after everything that
    the result depends on."""
    for left_by_earlier_driver in set(folder.children()) - {_PROGRESS}:
        (folder / left_by_earlier_driver).remove()

    scratch = folder / token if token else folder
    rows = PartitionState(SearchGraph.of(training), runtime, scratch)
    if rows.is_small:  # No task leaves the driver, and nothing but the progress is written.
        alone = InlineRuntime(runtime.memory_limit)
        alone.should_stop = runtime.should_stop
        rows = PartitionState(rows.graph, alone, None)

    try:
        with closing(rows):
            yield Mover(rows, seed, Progress(folder / _PROGRESS) if token else None)
    finally:
        scratch.remove()
