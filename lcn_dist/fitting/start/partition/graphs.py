"""The graphs whose nodes move: the run's own, and the coarse graphs in which each part is one node."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.map_equation import Nodes
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.spilled_array import SpilledArray


class CoarseBlock(NamedTuple):
    """Some nodes of a coarse graph. An edge's weight is the number of the run's edges that it stands for."""

    lengths: SpilledArray
    neighbours: SpilledArray
    weights: SpilledArray
    volumes: SpilledArray


@dataclass(frozen=True)
class SearchGraph:
    """Either kind of graph, as blocks. `starts` has their first nodes, and `links` their numbers of links."""

    starts: tuple[int, ...]
    links: tuple[int, ...]
    source: TrainingGraph | tuple[CoarseBlock, ...]
    weight_type: type[np.integer[Any]]
    """Wide enough for the volume of the whole graph."""

    @classmethod
    def of(cls, training: TrainingGraph) -> "SearchGraph":
        weight_type = np.uint32 if 2 * training.edges < 2**32 else np.int64
        return cls(training.starts, training.links, training, weight_type)

    @property
    def nodes(self) -> int:
        return self.starts[-1]

    def read(self, block: int) -> Nodes:
        first = self.starts[block]
        if isinstance(self.source, TrainingGraph):
            links = self.source.read(block)
            no_weights = np.empty(0, self.weight_type)
            return Nodes(first, *links.edges, no_weights, links.degrees)

        lengths, neighbours, weights, volumes = (array.read() for array in self.source[block])
        return Nodes(first, offsets_of(lengths), neighbours, weights, volumes)
