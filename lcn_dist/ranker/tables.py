"""What the ranker looks up, as one process holds it: neighbours, degrees, rows of p and communities."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lcn_dist import tuning
from lcn_dist.core.held import HeldGraph
from lcn_dist.core.new_rows import NewRows, itself
from lcn_dist.core.parameters import Parameters, table_of
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Links, Longs, Singles
from lcn_dist.kernels.queries.partners import Table
from lcn_dist.kernels.ranker.affinity import pack_rows
from lcn_dist.kernels.ranker.degrees import CODE_DEGREES, Codes, Degrees, codes_of, degrees_with_weights
from lcn_dist.kernels.ranker.lists import Lists
from lcn_dist.ranker.lists import merged, no_lists, without_padding
from lcn_dist.ranker.memory import TableSizes
from lcn_dist.ranker.row_table import ExtendedTable, RowTable, StoredTable
from lcn_dist.ranker.targets import Targets
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.job_cache import once_a_process
from lcn_dist.runtime.local_cache import LocalCache
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.ranker import CommunityTable

_CHUNK = 2**20
_NO_MARKS = no_lists(0)


@dataclass(frozen=True)
class Subject:
    """What a ranker looks at. It is small enough to travel in a task."""

    graph: TrainingGraph
    parameters: Parameters
    communities: CommunityTable


def table_sizes(subject: Subject) -> TableSizes:
    generation = subject.parameters.generation
    channels = generation.shape.channels
    return TableSizes.of(
        subject.graph.graph, channels, generation.shape.width or channels, sum(generation.entries)
    )


class View(NamedTuple):
    """A graph to walk on."""

    neighbours: RowTable
    degrees: Degrees
    marks: RowTable | None = None
    mark_count: int = 0

    def marks_of(self, rows: Longs) -> Lists:
        return self.marks.gather(rows) if self.marks else _NO_MARKS


class Tables:
    """Threads share it. Each may spend `batch_bytes` beside it."""

    def __init__(self, subject: Subject, budget: int, threads: int) -> None:
        graph = subject.graph
        shape = subject.parameters.generation.shape
        sizes = table_sizes(subject)
        cache_bytes, self.batch_bytes = sizes.divide(budget, threads)
        cache = LocalCache(cache_bytes)

        self.names = graph.graph.names
        self.degree_sum = max(graph.graph.edges * (1 if self.names.has_sides else 2), 1)
        """Of one side."""
        self.new: NewRows | None = None
        self.sizes = channel_sizes(subject.parameters)

        codes = _read_codes(graph)
        self._stored = [
            _neighbour_table(graph, codes, cache),
            _p_table(subject.parameters, sizes.p_words, cache),
            _near_table(subject.communities, cache),
            *(_leader_table(subject.communities, side, cache) for side in range(shape.sides)),
        ]
        neighbours, p, self.near, *self.leaders = self._stored
        self.p: RowTable = p
        self.view = View(neighbours, degrees_with_weights(codes, tuning.HUB_DEGREE))
        if graph.mark_count:
            self._stored.append(_mark_table(graph, codes, cache))
            self.view = self.view._replace(marks=self._stored[-1], mark_count=graph.mark_count)

        self.seen: RowTable | None = None
        if graph.graph.seen_lengths:
            self._stored.append(_seen_table(graph, cache))
            self.seen = self._stored[-1]

        self.has_times = graph.timeline is not None
        self.popularity = _read_activities(graph) if self.has_times else codes
        """A code for each row."""
        self.targets = [Targets(rows, self.popularity) for rows in graph.graph.sides]

        self._undirected_degrees = None
        if graph.graph.kind == "directed":
            self._undirected_degrees = degrees_with_weights(_summed_codes(codes), tuning.HUB_DEGREE)

    def hold(self) -> None:
        """Read now whatever fits in the cache."""
        for table in self._stored:
            table.hold_if_it_fits()

    def with_new_rows(self, new: NewRows | None) -> "Tables":
        if new is None:
            return self
        first = len(self.names)
        extended = copy.copy(self)
        extended.new = new
        extended.p = ExtendedTable(self.p, first, packed_rows(table_of(new.rows)))
        extended.view = self.view._replace(neighbours=ExtendedTable(self.view.neighbours, first, new.edges))
        if self.view.marks:
            marks = ExtendedTable(self.view.marks, first, (new.edges[0], new.marks))
            extended.view = extended.view._replace(marks=marks)
        if self.seen:
            no_pairs = np.zeros_like(new.edges[0]), np.empty(0, np.uint32)
            extended.seen = ExtendedTable(self.seen, first, no_pairs)
        return extended

    @property
    def undirected(self) -> View | None:
        """A directed graph without its directions. A node has the number of its row on the first side."""
        if self._undirected_degrees is None:
            return None
        return View(_BothWays(self), self._undirected_degrees)

    def itself(self, rows: Longs) -> Longs:
        return itself(self.names, self.new, rows)

    def facing(self, side: int) -> int:
        return len(self.names.sides) - 1 - side


def tables_of_job(
    subject: Subject, runtime: Runtime, budget: int, new: NewRows | None = None
) -> AbstractContextManager[Callable[[], Tables]]:
    """It gives what opens the tables in a task. Each process makes them once."""
    return once_a_process(partial(_new_tables, subject, budget, runtime.threads, new), budget, runtime)


def _new_tables(subject: Subject, budget: int, threads: int, new: NewRows | None) -> Tables:
    return Tables(subject, budget, threads).with_new_rows(new)


class _BothWays(RowTable):
    def __init__(self, tables: Tables) -> None:
        self._tables = tables

    def most_words(self, rows: Longs, most: int) -> int:
        table = self._tables.view.neighbours
        return 2 * (table.most_words(rows, most) + table.most_words(self._tables.itself(rows), most))

    def gather_distinct(self, rows: Longs, most: int) -> Lists:
        table = self._tables.view.neighbours
        receivers = table.gather_distinct(rows, most)
        senders = table.gather_distinct(self._tables.itself(rows), most)
        return merged(receivers, senders, most, first_shift=len(self._tables.names) // 2)


def channel_sizes(parameters: Parameters) -> Singles:
    """A row for each side, with the background's size last."""
    shape = parameters.generation.shape
    sizes = np.ones((shape.sides, shape.channels + 1), np.float32)
    sizes[:, : shape.columns] = parameters.generation.read_columns()[1].reshape(shape.sides, -1)
    return np.maximum(sizes, np.float32(1e-9))


