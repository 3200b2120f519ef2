"""What a simulation draws from, in pieces that tasks can take: p by rows to keep, and by channels to draw."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcn_dist.ingest.pipeline.build import EdgePart
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Indices, Longs, Singles
from lcn_dist.kernels.drawing import draw_meetings
from lcn_dist.storage.generation import Block, Shape
from lcn_dist.storage.graph import GraphKind

# Purposes of random numbers. They differ from a fit's, which often has the same seed.
MEETINGS, SHUFFLES, SIZES, SETTING, NOISE, RETURNS = range(100, 106)
SHUFFLE_ROUNDS = 7

PART_MEMBERS = 2**17
_BATCH_EDGES = 2**16


@dataclass(frozen=True)
class Blueprint:
    """`blocks` give p's rows as `shape` cuts them. `recipe` tells this blueprint from all others.

    `meetings` is the expected number of pairs drawn, and `part_bytes` the memory of the largest part.
    """

    shape: Shape
    blocks: list[Callable[[], Block]]
    parts: list[EdgePart]
    meetings: float
    part_bytes: int
    recipe: dict[str, Any]
    kind: GraphKind = "undirected"

    @property
    def nodes(self) -> int | tuple[int, int]:
        """As `build_graph` takes them. A two-mode graph's second side is the later half of the rows."""
        rows = self.shape.starts[-1]
        return {"undirected": rows, "directed": rows // 2}.get(self.kind, (rows // 2, rows - rows // 2))


def row_shape(nodes: int, channels: int, width: int) -> Shape:
    step = max(2**19 // width, nodes // 4096, 1)
    return Shape((*range(0, nodes, step), nodes), channels, width)


def meetings(
    seed: int, first_channel: int, offsets: Longs, members: Indices, values: Singles
) -> Iterator[Indices]:
    """Batches of the pairs that meet in consecutive channels, whose members come in order of falling p."""
    salts = hashing.hashed(seed, MEETINGS, first_channel + np.arange(len(offsets) - 1))
    cursor = np.array([0, 0, 1, 0], np.int64)
    while cursor[0] < len(salts):
        pairs = np.empty((_BATCH_EDGES, 2), np.uint32)
        yield pairs[: draw_meetings(offsets, members, values, salts, cursor, pairs)]
