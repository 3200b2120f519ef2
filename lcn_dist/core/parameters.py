"""Reading p as it is meant: rescaled, in float64, by block or by row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles
from lcn_dist.kernels.queries.partners import Table
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.blocks import by_block, offsets_of
from lcn_dist.storage.generation import Block, Generation


class Rows(NamedTuple):
    """Some rows of p as a SciPy CSR array, and their backgrounds."""

    p: Any
    background: Doubles

    def take(self, rows: NDArray[Any]) -> "Rows":
        return Rows(self.p[rows], self.background[rows])


PairScore = Callable[[NDArray[Any], Rows, Rows], Doubles]
"""From some pairs, and the rows of their first and second ends, to a number or a row for each."""


def rescaled(generation: Generation, block: int, values: Block, scale: Doubles) -> Block:
    """A stored block with its scales applied, to the bit as a sweep applies them."""
    scale = generation.shape.own(scale, block)
    if generation.shape.width is None:
        return ((values[0].reshape(-1, len(scale)) * scale).reshape(-1),)
    lengths, channel, value, background = values
    ceiling = np.float32(generation.ceiling or np.inf)
    value, background = (
        part.astype(np.float32) for part in (value * scale[channel], background * scale[-1:])
    )
    return lengths, channel, np.minimum(value, ceiling), np.minimum(background, ceiling)


@dataclass(frozen=True)
class Parameters:
    """Small enough to travel in a task. `poisson` says that the entries are bkn's rates."""

    generation: Generation
    poisson: bool

    def __getstate__(self) -> dict[str, Any]:
        return {"generation": self.generation, "poisson": self.poisson}

    @property
    def starts(self) -> tuple[int, ...]:
        return self.generation.shape.starts

    @property
    def blocks(self) -> int:
        return self.generation.shape.blocks

    @property
    def channels(self) -> int:
        return self.generation.shape.channels

    def leading(self, blocks: int) -> "Parameters":
        """Only the first blocks, which must include one of the largest."""
        whole = self.generation
        shape = replace(whole.shape, starts=self.starts[: blocks + 1])
        return Parameters(replace(whole, shape=shape, entries=whole.entries[:blocks]), self.poisson)

    @cached_property
    def _scale(self) -> Doubles:
        return self.generation.read_columns()[0]

    def read_values(self, block: int) -> Block:
        """In the stored layout."""
        stop_if_abandoned()
        return rescaled(self.generation, block, self.generation.read_block(block), self._scale)

    def read(self, block: int, chosen: NDArray[Any] | None = None) -> Rows:
        """A block, or with `chosen` those of its rows. Each row's channels are sorted."""
        shape = self.generation.shape.rows(block), self.channels
        if self.generation.shape.width is None:
            p = self.read_values(block)[0].reshape(shape)
            p = sp.csr_array(p if chosen is None else p[chosen])
            return Rows(p, np.zeros(p.shape[0]))
        lengths, channel, value, background = self.read_values(block)
        offsets = offsets_of(lengths)
        p = sp.csr_array(
            (value, channel.view(np.int32), offsets.astype(sp.get_index_dtype(maxval=len(value)))), shape
        )
        if chosen is not None:
            p, background = p[chosen], background[chosen]
        p.sort_indices()
        return Rows(p.astype(np.float64), background.astype(np.float64))

    def read_table(self, block: int) -> Table:
        """A block without the sorting, widening and needless rescaling that `read` does."""
        generation = self.generation
        if generation.shape.width is None:
            return table_of(self.read(block))

        stop_if_abandoned()
        read = generation.read_block if self._is_unscaled else self.read_values
        lengths, channel, value, background = read(block)
        for part in (value, background):
            np.minimum(part, np.float32(generation.ceiling or np.inf), out=part)
        return Table(offsets_of(lengths), channel, value, background.astype(np.float64))

    @cached_property
    def _is_unscaled(self) -> bool:
        return bool((self._scale == 1).all())

    def gather(self, rows: NDArray[Any]) -> Rows:
        """Any rows, in the order given. It reads only the blocks that hold them, one at a time."""
        distinct, position = np.unique(rows, return_inverse=True)
        parts = [
            self.read(b, distinct[where] - self.starts[b]) for b, where in by_block(self.starts, distinct)
        ]
        return stack(parts, self.channels).take(position)

    def probabilities(self, pairs: NDArray[Any], runtime: Runtime, *, expected: bool = False) -> Doubles:
        """The chance of an edge for each of M x 2 pairs of rows; with `expected`, the expected count."""
        return self.score_pairs(partial(self._score, expected=expected), pairs, runtime)

    def pairs_a_task(self, runtime: Runtime) -> int:
        row_bytes = 12 * (self.generation.shape.width or self.channels) + 64
        block_bytes = 3 * row_bytes * int(np.diff(self.starts).max())
        return max((runtime.task_budget - block_bytes) // (8 * row_bytes), 1024)

    def score_pairs(self, score: PairScore, pairs: NDArray[Any], runtime: Runtime) -> Doubles:
        """In batches that fit in memory."""
        size = min(self.pairs_a_task(runtime), max(-(-len(pairs) // runtime.slots), 2**16))
        batches = [pairs[start : start + size] for start in range(0, len(pairs), size)]
        scores = runtime.map(partial(self._score_batch, score), batches, "Scoring pairs")
        return np.concatenate(scores) if scores else np.empty(0)

    def _score_batch(self, score: PairScore, pairs: NDArray[Any]) -> Doubles:
        distinct, position = np.unique(pairs.ravel(), return_inverse=True)
        rows = self.gather(distinct)
        return score(pairs, rows.take(position[0::2]), rows.take(position[1::2]))

    def _score(self, _: NDArray[Any], first: Rows, second: Rows, expected: bool) -> Doubles:
        rate = pair_rates(first, second, self.poisson)
        return expected_counts(rate, self.poisson) if expected else edge_chances(rate)


def table_of(rows: Rows) -> Table:
    p = rows.p
    return Table(p.indptr.astype(np.int64), p.indices.astype(np.uint32), p.data, rows.background)


def stack(parts: list[Rows], channels: int) -> Rows:
    if not parts:
        return Rows(sp.csr_array((0, channels)), np.empty(0))
    return Rows(
        sp.vstack([part.p for part in parts], "csr"), np.concatenate([part.background for part in parts])
    )


def pair_rates(first: Rows, second: Rows, poisson: bool) -> Doubles:
    """-log(chance of no edge), row by row. For bkn that is also the expected count."""
    both = first.p.multiply(second.p).tocsr()
    if not poisson:
        both.data = -np.log1p(-both.data)
    return np.asarray(both.sum(axis=1) - np.log1p(-first.background * second.background))


def edge_chances(rates: Doubles) -> Doubles:
    return -np.expm1(-rates)


def expected_counts(rates: Doubles, poisson: bool) -> Doubles:
    """The mean number of edges. Unless edges have counts, that is the chance of one."""
    return rates if poisson else edge_chances(rates)


def chances_of_counts(counts: Doubles, poisson: bool) -> Doubles:
    """The chance of an edge, from `expected_counts`."""
    return edge_chances(counts) if poisson else counts
