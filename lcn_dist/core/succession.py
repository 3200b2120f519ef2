"""Which communities of a later partition go on from which of an earlier one."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.kernels.arrays import Longs

NO_COMMUNITY = -1


class Ties(NamedTuple):
    """Pairs of an earlier and a later community, in order."""

    earlier: Longs
    later: Longs
    shared: Longs
    """Their rows in common."""
    flows_into: NDArray[np.bool_]
    """Whether those are most of the earlier one's."""
    is_heir: NDArray[np.bool_]
    """Whether each of the two shares more with the other than with any third."""


def find_ties(before: NDArray[np.integer], after: NDArray[np.integer], earlier_sizes: Longs) -> Ties:
    """`before` and `after` have the communities of the later partition's rows.

    Two communities are tied if most of one is in the other, or if they are each other's best match and have a
    fair part in common. `earlier_sizes` also counts rows that have gone since.
    """
    later_sizes = np.bincount(after[after != NO_COMMUNITY], minlength=1)
    in_both = (before != NO_COMMUNITY) & (after != NO_COMMUNITY)
    ones = np.ones(np.count_nonzero(in_both), np.int32)
    shape = max(len(earlier_sizes), 1), len(later_sizes)
    table = sp.csr_array((ones, (before[in_both], after[in_both])), shape).tocoo()
    earlier, later, shared = (values.astype(np.int64) for values in (table.row, table.col, table.data))

    is_heir = _is_largest(earlier, shared) & _is_largest(later, shared)
    flows_into = 2 * shared > earlier_sizes[earlier]
    comes_from = 2 * shared > later_sizes[later]
    is_fair = shared >= tuning.LEAST_INHERITED * np.maximum(earlier_sizes[earlier], later_sizes[later])

    is_tie = flows_into | comes_from | (is_heir & is_fair)
    return Ties(*(values[is_tie] for values in (earlier, later, shared, flows_into, is_heir)))


def _is_largest(owners: Longs, values: Longs) -> NDArray[np.bool_]:
    """Among its owner's. Of equal values, the first is."""
    order = np.lexsort((-values, owners))
    is_largest = np.empty(len(owners), np.bool_)
    is_largest[order] = np.diff(owners[order], prepend=-1) != 0
    return is_largest
