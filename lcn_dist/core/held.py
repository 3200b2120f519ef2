"""A run's graph, p and names, held in memory behind the interfaces of their stores."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Doubles, Links
from lcn_dist.storage.blocks import joined_blocks
from lcn_dist.storage.generation import Block, Generation
from lcn_dist.storage.names import Names


def _fields_of(stored: Any) -> dict[str, Any]:
    return {each.name: getattr(stored, each.name) for each in fields(stored)}


@dataclass(frozen=True, kw_only=True)
class HeldGraph(TrainingGraph):
    """Only its edges, degrees and seen pairs come from memory."""

    whole: Links = field(compare=False, repr=False)
    seen: Links = field(compare=False, repr=False)

    @classmethod
    def of(cls, graph: TrainingGraph) -> "HeldGraph":
        graph.graph.names  # noqa: B018  The store keeps them once they are opened.
        whole = joined_blocks(graph.starts, graph.read_edges, sum(graph.graph.lengths))
        seen = joined_blocks(graph.starts, graph.read_seen, sum(graph.graph.seen_lengths))
        return cls(**_fields_of(graph), whole=whole, seen=seen)

    def read_edges(self, block: int) -> Links:
        return self._block_of(self.whole, block)

    def read_seen(self, block: int) -> Links:
        return self._block_of(self.seen, block)

    def _block_of(self, lists: Links, block: int) -> Links:
        offsets = lists[0][self.starts[block] : self.starts[block + 1] + 1]
        return offsets - offsets[0], lists[1][offsets[0] : offsets[-1]]

    def read_degrees(self, block: int) -> NDArray[Any]:
        return np.diff(self.whole[0][self.starts[block] : self.starts[block + 1] + 1])


@dataclass(frozen=True, kw_only=True)
class _HeldGeneration(Generation):
    blocks: list[Block] = field(compare=False, repr=False)
    columns: tuple[Doubles, Doubles] = field(compare=False, repr=False)

    def read_block(self, block: int, room: Block | None = None) -> Block:
        return self.blocks[block]

    def read_columns(self, *, single: bool = False) -> tuple[Doubles, Doubles]:
        return self.columns


def held_parameters(parameters: Parameters) -> Parameters:
    stored = parameters.generation
    blocks = [stored.read_block(block) for block in range(parameters.blocks)]
    generation = _HeldGeneration(**_fields_of(stored), blocks=blocks, columns=stored.read_columns())
    return Parameters(generation, parameters.poisson)


@dataclass(frozen=True, kw_only=True)
class HeldNames(Names):
    by_side: list[NDArray[Any]] = field(compare=False, repr=False)

    @classmethod
    def of(cls, names: Names) -> "HeldNames":
        return cls(**_fields_of(names), by_side=[side.read_all() for side in names.sides])

    def read(self, block: int) -> NDArray[Any]:
        side = self.sides[self.starts[block] >= self.sides[0].rows.stop]
        first = self.starts[block] - side.rows.start
        return self.by_side[side.number][first : first + self.starts[block + 1] - self.starts[block]]

    def read_rows(self, block: int, rows: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self.read(block)[rows])
