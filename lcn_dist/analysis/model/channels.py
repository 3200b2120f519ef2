"""What a model says about its channels."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis import blockwise, pairwise
from lcn_dist.analysis.model.stored import StoredModel
from lcn_dist.fitting.settings import whole
from lcn_dist.fitting.training import TrainingGraph
from lcn_dist.runtime.placement import Placement
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.location import Location, PathLike

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class ChannelMethods(StoredModel):
    def channel_sizes(self, **placement: Unpack[Placement]) -> NDArray[np.float64]:
        """The sum of each column of p."""
        with self._runtime(placement) as runtime:
            return blockwise.channel_sizes(self._parameters, runtime)

    def expected_connections(self, **placement: Unpack[Placement]) -> Any:
        """Theta summed over each node's known edges: an N x K SciPy CSR array. It needs the graph."""
        graph = self._run.open_graph()
        training = TrainingGraph(graph, self._run.pairs("unknown"), graph.has_counts and self.method == "bkn")
        with self._runtime(placement) as runtime:
            runtime.require_visible(graph.location / METADATA)
            return pairwise.expected_connections(self._parameters, training, runtime)

    def zero_share(self, **placement: Unpack[Placement]) -> float:
        """The share of p's entries that are exactly zero."""
        with self._runtime(placement) as runtime:
            return blockwise.zero_share(self._parameters, runtime)

    def channels_used(self, *, threshold: float = 0.01, **placement: Unpack[Placement]) -> NDArray[np.int32]:
        """How many of each node's entries are above the threshold."""
        with self._runtime(placement) as runtime:
            return blockwise.channels_used(self._parameters, runtime, threshold)

    def channels_used_by(
        self,
        labels: Any,
        column: str | None = None,
        *,
        threshold: float = 0.01,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame":
        """One row for each label, with its `nodes` and their `mean` number of channels used.

        `labels` is a table in a file, a Facebook100 .mat file, a dict, a Series or a DataFrame. `column`
        chooses among several kinds of label.
        """
        from lcn_dist.analysis.groups import read_groups

        groups = read_groups(labels, column, self._run.names, self._run.location.options)
        return groups.means(self.channels_used(threshold=threshold, **placement))

    def heatmap(
        self,
        labels: Any,
        column: str | None = None,
        *,
        out: PathLike | None = None,
        channels: int = 256,
        **placement: Unpack[Placement],
    ) -> "Figure":
        """p with its nodes in order of a label, for the `channels` that best tell the labels apart.

        `labels` and `column` are as in `channels_used_by`. `out` also saves it, as .png, .svg or .pdf.
        """
        from lcn_dist.analysis.figures import save_figure
        from lcn_dist.analysis.groups import read_groups
        from lcn_dist.analysis.heatmap import heatmap

        options = self._run.location.options
        groups = read_groups(labels, column, self._run.names, options)
        with self._runtime(placement) as runtime:
            figure = heatmap(self._parameters, runtime, groups, whole("channels", channels, 1))
        if out is not None:
            save_figure(figure, Location.of(out, options))
        return figure
