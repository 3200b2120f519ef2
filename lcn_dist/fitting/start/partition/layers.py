"""The graphs whose nodes move: the run's own, and those in which each part has become one node."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.map_equation import Nodes
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.parcel import Parcel


class MergedBlock(NamedTuple):
    lengths: Parcel
    neighbours: Parcel
    weights: Parcel
    volumes: Parcel


@dataclass(frozen=True)
class Layer:
    starts: tuple[int, ...]
    links: tuple[int, ...]
    source: TrainingGraph | tuple[MergedBlock, ...]
    counter: type[np.integer[Any]]
    """Wide enough for the volume of the whole graph."""

    @classmethod
    def of(cls, training: TrainingGraph) -> "Layer":
        counter = np.uint32 if 2 * training.edges < 2**32 else np.int64
        return cls(training.starts, training.links, training, counter)

    @property
    def nodes(self) -> int:
        return self.starts[-1]

    def read(self, block: int) -> Nodes:
        if isinstance(self.source, TrainingGraph):
            links = self.source.read(block)
            return Nodes(self.starts[block], *links.edges, np.empty(0, self.counter), links.degrees)
        lengths, neighbours, weights, volumes = (parcel.read() for parcel in self.source[block])
        return Nodes(self.starts[block], offsets_of(lengths), neighbours, weights, volumes)


def renumbered(labels: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """The same parts in the same order, numbered without gaps."""
    used = np.zeros(len(labels), np.bool_)
    used[labels] = True
    return np.asarray((np.cumsum(used, dtype=np.uint32) - np.uint32(1))[labels])
