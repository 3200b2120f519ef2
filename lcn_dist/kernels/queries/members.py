"""The default rule for membership."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.kernels.arrays import Doubles, Links
from lcn_dist.kernels.formulas import is_membership
from lcn_dist.kernels.jit import kernel
from lcn_dist.tuning import MORE_THAN_TWO_EDGES

_MORE_THAN_AN_EDGE = 1.5


@kernel
def choose_members(
    channels: Links, connections: Doubles, degrees: Doubles, shares: Doubles, kept: NDArray[np.bool_]
) -> None:
    """A node joins its best channel if that explains more than one edge, or a third of very few. It joins
    others only on evidence that neither chance nor a couple of stray edges would give."""
    for row in range(len(degrees)):
        start, stop, degree = channels[0][row], channels[0][row + 1], degrees[row]
        best = start
        for entry in range(start, stop):
            best = entry if connections[entry] > connections[best] else best
        for entry in range(start, stop):
            found, share = connections[entry], shares[channels[1][entry]]
            if entry == best:
                kept[entry] = found > min(_MORE_THAN_AN_EDGE, degree / 3)
            else:
                kept[entry] = found > MORE_THAN_TWO_EDGES and is_membership(
                    found, connections[best], degree, share
                )


@kernel
def look_up(wanted: Links, channels: Links, values: NDArray[Any], out: Doubles) -> None:
    """Each row's values in its wanted channels, or 0. A row has few of either, in any order."""
    for row in range(len(wanted[0]) - 1):
        for place in range(wanted[0][row], wanted[0][row + 1]):
            found = 0.0
            for entry in range(channels[0][row], channels[0][row + 1]):
                found = values[entry] if channels[1][entry] == wanted[1][place] else found
            out[place] = found