def packed_rows(table: Table) -> Links:
    lengths = np.diff(table.offsets)
    most = tuning.RANKER_ROW_ENTRIES
    offsets = np.zeros(len(lengths) + 1, np.int64)
    words = np.empty(len(lengths) + 2 * np.minimum(lengths, most).sum(), np.uint32)
    single = table._replace(value=table.value.astype(np.float32, copy=False))
    pack_rows(single, most, np.empty(lengths.max(initial=0) + 1, np.uint64), (offsets, words))
    return offsets, words[: offsets[-1]]


def _read_codes(graph: TrainingGraph) -> Codes:
    codes = np.empty(graph.nodes, np.uint8)
    for block in range(graph.blocks):
        stop_if_abandoned()
        codes[graph.starts[block] : graph.starts[block + 1]] = codes_of(graph.read_degrees(block))
    return codes


def _read_activities(graph: TrainingGraph) -> Codes:
    """The sum of each row's two shorter recencies, as a code."""
    codes = np.empty(graph.nodes, np.uint8)
    for block in range(graph.blocks):
        stop_if_abandoned()
        offsets, marks = graph.read_marks(block)
        sums = np.diff(offsets_of((marks & 255) + (marks >> 8 & 255))[offsets])
        codes[graph.starts[block] : graph.starts[block + 1]] = codes_of(np.minimum(sums // 32, 2**31))
    return codes


def _summed_codes(codes: Codes) -> Codes:
    """For the edges that each node sends and receives. One that goes both ways counts twice."""
    sums = codes_of(np.minimum(CODE_DEGREES[:, None] + CODE_DEGREES, CODE_DEGREES[-1]))
    sent, received = np.split(codes, 2)
    starts = range(0, len(sent), _CHUNK)
    return np.concatenate([sums[sent[i : i + _CHUNK], received[i : i + _CHUNK]] for i in starts])


def _neighbour_table(graph: TrainingGraph, codes: Codes, cache: LocalCache) -> StoredTable:
    whole = graph.whole if isinstance(graph, HeldGraph) else None
    size = sum(graph.graph.lengths)
    return StoredTable(graph.starts, graph.read_edges, partial(_most_degrees, codes), size, cache, whole)


def _mark_table(graph: TrainingGraph, codes: Codes, cache: LocalCache) -> StoredTable:
    size = sum(graph.graph.lengths)
    return StoredTable(graph.starts, graph.read_marks, partial(_most_degrees, codes), size, cache)


def _seen_table(graph: TrainingGraph, cache: LocalCache) -> StoredTable:
    codes = np.concatenate([codes_of(np.diff(graph.read_seen(block)[0])) for block in range(graph.blocks)])
    size = sum(graph.graph.seen_lengths)
    return StoredTable(graph.starts, graph.read_seen, partial(_most_degrees, codes), size, cache)


def _most_degrees(codes: Codes, rows: Longs) -> Longs:
    return np.asarray(CODE_DEGREES[codes[rows]])


def _p_table(parameters: Parameters, size: int, cache: LocalCache) -> StoredTable:
    def read(block: int) -> Links:
        return packed_rows(parameters.read_table(block))

    width = min(parameters.generation.shape.width or parameters.channels, tuning.RANKER_ROW_ENTRIES)
    return StoredTable(parameters.starts, read, partial(_each, 1 + 2 * width), size, cache)


def _near_table(communities: CommunityTable, cache: LocalCache) -> StoredTable:
    def read(block: int) -> Links:
        stored = communities.read(block)
        offsets = communities.near * np.arange(len(stored.near) + 1)
        return packed_rows(
            Table(offsets, stored.near.ravel(), stored.nearness.ravel(), np.zeros(len(offsets) - 1))
        )

    length = 1 + 2 * communities.near
    return StoredTable(communities.starts, read, partial(_each, length), length * communities.channels, cache)


def _leader_table(communities: CommunityTable, side: int, cache: LocalCache) -> StoredTable:
    def read(block: int) -> Links:
        return without_padding(communities.read(block).leaders[side])

    length = communities.leaders
    return StoredTable(communities.starts, read, partial(_each, length), length * communities.channels, cache)


def _each(length: int, rows: Longs) -> Longs:
    return np.full(len(rows), length)
