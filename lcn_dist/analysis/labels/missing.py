"""The likeliest values of the labels that a fit was not given."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.tables import Batch
from lcn_dist.core.parameters import Parameters, Rows, pair_rates
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.runtime.base import Runtime, packed_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.labels import LabelStore
from lcn_dist.storage.names import Names

COLUMNS = ("node", "column", "label", "probability")
_RESULT_BYTES, _PAIR_BYTES, _ENTRY_BYTES = 256, 128, 64
_MOST_STEP_BYTES = 2**26
_CERTAIN_RATE = 600.0
"""Keeps the odds of a link finite."""

_Ranked = tuple[NDArray[np.generic], Longs, Doubles]
"""Nodes, the places of their likeliest values, and the chances of those."""


def missing_labels(
    parameters: Parameters, labels: LabelStore, names: Names, runtime: Runtime, top: int
) -> Iterator[Batch]:
    """By column, then by node, and the likeliest first. `parameters` includes the label nodes."""
    layout = labels.layout
    blocks = range(layout.graph_blocks, parameters.blocks)
    members = np.concatenate([labels.read_degrees(block) for block in blocks])
    for column, values in enumerate(labels.read_values()):
        if not layout.missing[column]:
            continue
        rows, texts = np.asarray(layout.rows(column)), np.array(values, object)
        ranker = _Ranker(
            parameters,
            labels,
            names,
            column,
            members[rows - layout.graph_nodes],
            min(top, len(rows)),
            min(runtime.task_budget // 4, _MOST_STEP_BYTES),
        )
        sizes = _RESULT_BYTES * ranker.top * np.diff(names.starts)
        for wave in packed_ranges(sizes.tolist(), runtime.budget / 2):
            shares = packed_ranges([1] * names.blocks, -(-len(wave) // runtime.slots), wave)
            for part in runtime.map(ranker.rank, shares, "Predicting labels"):
                for nodes, places, chances in part:
                    yield nodes, np.full(len(nodes), layout.columns[column], object), texts[places], chances


@dataclass(frozen=True)
class _Ranker:
    """`members` counts the nodes that are known to have each of the column's values."""

    parameters: Parameters
    labels: LabelStore
    names: Names
    column: int
    members: NDArray[np.uint32]
    top: int
    step_bytes: int

    def rank(self, blocks: range) -> list[_Ranked]:
        values = self.parameters.gather(np.asarray(self.labels.layout.rows(self.column)))
        return [ranked for block in blocks for ranked in self._rank_block(values, block)]

    def _rank_block(self, values: Rows, block: int) -> Iterator[_Ranked]:
        rows = np.flatnonzero(self.labels.read_codes(block)[self.column] < 0)
        if not len(rows):
            return
        nodes, own = self.names.read_as_given(block)[rows], self.parameters.read(block, rows)
        entries = int(np.diff(own.p.indptr).max()) * len(self.members) + values.p.nnz
        step = max(self.step_bytes // (_PAIR_BYTES * len(self.members) + _ENTRY_BYTES * entries), 1)
        for start in range(0, len(rows), step):
            stop_if_abandoned()
            some = np.arange(start, min(start + step, len(rows)))
            chances = self._chances(own.take(some), values)
            places = np.argsort(-chances, axis=1, kind="stable")[:, : self.top]
            yield (
                np.repeat(nodes[some], self.top),
                places.ravel(),
                np.take_along_axis(chances, places, 1).ravel(),
            )

    def _chances(self, own: Rows, values: Rows) -> Doubles:
        """Of each value, given that a node has exactly one."""
        first, second = np.indices((len(own.background), len(self.members))).reshape(2, -1)
        rates = pair_rates(own.take(first), values.take(second), self.parameters.poisson)
        odds = rates if self.parameters.poisson else np.expm1(np.minimum(rates, _CERTAIN_RATE))
        odds = odds.reshape(-1, len(self.members))
        odds[~odds.any(axis=1)] = self.members  # The model knows nothing of these nodes.
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))
