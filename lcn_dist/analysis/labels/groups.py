"""Nodes grouped by a label."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.analysis.node_names import rows_meant
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.labels import numbers_first
from lcn_dist.ingest.tables import read_labels
from lcn_dist.progress import Note, emit
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.names import Names
from lcn_dist.text import heading_like


@dataclass(frozen=True)
class Groups:
    """`codes` has each node's place in `names`, or -1 if it has no label."""

    title: str
    names: list[str]
    codes: NDArray[np.int32]

    @property
    def sizes(self) -> NDArray[np.intp]:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.names))

    def matrix(self) -> Any:
        """A CSR array of ones, with a row for each node and a column for each group."""
        codes = self.codes[self.codes >= 0]
        parts = np.ones(len(codes), np.int32), codes, offsets_of(self.codes >= 0)
        return sp.csr_array(parts, (len(self.codes), len(self.names)))

    def means(self, values: NDArray[Any]) -> Any:
        """A DataFrame with each group's `nodes` and `mean`."""
        labelled = self.codes >= 0
        table = {
            "nodes": self.sizes,
            "mean": np.bincount(self.codes[labelled], values[labelled]) / self.sizes,
        }
        return pandas.DataFrame(table, pandas.Index(self.names, name=self.title))


def label_column(table: Any, column: str | None, guess: bool = False) -> Any:
    """The labels that are not missing, as a Series.

    `guess` picks a column if none was chosen: `year`, as the paper does, or else the first.
    """
    if column is None and len(table.columns) == 1:
        column = table.columns[0]
    elif column is None and guess:
        column = "year" if "year" in table.columns else table.columns[0]
        emit(Note(f"Showing the label {column}. --column takes any of {', '.join(map(str, table.columns))}."))
    column = column and heading_like(column, list(table.columns))
    if column not in table.columns:
        problem = "No column of labels was chosen" if column is None else f"There is no label {column!r}"
        raise InputError(f"{problem}. Give one of {', '.join(map(str, table.columns))} as the column.")
    return table[column].dropna()


def split_sides(table: Any, names: Names) -> tuple[Any, Any]:
    """For a graph with two sides: the table without its column `side`, and that column or None."""
    if names.has_sides and "side" in table.columns and len(table.columns) > 1:
        return table.drop(columns="side"), table["side"].to_numpy(object)
    return table, None


def read_groups(
    labels: Any, column: str | None, names: Names, storage_options: Mapping[str, Any], *, guess: bool = False
) -> Groups:
    table, sides = _read_table(labels, names, storage_options)
    return _groups(table[label_column(table, column, guess).name], sides, names)


def read_all_groups(labels: Any, names: Names, storage_options: Mapping[str, Any]) -> list[Groups]:
    """For each column that is not blank."""
    table, sides = _read_table(labels, names, storage_options)
    filled = [column for column in table.columns if table[column].notna().any()]
    return [_groups(table[column], sides, names) for column in filled or table.columns]


def _read_table(labels: Any, names: Names, storage_options: Mapping[str, Any]) -> tuple[Any, Any]:
    table = read_labels(labels, None, storage_options, known=names, repeats=names.has_sides)
    return split_sides(table, names)


def _groups(labels: Any, sides: Any, names: Names) -> Groups:
    """`labels` is a column of a table, with its gaps."""
    values = labels.dropna()
    if sides is not None:
        sides = sides[labels.notna().to_numpy()]

    places, rows = rows_meant(names, values.index.to_numpy(), sides)
    if not len(rows):
        raise InputError(
            f"No node of the model has a label {labels.name!r}. Spell each node as it is in the graph."
        )
    if len(strangers := values.index.delete(np.unique(places))):
        warn(f"Ignored {len(strangers):,} labels of nodes that the model lacks, such as {strangers[0]}.")

    values = values.iloc[places].cat.remove_unused_categories()
    if len(repeated := values.index[pandas.Index(rows).duplicated()]):
        raise InputError(f"The labels give the node {repeated[0]} two rows. Keep one for each node and side.")

    ordered = sorted(values.cat.categories, key=numbers_first)
    codes = np.full(len(names), -1, np.int32)
    codes[rows] = values.cat.reorder_categories(ordered).cat.codes
    return Groups(str(labels.name), ordered, codes)
