"""Rows for nodes that the model lacks. They are numbered after the model's own."""

from typing import NamedTuple

import numpy as np

from lcn_dist.core.parameters import Rows
from lcn_dist.kernels.arrays import Indices, Links, Longs
from lcn_dist.storage.names import Names


class NewRows(NamedTuple):
    """The first side's come first. A new node of a directed graph has a row on each side."""

    edges: Links
    """Each one's sorted edges, which all lead to rows of the model."""
    rows: Rows
    marks: Indices
    """Of those edges, if the model's have any."""

    @property
    def size(self) -> int:
        return len(self.rows.background)


def itself(names: Names, new: NewRows | None, rows: Longs) -> Longs:
    """As `Names.itself`, for the model's rows and the new ones alike."""
    known = names.itself(rows)
    if new is None or not names.directed:
        return known
    first = len(names)
    return np.where(rows < first, known, first + (rows - first + new.size // 2) % new.size)
