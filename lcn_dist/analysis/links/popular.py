"""Lists for sources that the model does not know: the targets that have most edges."""

import numpy as np

from lcn_dist.analysis.links.predictor import Filters, Wave
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.queries.partners import NO_ROW, Best
from lcn_dist.ranker.lists import are_listed, lengths_of, lists_of, no_lists
from lcn_dist.storage.names import SideNames


class PopularLists:
    """A target's score is the share of the sources' side that has an edge with it."""

    def __init__(
        self, graph: TrainingGraph, side: SideNames, strangers: Longs, top: int, filters: Filters
    ) -> None:
        excluded = filters.excluded_for(strangers)
        most_excluded = int(np.diff(excluded[0]).max()) if excluded else 0
        self._rows, degrees = _most_linked(graph, side.facing, filters.targets, top + most_excluded)
        self._shares = degrees / (len(side) - (side.whole.kind != "two_mode"))
        self._top = top
        self._filters = filters

    def wave(self, strangers: Longs) -> Wave:
        shape = len(strangers), self._top
        best = Best(np.full(shape, -1.0), np.full(shape, NO_ROW, np.uint32))
        excluded = self._filters.excluded_for(strangers)
        lists = lists_of(excluded) if excluded else no_lists(len(strangers))

        for number, length in enumerate(lengths_of(lists).tolist()):
            rows = self._rows[: self._top + length]
            places = np.flatnonzero(~are_listed(lists, np.full(len(rows), number), rows))[: self._top]
            best.row[number, : len(places)] = rows[places]
            best.score[number, : len(places)] = self._shares[places]
        return Wave(strangers, best)


def _most_linked(
    graph: TrainingGraph, side: SideNames, chosen: Longs | None, count: int
) -> tuple[Longs, Longs]:
    """Rows by falling degree and then in order, and their degrees."""
    keys = np.empty(0, np.int64)
    for block in side.blocks:
        first = graph.starts[block]
        stop = graph.starts[block + 1]
        rows = (
            np.arange(first, stop)
            if chosen is None
            else chosen[slice(*np.searchsorted(chosen, [first, stop]))]
        )
        degrees = graph.read_degrees(block)[rows - first].astype(np.int64)
        keys = np.concatenate([keys, -degrees << 32 | rows])
        if len(keys) > count:
            keys = np.partition(keys, count)[:count]
    keys.sort()
    return keys & 0xFFFFFFFF, -(keys >> 32)
