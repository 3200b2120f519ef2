"""What a model says about its channels."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.communities import listing
from lcn_dist.analysis.communities.members import MIN_CONNECTIONS, Memberships, find_memberships
from lcn_dist.analysis.communities.overlaps import best_match_f1
from lcn_dist.analysis.statistics import blockwise, pairwise
from lcn_dist.analysis.tables import check_writable
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.settings import whole
from lcn_dist.model.stored import StoredModel
from lcn_dist.runtime.placement import Placement
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.location import Location, PathLike

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class ChannelMethods(StoredModel):
    def communities(
        self, *, min_connections: float = MIN_CONNECTIONS, **placement: Unpack[Placement]
    ) -> "pandas.DataFrame":
        """Overlapping memberships: `node`, `channel`, `p` and `connections`. It needs the graph.

        A node belongs to each channel through which it has `min_connections` expected connections or more.
        A node in no channel has one row, with the channel -1.
        """
        import pandas

        with self._memberships(self._known_edges(), min_connections, placement) as memberships:
            columns = map(
                np.concatenate, zip(*listing.membership_rows(memberships, self._run.names), strict=True)
            )
            return pandas.DataFrame(dict(zip(listing.MEMBERSHIP_COLUMNS, columns, strict=True)))

    def channel_table(
        self, *, min_connections: float = MIN_CONNECTIONS, **placement: Unpack[Placement]
    ) -> "pandas.DataFrame":
        """Each `channel`: its `size`, `members`, `conductance`, `empty`, `duplicate` and `duplicate_of`."""
        import pandas

        training = self._known_edges()
        with self._memberships(training, min_connections, placement) as memberships:
            return pandas.DataFrame(listing.channel_columns(memberships, training))

    def score_communities(
        self,
        truth: Any,
        column: str | None = None,
        *,
        min_connections: float = MIN_CONNECTIONS,
        **placement: Unpack[Placement],
    ) -> dict[str, Any]:
        """The mean best F1 of the known communities, `truth_f1`, and of the channels, `channel_f1`.

        `truth` is a file with one community a line, a list of sets of nodes, or labels and their `column`
        as in `channels_used_by`.
        """
        known = self._truth(truth, column)
        with self._memberships(self._known_edges(), min_connections, placement) as memberships:
            return memberships.summary() | best_match_f1(memberships, known)

    def write_communities(
        self,
        out: PathLike | None = None,
        *,
        format: str | None = None,
        table: bool = False,
        truth: Any = None,
        column: str | None = None,
        min_connections: float = MIN_CONNECTIONS,
        raw: bool = False,
        **placement: Unpack[Placement],
    ) -> dict[str, Any]:
        """Write `communities`, or with `table` the `channel_table`, block by block. Returns the counts.

        `format` is cmty, csv, tsv, json or parquet, by default as `out` ends. Without `out` it prints.
        `truth` adds the scores of `score_communities`.
        """
        location = None if out is None else Location.of(out, self._run.location.options)
        kind = listing.output_format(location, format, table)
        if truth is None and column is not None:
            raise InputError("--column chooses among the labels of --truth. Give both or neither.")
        known, training = None if truth is None else self._truth(truth, column), self._known_edges()
        with self._memberships(training, min_connections, placement) as memberships:
            summary = memberships.summary() | ({} if known is None else best_match_f1(memberships, known))
            return listing.write_listing(
                memberships, self._run.names, training, location, kind, table=table, raw=raw, summary=summary
            )

    def export(self, out: PathLike, *, raw: bool = False, **placement: Unpack[Placement]) -> dict[str, Any]:
        """Write p, the names and the background in the format that `out` ends in. It needs no graph.

        .parquet, .csv, .tsv and .json list `node`, `channel` and `p`, with the background as channel -1.
        .npz is for `scipy.sparse.load_npz`, and .zarr is dense. Only an earlier export is ever replaced.
        """
        from lcn_dist.analysis.export.formats import export

        location = Location.of(out, self._run.location.options)
        with self._runtime(placement) as runtime:
            return export(self._parameters, self._run.names, self._method, location, raw, runtime)

    def report(
        self,
        out: PathLike,
        labels: Any = None,
        column: str | None = None,
        *,
        min_connections: float = MIN_CONNECTIONS,
        **placement: Unpack[Placement],
    ) -> dict[str, Any]:
        """Write one HTML file, under 5 MB, that works offline. `labels` is as in `channels_used_by`."""
        from lcn_dist.analysis.labels.groups import read_groups
        from lcn_dist.analysis.report.page import Report

        options = self._run.location.options
        check_writable(location := Location.of(out, options))
        if not location.url.lower().endswith((".html", ".htm")):
            raise InputError(f"A report is HTML, which {location} does not say. End the name with .html.")
        if labels is None and column is not None:
            raise InputError("--column chooses among the columns of --labels. Give both or neither.")
        groups = None if labels is None else read_groups(labels, column, self._run.names, options, guess=True)
        try:
            training = self._known_edges()
        except InputError:
            warn(f"The graph of {self.path} was not found, so the report estimates the members.")
            training = None
        with self._memberships(training, min_connections, placement) as memberships:
            report = Report(self._run, self.info(), self._state.history, memberships, training, groups)
            return report.write(location)

    def channel_sizes(self, **placement: Unpack[Placement]) -> NDArray[np.float64]:
        """The sum of each column of p."""
        with self._runtime(placement) as runtime:
            return blockwise.channel_sizes(self._parameters, runtime)

    def expected_connections(self, **placement: Unpack[Placement]) -> Any:
        """Theta summed over each node's known edges: an N x K SciPy CSR array. It needs the graph."""
        training = self._known_edges()
        with self._runtime(placement) as runtime:
            runtime.require_visible(training.graph.location / METADATA)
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
        from lcn_dist.analysis.labels.groups import read_groups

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
        from lcn_dist.analysis.labels.groups import read_groups
        from lcn_dist.analysis.plots.figures import save_figure
        from lcn_dist.analysis.plots.heatmap import heatmap

        options = self._run.location.options
        groups = read_groups(labels, column, self._run.names, options)
        with self._runtime(placement) as runtime:
            figure = heatmap(self._parameters, runtime, groups, whole("channels", channels, 1))
        if out is not None:
            save_figure(figure, Location.of(out, options))
        return figure

    def _known_edges(self) -> TrainingGraph:
        graph = self._run.open_graph()
        return TrainingGraph(graph, self._run.pairs("unknown"), graph.has_counts and self._method.poisson)

    def _truth(self, truth: Any, column: str | None) -> Any:
        from lcn_dist.analysis.communities.truth import read_truth

        return read_truth(truth, column, self._run.names, self._run.location.options)

    @contextmanager
    def _memberships(
        self, training: TrainingGraph | None, least: float, placement: Placement
    ) -> Iterator[Memberships]:
        with self._runtime(placement) as runtime:
            if training is not None:
                runtime.require_visible(training.graph.location / METADATA)
            with find_memberships(self._parameters, training, runtime, least) as memberships:
                yield memberships
