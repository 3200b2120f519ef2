"""Answers from p alone, which are exact. The search is shared out a wave of sources at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from lcn_dist.analysis.links.predictor import (
    Filters,
    Predictor,
    SourceRows,
    Wave,
    dealt_in_turn,
    rows_array,
    stage_of_wave,
)
from lcn_dist.analysis.links.search import MOST_SCANNED, Search, Sources
from lcn_dist.core.new_rows import NewRows, itself
from lcn_dist.core.parameters import Parameters, Rows, expected_counts, pair_rates, stack
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Doubles, Indices, Links, Longs
from lcn_dist.kernels.queries.partners import Best, in_order
from lcn_dist.ranker.lists import lists_of, owners_of, sampled, some_of
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.job_cache import once_a_process
from lcn_dist.runtime.local_cache import LocalCache
from lcn_dist.storage.blocks import by_block, offsets_of
from lcn_dist.storage.names import Names, SideNames

_ENTRY_BYTES, _LINK_BYTES, _PLACE_BYTES, _SOURCE_BYTES = 40, 32, 64, 128
"""Of a source's row, its known edges and its list of partners, with the copies that sorting makes."""
_INDEX_SHARE, _SOURCES_SHARE, _PANEL_SHARE = 0.3, 0.25, 0.45
"""Of a process's memory: for the indexes that it keeps, and for its tasks' sources and their panels."""
_FEW = 16
"""When under one node in so many is a source, indexing p costs more than searching it."""
_FEWEST_PAIRS = 2**16

_Job = tuple[Callable[[], Sources], range]


