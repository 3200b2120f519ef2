"""The graph of communities: how many edges join the parts of a partition."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcn_dist.analysis.communities.hard import Labels
from lcn_dist.analysis.communities.overlaps import NONE, add_up
from lcn_dist.analysis.statistics.blockwise import in_waves
from lcn_dist.kernels.arrays import Longs
from lcn_dist.runtime.base import Runtime, packed_ranges
from lcn_dist.storage.graph import GraphStore

_LINK_BYTES = 96
"""With the copies that adding sparse arrays and ranking them make."""
_STEP_ENDS = 2**17
_STAGE = "Counting the edges between communities"


class EdgeCounts(NamedTuple):
    """Of each community."""

    inside: Longs
    leaving: Longs
    """In either direction."""


class CommunityLinks(NamedTuple):
    source: Longs
    target: Longs
    edges: Longs


class CommunityGraph:
    """Edges count once, whatever their counts. It reads the graph once to begin with."""

    def __init__(self, labels: Labels, communities: int, graph: GraphStore, runtime: Runtime) -> None:
        self._labels = labels
        self._communities = communities
        self._graph = graph
        self._runtime = runtime

        ends_inside = np.zeros(communities + 1, np.int64)
        ends_leaving = np.zeros(communities + 1, np.int64)
        for sources, targets in self._ends(range(graph.blocks)):
            np.add.at(ends_inside, sources[sources == targets], 1)
            np.add.at(ends_leaving, sources[sources != targets], 1)
        self.counts = EdgeCounts(ends_inside[:-1] // 2, ends_leaving[:-1])

    def links(self, directed: bool) -> Iterator[CommunityLinks]:
        """For as many sources at a time as memory allows. An undirected link comes from both ends."""
        blocks = self._graph.names.sides[0].blocks if directed else range(self._graph.blocks)
        most = np.minimum(self.counts.leaving, self._communities)

        for span in packed_ranges((_LINK_BYTES * most).tolist(), self._runtime.budget / 2):
            total = add_up(self._tally(span, *ends) for ends in self._ends(blocks)).tocoo()
            yield CommunityLinks(
                total.row.astype(np.int64) + span.start, total.col.astype(np.int64), total.data
            )

    def _tally(self, span: range, sources: Labels, targets: Labels) -> sp.csr_array:
        is_wanted = (sources >= span.start) & (sources < span.stop) & (targets != sources) & (targets != NONE)
        places = sources[is_wanted] - span.start, targets[is_wanted]
        return sp.csr_array((np.ones(len(places[0]), np.int64), places), (len(span), self._communities))

    def _ends(self, blocks: range) -> Iterator[tuple[Labels, Labels]]:
        """The communities at the two ends of each entry in the neighbour lists."""
        starts = self._graph.starts
        lists = in_waves(self._runtime, self._graph.read_neighbours, blocks, _STAGE)
        for block, (offsets, neighbours) in zip(blocks, lists, strict=True):
            sources = np.repeat(self._labels[starts[block] : starts[block + 1]], np.diff(offsets))
            for first in range(0, max(len(sources), 1), _STEP_ENDS):
                step = slice(first, first + _STEP_ENDS)
                yield sources[step], self._labels[neighbours[step]]
