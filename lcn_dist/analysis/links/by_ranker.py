"""Answers from the ranker. The sources are shared out among tasks, a wave at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from lcn_dist.analysis.links.predictor import (
    Filters,
    Predictor,
    SourceRows,
    Wave,
    dealt_in_turn,
    rows_array,
    stage_of_wave,
)
from lcn_dist.kernels.arrays import Doubles, Links, Longs
from lcn_dist.kernels.queries.partners import Best
from lcn_dist.ranker import scoring
from lcn_dist.ranker.lists import lists_of
from lcn_dist.ranker.network import Network
from lcn_dist.ranker.reasons import Reasons, find_reasons
from lcn_dist.ranker.shortlist import Wish
from lcn_dist.ranker.tables import Tables
from lcn_dist.ranker.targets import Targets
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.names import SideNames

_PLACE_BYTES, _SOURCE_BYTES = 64, 64
"""Of a list in the driver or in a task, with the copies that sorting and sending make."""
_MOST_SOURCES, _FEWEST_SOURCES = 2**16, 32
"""Of one task: between about ten seconds' work, and what it costs to start one."""

_Job = tuple[Longs, Links | None]


@dataclass
class ByRanker(Predictor):
    open_tables: Callable[[], Tables]
    network: Network
    runtime: Runtime

    def scores(self, pairs: Longs) -> Doubles:
        return scoring.score_in_tasks(self.open_tables, self.network, pairs, self.runtime)

    def scorer(self) -> tuple[Callable[[Longs], Doubles], int]:
        return partial(scoring.score_pairs, self.open_tables, self.network), scoring.pairs_a_task(
            self.runtime
        )

    def best_targets(
        self, side: SideNames, sources: SourceRows, top: int, filters: Filters
    ) -> Iterator[Wave]:
        top = min(top, len(side.facing))
        task = partial(
            _recommend, self.open_tables, self.network, side.number, top, filters.targets, filters.keep_known
        )
        return self._waves(task, sources, top, filters, "Recommending")

    def most_similar(self, side: SideNames, sources: SourceRows, top: int) -> Iterator[Wave]:
        top = min(top, len(side))
        return self._waves(
            partial(_compare, self.open_tables, side.number, top), sources, top, Filters(), "Comparing"
        )

    def reasons(self, pair: Longs, most: int) -> Reasons:
        return self.runtime.map(partial(find_reasons, self.open_tables, self.network, most), [pair])[0]

    def _waves(
        self, task: Callable[[_Job], Best], sources: SourceRows, top: int, filters: Filters, title: str
    ) -> Iterator[Wave]:
        def job_of(rows: Longs) -> _Job:
            return rows, filters.excluded_for(rows)

        runtime = self.runtime
        # The lists take the memory that the tables leave: a task's own, or all of a wave's in the driver.
        room = int((1 - scoring.TABLES_SHARE) * runtime.budget)
        fitting = room // (_PLACE_BYTES * top + _SOURCE_BYTES)
        done = 0
        while done < len(sources):
            slots = runtime.slots
            rows = rows_array(sources[done : done + max(min(slots * _MOST_SOURCES, fitting), 1)])
            tasks = min(slots, -(-len(rows) // _FEWEST_SOURCES))
            stage = stage_of_wave(title, done, len(rows), len(sources))
            yield Wave(rows, dealt_in_turn(task, job_of, rows, tasks, runtime, stage))
            done += len(rows)


def _recommend(
    open_tables: Callable[[], Tables],
    network: Network,
    side: int,
    top: int,
    chosen: Longs | None,
    keep_known: bool,
    job: _Job,
) -> Best:
    tables = open_tables()
    facing = tables.facing(side)
    targets = tables.targets[facing]
    if chosen is not None:
        targets = Targets(tables.names.sides[facing].rows, tables.popularity, chosen)

    sources, excluded = job
    wish = Wish(side, sources.copy(), top, excluded and lists_of(excluded), keep_known)
    return scoring.best_targets(tables, network, wish, targets)


def _compare(open_tables: Callable[[], Tables], side: int, top: int, job: _Job) -> Best:
    return scoring.most_similar(open_tables(), side, job[0].copy(), top)