@dataclass
class ByChannels(Predictor):
    """`graph` is needed only to leave out the known edges of the model's own nodes."""

    parameters: Parameters
    names: Names
    graph: TrainingGraph | None
    new: NewRows | None
    runtime: Runtime

    def __post_init__(self) -> None:
        self.poisson = self.parameters.poisson

    def scores(self, pairs: Longs) -> Doubles:
        score, most = self.scorer()
        size = min(most, max(-(-len(pairs) // self.runtime.slots), _FEWEST_PAIRS))
        batches = [pairs[start : start + size] for start in range(0, len(pairs), size)]
        return np.concatenate([np.empty(0), *self.runtime.map(score, batches, "Scoring pairs")])

    def scorer(self) -> tuple[Callable[[Longs], Doubles], int]:
        new_rows = self.new.rows if self.new else None
        return partial(_score, self.parameters, new_rows), self.parameters.pairs_a_task(self.runtime)

    def best_targets(
        self, side: SideNames, sources: SourceRows, top: int, filters: Filters
    ) -> Iterator[Wave]:
        return self._waves(side.facing, sources, top, filters, cosine=False)

    def most_similar(self, side: SideNames, sources: SourceRows, top: int) -> Iterator[Wave]:
        return self._waves(side, sources, top, Filters(keep_known=True), cosine=True)

    def _waves(
        self, among: SideNames, sources: SourceRows, top: int, filters: Filters, cosine: bool
    ) -> Iterator[Wave]:
        runtime = self.runtime
        top = min(top, len(among))
        cache_bytes = int(_INDEX_SHARE * runtime.budget)
        panel_bytes = int(_PANEL_SHARE * runtime.task_budget)

        def loader(rows: Longs) -> Callable[[], Sources]:
            return self._loader(rows, filters, cosine)

        with once_a_process(partial(LocalCache, cache_bytes), cache_bytes, runtime) as open_cache:
            search = Search(self.parameters, top, filters.targets, cosine, panel_bytes, open_cache)
            task = partial(_search, search)
            done = 0
            while done < len(sources):
                slots = runtime.slots
                rows, fits_one_task = self._next_wave(sources[done:], top, filters, slots)
                stage = stage_of_wave(
                    "Comparing" if cosine else "Recommending", done, len(rows), len(sources)
                )

                if fits_one_task and len(rows) == len(sources) <= max(len(among) // _FEW, MOST_SCANNED):
                    jobs = [(loader(rows), blocks) for blocks in _shares_of(among, slots)]
                    best = in_order(runtime.map(task, jobs, stage), top)
                else:
                    tasks = min(slots, len(rows))
                    best = dealt_in_turn(
                        task, lambda some: (loader(some), among.blocks), rows, tasks, runtime, stage
                    )
                yield Wave(rows, best)
                done += len(rows)

    def _next_wave(self, waiting: SourceRows, top: int, filters: Filters, slots: int) -> tuple[Longs, bool]:
        """As many sources as there is room for, and whether every task could take them all."""
        list_bytes = _PLACE_BYTES * top + _SOURCE_BYTES
        source_bytes = list_bytes + _ENTRY_BYTES * (
            self.parameters.generation.shape.width or self.parameters.channels
        )
        room = int(_SOURCES_SHARE * self.runtime.task_budget)
        returned = self.runtime.budget // (2 * list_bytes)  # The results take half of the driver's memory.

        rows = rows_array(waiting[: max(min(slots * (room // source_bytes), returned), 1)])
        degrees = np.zeros_like(rows) if filters.keep_known else self._degrees(rows)
        sizes = np.cumsum(source_bytes + _LINK_BYTES * degrees)
        count = max(int(np.searchsorted(sizes, slots * room)), 1)
        return rows[:count], bool(sizes[count - 1] <= room and count * slots <= returned)

    def _degrees(self, rows: Longs) -> Longs:
        if self.new:
            return np.asarray(np.diff(self.new.edges[0])[rows - len(self.names)])

        assert self.graph
        degrees = np.empty(len(rows), np.int64)
        for block, places in by_block(self.graph.starts, rows):
            degrees[places] = self.graph.read_degrees(block)[rows[places] - self.graph.starts[block]]
        return degrees

    def _loader(self, rows: Longs, filters: Filters, cosine: bool) -> Callable[[], Sources]:
        """It travels to a task."""
        # Where a node has no pair with itself, -1 wraps round to NO_ROW, which no search meets.
        own = rows if cosine else itself(self.names, self.new, rows)
        left_out = [(np.arange(len(rows) + 1), own.astype(np.uint32))]
        if excluded := filters.excluded_for(rows):
            left_out.append(excluded)

        if not self.new:
            return partial(_load, self.parameters, None if filters.keep_known else self.graph, rows, left_out)

        numbers = rows - len(self.names)
        if not filters.keep_known:
            left_out.append(sampled(some_of(lists_of(self.new.edges), numbers)))
        owned = [(owners_of(offsets), partners) for offsets, partners in left_out]
        return partial(Sources, self.new.rows.take(numbers), _by_owner(owned))


def _shares_of(side: SideNames, count: int) -> list[range]:
    shares = balanced_ranges(np.diff(side.whole.starts)[side.blocks].tolist(), count)
    return [side.blocks[share.start : share.stop] for share in shares]


def _search(search: Search, job: _Job) -> Best:
    load, blocks = job
    return in_order([search.best_partners(load(), blocks)], search.top)


def _load(parameters: Parameters, graph: TrainingGraph | None, rows: Longs, left_out: list[Links]) -> Sources:
    """With `graph`, the rows' known edges and seen pairs are left out too."""
    owned = [(owners_of(offsets), partners) for offsets, partners in left_out]
    if graph:
        for block, places in by_block(graph.starts, rows):
            for links in (graph.read_edges(block), graph.read_seen(block)):
                offsets, partners = sampled(some_of(lists_of(links), rows[places] - graph.starts[block]))
                owned.append((places[owners_of(offsets)], partners))
    return Sources(parameters.gather(rows), _by_owner(owned))


def _by_owner(owned: list[tuple[Longs, Indices]]) -> Links:
    """Every owner has at least one partner."""
    owners = np.concatenate([owners for owners, _ in owned])
    partners = np.concatenate([partners for _, partners in owned])
    return offsets_of(np.bincount(owners)), partners[np.argsort(owners, kind="stable")]


def _score(parameters: Parameters, new_rows: Rows | None, pairs: Longs) -> Doubles:
    first_new = parameters.starts[-1]
    distinct, places = np.unique(pairs.ravel(), return_inverse=True)
    rows = parameters.gather(distinct[distinct < first_new])
    if new_rows:
        rows = stack([rows, new_rows.take(distinct[distinct >= first_new] - first_new)], parameters.channels)

    rates = pair_rates(rows.take(places[0::2]), rows.take(places[1::2]), parameters.poisson)
    return expected_counts(rates, parameters.poisson)
