"""What a model says about pairs of nodes."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis import blockwise, pairwise
from lcn_dist.analysis.model.stored import StoredModel
from lcn_dist.errors import InputError
from lcn_dist.runtime.placement import Placement

if TYPE_CHECKING:
    pass


class LinkMethods(StoredModel):
    def predict(
        self, sources: Any, targets: Any, *, expected_count: bool = False, **placement: Unpack[Placement]
    ) -> NDArray[np.float64]:
        """The chance of an edge between each source and its target, given by name.

        `expected_count` gives the mean number of edges, which differs from that only for `bkn`.
        """
        with self._runtime(placement) as runtime:
            return self._parameters.probabilities(
                self._pairs(sources, targets), runtime, expected=expected_count
            )

    def theta(self, sources: Any, targets: Any, **placement: Unpack[Placement]) -> Any:
        """For each pair, the chance that it met in each channel, given an edge: an M x K SciPy CSR array.

        For `bkn` it is each channel's share of the expected count.
        """
        with self._runtime(placement) as runtime:
            return blockwise.theta(self._parameters, runtime, self._pairs(sources, targets))

    def expected_degree(self, nodes: Any = None, **placement: Unpack[Placement]) -> NDArray[np.float64]:
        """For each node, or for those named, its chances of an edge summed over all other nodes.

        The time follows the number of pairs that share a channel.
        """
        rows = None if nodes is None else self._run.names.rows_of(nodes)
        with self._runtime(placement) as runtime:
            return pairwise.expected_degree(self._parameters, runtime, rows)

    def _pairs(self, sources: Any, targets: Any) -> NDArray[np.int64]:
        first, second = self._run.names.rows_of(sources), self._run.names.rows_of(targets)
        if len(first) != len(second):
            raise InputError(
                f"There are {len(first):,} sources and {len(second):,} targets. Give one of each a pair."
            )
        return np.column_stack([first, second])
