"""The graphs whose nodes move: the run's own, and the coarse graphs in which each part is one node."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.map_equation import Nodes
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.spilled_array import SpilledArray


class Units(NamedTuple):
    """What some edges weigh in the search's whole numbers."""

    full_edge: int = 1
    mean_edge: float = 1.0
    observation: float = 1.0
    """Weights that add up to this are as much evidence as one edge without a weight."""

    @classmethod
    def of(cls, training: TrainingGraph) -> "Units":
        if training.weighing is None:
            return cls()
        full = training.full_weight
        return cls(full, full * training.weighing.mean_intensity, full * training.weighing.dispersion)


class CoarseBlock(NamedTuple):
    """Some nodes of a coarse graph. An edge's weight is the sum of those of the run's edges within it."""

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
    units: Units

    @classmethod
    def of(cls, training: TrainingGraph) -> "SearchGraph":
        weight_type = np.uint32 if 2 * training.edges * training.full_weight < 2**32 else np.int64
        return cls(training.starts, training.links, training, weight_type, Units.of(training))

    @property
    def nodes(self) -> int:
        return self.starts[-1]

    def read(self, block: int) -> Nodes:
        first = self.starts[block]
        if isinstance(self.source, TrainingGraph):
            links = self.source.read(block)
            weights = links.weights.astype(self.weight_type, copy=False)
            return Nodes(first, *links.edges, weights, links.weight_sums)

        lengths, neighbours, weights, volumes = (array.read() for array in self.source[block])
        return Nodes(first, offsets_of(lengths), neighbours, weights, volumes)
