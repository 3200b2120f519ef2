"""From a table of labels to the nodes that stand for its values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lcn_dist.errors import InputError, warn
from lcn_dist.ingest.tables import read_labels
from lcn_dist.kernels.arrays import Longs
from lcn_dist.runtime.base import packed_ranges
from lcn_dist.storage.blocks import ROW_COST, block_cost
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.labels import Codes, LabelLayout
from lcn_dist.text import heading_like

_MOST_BLOCKS = 2**15
"""As many as exact column sums have room for."""
_COSTLY_PAIRS = 10**7
_COSTLY_RATIO = 10
"""Unknown pairs, in all and for each of the graph's edges, from which sweeps are noticeably slower."""

FEWER_VALUES = "choose --label-columns with fewer values or fewer gaps"


@dataclass(frozen=True)
class Labels:
    """`codes` has one row for each column of labels, and one column for each of the graph's nodes."""

    layout: LabelLayout
    values: list[list[str]]
    codes: Codes


@dataclass(frozen=True)
class LabelSource:
    table: Any
    columns: str | Sequence[str] | None
    storage_options: Mapping[str, Any] | None = field(repr=False)

    def read(self, graph: GraphStore) -> Labels:
        table = read_labels(self.table, None, self.storage_options, known=graph.names)
        table = table[self._chosen(list(table.columns))].dropna(how="all")
        rows = graph.names.find(table.index.to_numpy())
        strangers = table.index[rows < 0]
        table = table[rows >= 0]
        rows = rows[rows >= 0]

        values = []
        codes = np.full((len(table.columns), graph.nodes), -1, np.int32)
        for index, column in enumerate(table.columns):
            labels = table[column].cat.remove_unused_categories()
            if not len(labels.cat.categories):
                raise InputError(
                    f"No node of the graph has a label {column!r}. Spell each node as it is in the graph."
                )
            values.append(sorted(labels.cat.categories, key=numbers_first))
            codes[index, rows] = labels.cat.reorder_categories(values[-1]).cat.codes

        if len(strangers):
            warn(f"Ignored {len(strangers):,} labelled nodes that the graph lacks, such as {strangers[0]}.")
        return Labels(_layout(graph, tuple(table.columns), codes), values, codes)

    def _chosen(self, present: list[str]) -> list[str]:
        """In the table's order, so that the order of asking changes nothing."""
        if self.columns is None and len(present) == 1:
            return present

        wanted = self.columns or []
        if isinstance(wanted, str):
            wanted = [wanted] if wanted in present else wanted.split(",")

        wanted = [heading_like(name, present) for name in wanted]
        absent = [name for name in wanted if name not in present]
        if absent or not wanted:
            problem = f"There is no label {absent[0]!r}" if absent else "No column of labels was chosen"
            raise InputError(f"{problem}. Give --label-columns one or more of {', '.join(present)}.")
        return [name for name in present if name in wanted]


def numbers_first(label: str) -> tuple[float, str]:
    """A key that sorts 9 before 10, and both before text."""
    try:
        number = float(label)
    except ValueError:
        return math.inf, label
    if not math.isfinite(number):
        return math.inf, label
    return number, label


def _layout(graph: GraphStore, columns: tuple[str, ...], codes: Codes) -> LabelLayout:
    degrees = [np.bincount(column[column >= 0]) for column in codes]
    sizes = [len(each) for each in degrees]

    # By column and block. A node without a label has an unknown pair with every value of that column.
    gaps = np.array([np.add.reduceat(column < 0, graph.starts[:-1], dtype=np.int64) for column in codes])
    missing = gaps.sum(axis=1)
    to_labels = len(columns) * np.diff(graph.starts) + (np.array(sizes) - 1) @ gaps
    from_labels = np.concatenate([each + count for each, count in zip(degrees, missing, strict=True)])

    blocks = _label_blocks(graph, from_labels)
    layout = LabelLayout(
        columns,
        tuple(sizes),
        tuple(missing.tolist()),
        graph.blocks,
        (*graph.starts, *(graph.nodes + block.stop for block in blocks)),
        (*to_labels.tolist(), *(int(from_labels[block.start : block.stop].sum()) for block in blocks)),
    )

    if len(layout.links) > _MOST_BLOCKS:
        raise InputError(f"{describe_cost(layout)}, which is too many to fit: {FEWER_VALUES}.")
    if layout.unknown_pairs > max(_COSTLY_PAIRS, _COSTLY_RATIO * graph.edges):
        warn(f"{describe_cost(layout)}, and each sweep visits them all. To save time, {FEWER_VALUES}.")
    return layout


def _label_blocks(graph: GraphStore, links: Longs) -> list[range]:
    """Of the label nodes, given each one's links."""
    full = block_cost(graph.nodes + len(links), graph.edges + int(links.sum()))
    spans = packed_ranges((links + ROW_COST).tolist(), full)

    # No more rows than the graph's largest block, so that p's arrays have the same shape without them.
    most = int(np.diff(graph.starts).max())
    return [span[start : start + most] for span in spans for start in range(0, len(span), most)]


def describe_cost(layout: LabelLayout) -> str:
    return f"The labels add {sum(layout.sizes):,} nodes and {layout.unknown_pairs:,} unknown pairs"
