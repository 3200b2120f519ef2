"""A fitted run, as users hold it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis import blockwise, pairwise
from lcn_dist.analysis.summary import open_newest, summarise_run
from lcn_dist.errors import InputError
from lcn_dist.fitting.lifecycle import open_session
from lcn_dist.fitting.likelihood import log_likelihood
from lcn_dist.fitting.parameters import Parameters, stack
from lcn_dist.fitting.settings import whole
from lcn_dist.fitting.training import TrainingGraph
from lcn_dist.progress import Sweep
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.placement import Placement, open_runtime
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.location import Location, PathLike

if TYPE_CHECKING:
    import dask.array
    import pandas
    from matplotlib.figure import Figure


class Model:
    """One version of a run's p, read from its store as it is needed. Get one from `fit` or `load`.

    Methods that take `**placement` accept `threads`, `workers`, `scheduler`, `scheduler_file`, `client` and
    `memory_limit`, as `fit` does.
    """

    def __init__(self, location: Location, temporary: object = None) -> None:
        self._run, self._state = open_newest(location)
        self._parameters = Parameters(self._state.generation, poisson=self.method == "bkn")
        self._temporary = temporary  # Its folder lasts as long as something refers to it.

    def __repr__(self) -> str:
        progress = f"stopped by {self.stop_reason}" if self.finished else "unfinished"
        return (
            f"<Model {self.method}: {len(self._run.names):,} nodes, {self.channels:,} channels, "
            f"{self.iterations:,} sweeps, {progress}>"
        )

    @property
    def path(self) -> str:
        return str(self._run.location)

    @property
    def method(self) -> str:
        return str(self._run.pointer.settings["method"])

    @property
    def channels(self) -> int:
        return self._parameters.channels

    @property
    def iterations(self) -> int:
        """Sweeps so far, apart from the smoothing."""
        return len(self._state.fitted)

    @property
    def finished(self) -> bool:
        return self._run.pointer.final is not None

    @property
    def stop_reason(self) -> str | None:
        return self._run.pointer.stop_reason

    @property
    def holdout_auc(self) -> float | None:
        """None unless pairs were held out and the run is finished."""
        return self._run.pointer.results.get("holdout_auc")

    @cached_property
    def nodes(self) -> NDArray[Any]:
        """The names in row order: int64, or str objects."""
        return self._run.names.read_all()

    @property
    def p(self) -> "dask.array.Array":
        """N x K and lazy. float32 for `fast`, and otherwise float64."""
        from lcn_dist.analysis.lazy import lazy_p

        return lazy_p(self._parameters, self._temporary)

    def to_sparse(self) -> Any:
        """p as a SciPy CSR array, in memory."""
        parameters = self._parameters
        p = stack([parameters.read(block) for block in range(parameters.blocks)], self.channels).p
        return p.astype(np.float32) if self.method == "fast" else p

    @cached_property
    def background(self) -> NDArray[np.float64]:
        """Each node's use of the channel that all nodes share. Zeros for `em` and `bkn`."""
        parameters = self._parameters
        if self.method != "fast":
            return np.zeros(parameters.starts[-1])
        return np.concatenate(
            [parameters.read_values(b)[3] for b in range(parameters.blocks)], dtype=np.float64
        )

    @property
    def history(self) -> "pandas.DataFrame":
        """One row for each sweep."""
        import pandas

        return pandas.DataFrame(map(vars, self._state.history), columns=[each.name for each in fields(Sweep)])

    def info(self) -> dict[str, Any]:
        """What `lcn info --json` prints."""
        return summarise_run(self._run, self._state)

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

    def log_likelihood(self, **placement: Unpack[Placement]) -> float:
        """Of the known pairs. An unfinished run computes it, which needs its graph."""
        if self.finished:
            return float(self._run.pointer.results["log_likelihood"])
        with (
            self._runtime(placement) as runtime,
            open_session(self._run, self._run.open_graph(), runtime) as session,
        ):
            return log_likelihood(session, runtime, self._state.generation)

    def theta(self, sources: Any, targets: Any, **placement: Unpack[Placement]) -> Any:
        """For each pair, the chance that it met in each channel, given an edge: an M x K SciPy CSR array.

        For `bkn` it is each channel's share of the expected count.
        """
        with self._runtime(placement) as runtime:
            return blockwise.theta(self._parameters, runtime, self._pairs(sources, targets))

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

    def expected_degree(self, nodes: Any = None, **placement: Unpack[Placement]) -> NDArray[np.float64]:
        """For each node, or for those named, its chances of an edge summed over all other nodes.

        The time follows the number of pairs that share a channel.
        """
        rows = None if nodes is None else self._run.names.rows_of(nodes)
        with self._runtime(placement) as runtime:
            return pairwise.expected_degree(self._parameters, runtime, rows)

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

    def _pairs(self, sources: Any, targets: Any) -> NDArray[np.int64]:
        first, second = self._run.names.rows_of(sources), self._run.names.rows_of(targets)
        if len(first) != len(second):
            raise InputError(
                f"There are {len(first):,} sources and {len(second):,} targets. Give one of each a pair."
            )
        return np.column_stack([first, second])

    @contextmanager
    def _runtime(self, placement: Placement) -> Iterator[Runtime]:
        with open_runtime(**placement) as runtime:
            runtime.require_visible(self._run.location / METADATA)
            yield runtime
