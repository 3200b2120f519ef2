"""From rows back to the users' names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.storage.blocks import by_block
from lcn_dist.storage.names import Names


def names_at(names: Names, rows: NDArray[Any]) -> NDArray[Any]:
    """It reads only the blocks that hold these rows, one at a time."""
    found = np.empty(len(rows), object if names.is_text else np.int64)
    for block, where in by_block(names.starts, rows):
        found[where] = names.read(block)[rows[where] - names.starts[block]]
    return found


def first_of_each(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Without repeats, in the order given."""
    return rows[np.sort(np.unique(rows, return_index=True)[1])]
