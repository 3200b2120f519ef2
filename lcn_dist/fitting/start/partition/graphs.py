"""The graphs whose nodes move: the run's own, and the coarse graphs in which each part is one node."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Indices
from lcn_dist.kernels.search.arrays import Nodes
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import offsets_of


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


def coarse_block(
    volumes: NDArray[Any], weights: NDArray[Any], lengths: Indices, neighbours: Indices
) -> Indices:
    """As one array of words. An edge's weight is the sum of those of the run's edges within it."""
    return np.concatenate([array.view(np.uint32) for array in (volumes, weights, lengths, neighbours)])


@dataclass(frozen=True, eq=False)
class SearchGraph:
    """Either kind of graph, as blocks. `starts` has their first nodes, and `links` their numbers of links."""

    starts: tuple[int, ...]
    links: tuple[int, ...]
    source: TrainingGraph | BlockArray | tuple[Indices, ...]
    """The blocks of a coarse graph are in the store, or in memory."""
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

    @property
    def weight_words(self) -> int:
        return np.dtype(self.weight_type).itemsize // 4

    def block_words(self, nodes: int, links: int) -> int:
        """Of a coarse block."""
        return (1 + self.weight_words) * (nodes + links)

    def read(self, block: int) -> Nodes:
        first = self.starts[block]
        if isinstance(self.source, TrainingGraph):
            links = self.source.read(block)
            weights = links.weights.astype(self.weight_type, copy=False)
            return Nodes.of(first, *links.edges, weights, links.weight_sums.astype(self.weight_type))

        nodes = self.starts[block + 1] - first
        if isinstance(self.source, BlockArray):
            words = self.source.read(block, self.block_words(nodes, self.links[block]))
        else:
            words = self.source[block]

        sizes = [self.weight_words * nodes, self.weight_words * self.links[block], nodes]
        volumes, weights, lengths, neighbours = np.split(words, np.cumsum(sizes))
        weight_type = self.weight_type
        return Nodes.of(
            first, offsets_of(lengths), neighbours, weights.view(weight_type), volumes.view(weight_type)
        )

    def remove(self) -> None:
        """Free a coarse graph's disk."""
        if isinstance(self.source, BlockArray):
            self.source.location.remove()
