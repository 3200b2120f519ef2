"""What answers questions about links: p alone, or the ranker. Each is bound to one query's runtime."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lcn_dist.core.parameters import chances_of_counts
from lcn_dist.kernels.arrays import Doubles, Links, Longs
from lcn_dist.kernels.queries.partners import Best
from lcn_dist.kernels.ranker.lists import Lists
from lcn_dist.ranker.lists import sampled
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.names import SideNames
from lcn_dist.storage.pairs import Keys, pair_keys

SourceRows = Longs | range


@dataclass(frozen=True)
class Filters:
    """What a source may be given, besides any row of the side that it faces."""

    targets: Longs | None = None
    """Only these sorted rows."""
    excluded: Keys = field(default_factory=lambda: np.empty(0, np.uint64))
    """Never these pairs, as sorted keys of a source and a target."""
    keep_known: bool = False

    def excluded_for(self, sources: Longs) -> Links | None:
        if not len(self.excluded):
            return None
        start = np.searchsorted(self.excluded, pair_keys(sources, np.zeros_like(sources)))
        stop = np.searchsorted(self.excluded, pair_keys(sources + 1, np.zeros_like(sources)))
        return sampled(Lists(start, stop, self.excluded.astype(np.uint32)))


class Wave(NamedTuple):
    """Some sources and their lists, each with its best target first. A score below 0 marks an empty place."""

    sources: Longs
    best: Best


class Predictor(ABC):
    runtime: Runtime
    poisson: bool = False
    """Whether scores are bkn's expected counts. If not, they are probabilities."""

    @abstractmethod
    def scores(self, pairs: Longs) -> Doubles:
        """For M x 2 rows."""

    @abstractmethod
    def scorer(self) -> tuple[Callable[[Longs], Doubles], int]:
        """What gives `scores` within a task, and the most pairs that it should be given at once."""

    @abstractmethod
    def best_targets(
        self, side: SideNames, sources: SourceRows, top: int, filters: Filters
    ) -> Iterator[Wave]:
        """For sources of this side, in the order given. Any new rows are numbered after the model's."""

    @abstractmethod
    def most_similar(self, side: SideNames, sources: SourceRows, top: int) -> Iterator[Wave]:
        """The same for other rows of their own side. The scores are similarities."""

    def probabilities(self, pairs: Longs) -> Doubles:
        return chances_of_counts(self.scores(pairs), self.poisson)


def rows_array(rows: SourceRows) -> Longs:
    return np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows


def stage_of_wave(title: str, done: int, count: int, total: int) -> str:
    if count == total:
        return title
    return f"{title} for nodes {done + 1:,} to {done + count:,} of {total:,}"


def dealt_in_turn(
    task: Callable[..., Best],
    job_of: Callable[[Longs], object],
    sources: Longs,
    tasks: int,
    runtime: Runtime,
    stage: str,
) -> Best:
    """Each task gets every so-manyth source, because costly ones lie together."""
    parts = runtime.map(task, [job_of(sources[turn::tasks]) for turn in range(tasks)], stage)
    if tasks == 1:
        return parts[0]

    shape = len(sources), parts[0].row.shape[1]
    best = Best(np.empty(shape), np.empty(shape, np.uint32))
    for turn, part in enumerate(parts):
        best.score[turn::tasks] = part.score
        best.row[turn::tasks] = part.row
    return best
