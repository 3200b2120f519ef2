"""A fitted run, as users hold it. The work is done in `analysis`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.analysis.communities import comparison
from lcn_dist.analysis.labels import missing
from lcn_dist.analysis.levels import channel_levels, level_numbered, levels_of
from lcn_dist.analysis.links.embed import fit_rows, read_new_nodes
from lcn_dist.analysis.links.embed_levels import join_rows
from lcn_dist.analysis.node_names import (
    names_at,
    side_holding,
    side_named,
    side_with_most,
)
from lcn_dist.analysis.report.markup import notebook_summary
from lcn_dist.analysis.statistics import blockwise, pairwise
from lcn_dist.analysis.tables import Batch, check_writable
from lcn_dist.core.method import method_named
from lcn_dist.core.parameters import Parameters, stack
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.docstrings import documented
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.control import Callback
from lcn_dist.fitting.opening import known_edges, open_session
from lcn_dist.fitting.options import whole
from lcn_dist.fitting.sweep.likelihood import log_likelihood
from lcn_dist.ingest.keywords import SourceOptions, split_options
from lcn_dist.ingest.options import ImportOptions, ReadOptions
from lcn_dist.ingest.tables import read_nodes
from lcn_dist.model.communities import Choice, Communities
from lcn_dist.model.embedding import Embedding, Fitted
from lcn_dist.model.link_source import HeldLinkSource, LinkSource
from lcn_dist.model.links import MissingLinks
from lcn_dist.model.running import carry_out, outcome
from lcn_dist.model.summary import open_newest, summarise_run
from lcn_dist.model.temporary import TemporaryFolder
from lcn_dist.model.updating import update_request
from lcn_dist.progress import Sweep
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.placement import Placement, open_runtime
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.location import Location, PathLike
from lcn_dist.storage.names import as_name_array

if TYPE_CHECKING:
    import dask.array
    import pandas
    from matplotlib.figure import Figure


@documented
class Model(MissingLinks, Communities):
    """A fitted run, read from its store as it is needed. Get one from `fit` or `load`.

    Its parameters are p, with a row for each of N nodes and a column for each of K channels. Two nodes meet
    in a channel with the product of their entries as the chance, and have an edge if they meet in any.
    The channels may come in several `levels`, from coarse to fine. A default fit also has a ranker, which
    gives a pair its probability from p and from the short paths between its nodes.
    A two-mode or directed graph has two `sides` of rows, and only rows of different sides meet.

    Examples
    --------
    The examples of the methods continue from this one: two cliques, one of which lacks an edge.

    >>> from itertools import combinations
    >>> import lcn_dist as lcn
    >>> edges = [*combinations("abcdefgh", 2), *combinations("stuvwxyz", 2)]
    >>> edges.remove(("a", "b"))
    >>> model = lcn.fit(edges, levels=1)
    >>> model.to_sparse().shape
    (16, 2)
    """

    def __init__(
        self, location: Location, temporary: TemporaryFolder | None = None, *, in_memory: bool = False
    ) -> None:
        self._run, self._state = open_newest(location)
        self._method = method_named(self._run.manifest.options["method"])
        self._with_labels = Parameters(self._state.generation, self._method.poisson)
        self._parameters = self._with_labels.leading(self._run.names.blocks)
        self._levels = levels_of(self._run, self.channels)
        self._links = LinkSource(self._run, self._parameters)
        if in_memory:
            self._links = HeldLinkSource(self._links)
        self._temporary = temporary  # Its folder lasts as long as something refers to it.

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self._run.location, self._temporary, isinstance(self._links, HeldLinkSource))

    def __repr__(self) -> str:
        nodes = len(self._run.names) // (2 if self._run.names.directed else 1)
        progress = f"stopped by {self.stop_reason}" if self.finished else "unfinished"
        levels = f" in {len(self._levels)} levels" if len(self._levels) > 1 else ""
        return (
            f"<Model {self.method}: {nodes:,} nodes, {self.channels:,} channels{levels}, "
            f"{self.iterations:,} sweeps, {progress}>"
        )

    def _repr_html_(self) -> str:
        return notebook_summary(self.info())

    # The run

    @property
    def path(self) -> str:
        """The folder or URL of the run."""
        return str(self._run.location)

    @property
    def method(self) -> str:
        """The name of the method that fitted it: "fast", "em" or "bkn"."""
        return self._method.name

    @property
    def channels(self) -> int:
        """K, the number of channels in all levels."""
        return self._parameters.channels

    @property
    def levels(self) -> "pandas.DataFrame":
        """One row for each set of channels, from coarse to fine.

        A `level` of some `kind` has `channels` columns of p, from `first_channel` on. `share` is how much of
        the edges it explains, if levels were weighed. `default` marks the level that `communities` reads.
        """
        import pandas

        return pandas.DataFrame([level.described() for level in self._levels]).astype({"share": float})

    @property
    def channel_levels(self) -> NDArray[np.int8]:
        """The number of each channel's level."""
        return channel_levels(self._levels)

    @property
    def iterations(self) -> int:
        """Sweeps so far, apart from the smoothing."""
        return len(self._state.fitted)

    @property
    def finished(self) -> bool:
        """Whether the fit has ended. If not, the model is its last checkpoint."""
        return self._run.manifest.final is not None

    @property
    def stop_reason(self) -> str | None:
        """Why the fit stopped: "tol", "rtol", "max_iter", "time_limit", "interrupted", or else None."""
        return self._run.manifest.stop_reason

    @property
    def holdout_auc(self) -> float | None:
        """The AUC on the held-out pairs. None unless there are some and the run is finished."""
        return self._run.manifest.results.get("holdout_auc")

    @property
    def history(self) -> "pandas.DataFrame":
        """One row for each sweep, with the attributes of `Sweep` as its columns."""
        import pandas

        return pandas.DataFrame(map(vars, self._state.history), columns=[each.name for each in fields(Sweep)])

    def info(self) -> dict[str, Any]:
        """Summarise the run.

        Returns
        -------
        dict
            What ``lcn info --json`` prints.
        """
        return summarise_run(self._run, self._state)

    def log_likelihood(self, **placement: Unpack[Placement]) -> float:
        """The log-likelihood of the known pairs. An unfinished run computes it, which needs its graph.

        Returns
        -------
        float
            A natural logarithm.
        """
        if self.finished:
            return float(self._run.manifest.results["log_likelihood"])
        with (
            self._runtime(placement) as runtime,
            open_session(self._run, self._run.open_graph(), runtime) as session,
        ):
            return log_likelihood(session, runtime, self._state.generation)

    # The parameters

    @cached_property
    def nodes(self) -> NDArray[Any]:
        """The nodes' names in row order: int64, or str objects. A directed graph lists each node twice."""
        names = self._run.names
        return np.concatenate([names.read_alike(block) for block in range(names.blocks)])

    @cached_property
    def sides(self) -> NDArray[Any]:
        """The side of each of `nodes`: "first" or "second". An undirected graph has only the first."""
        return self._run.names.side_at(np.arange(len(self._run.names)))

    @property
    def p(self) -> "dask.array.Array":
        """p as a lazy N x K Dask array: float32 for "fast", and otherwise float64."""
        from lcn_dist.model.dask_array import lazy_p

        return lazy_p(self._parameters, self._method.dtype, self._temporary)

    @cached_property
    def background(self) -> NDArray[np.float64]:
        """Each node's use of the channel that all nodes share. Zeros for "em" and "bkn"."""
        parameters = self._parameters
        if not self._method.sparse:
            return np.zeros(parameters.starts[-1])
        return np.concatenate(
            [parameters.read_values(b)[3] for b in range(parameters.blocks)], dtype=np.float64
        )

    def to_sparse(self) -> sp.csr_array:
        """Read all of p into memory.

        Returns
        -------
        scipy.sparse.csr_array
            N x K, with rows in the order of `nodes`.
        """
        parameters = self._parameters
        p = stack([parameters.read(block) for block in range(parameters.blocks)], self.channels).p
        return p.astype(self._method.dtype, copy=False)

    # Pairs, new nodes and missing labels

    def theta(self, sources: Any, targets: Any, **placement: Unpack[Placement]) -> sp.csr_array:
        """For each pair, the chance that it met in each channel, given that it has an edge.

        For "bkn" it is each channel's share of the expected count.

        Returns
        -------
        scipy.sparse.csr_array
            A row for each pair and a column for each channel.
        """
        with self._runtime(placement) as runtime:
            return blockwise.theta(self._parameters, runtime, self._pairs(sources, targets))

    def expected_degree(
        self, nodes: Any = None, *, side: str | None = None, **placement: Unpack[Placement]
    ) -> NDArray[np.float64]:
        """Sum each node's chances of an edge over all other nodes, or over those of the other side.

        The time follows the number of pairs that share a channel.

        Parameters
        ----------
        nodes : sequence, optional
            The names of the nodes to ask about. The default is all of `Model.nodes`, or all of `side`.

        Returns
        -------
        numpy.ndarray
            One number for each node.
        """
        nodes, names = None if nodes is None else as_name_array(nodes), self._run.names
        sides = names.sides if nodes is None and side is None else [side_holding(names, nodes, side)]
        rows = None if nodes is None else sides[0].rows_of(nodes)
        with self._runtime(placement) as runtime:
            return np.concatenate(
                [pairwise.expected_degree(self._parameters, runtime, s, rows) for s in sides]
            )

    def read_nodes(
        self, file: Any, *, storage_options: Mapping[str, Any] | None = None, **options: Unpack[ReadOptions]
    ) -> NDArray[Any]:
        """Read a list of the model's nodes, to pass to other methods.

        Parameters
        ----------
        file : path or URL
            A file with one node on each row.

        Returns
        -------
        numpy.ndarray
            Their names, in the file's order.
        """
        nodes = read_nodes(file, options, storage_options, known=self._run.names)
        side = side_with_most(self._run.names, nodes)
        return names_at(side, side.rows_of(nodes))

    def embed(
        self,
        edges: Any,
        *,
        storage_options: Mapping[str, Any] | None = None,
        **options: Unpack[SourceOptions],
    ) -> Embedding:
        """Fit rows for new nodes, from their edges to the model's nodes. The model does not change.

        Parameters
        ----------
        edges : path, URL, list, array, DataFrame or NetworkX graph
            Anything that `import_graph` reads. Each name that the model lacks is a new node. They are read
            as two-mode or directed if the model's graph is.

        Returns
        -------
        Embedding
            The new rows, which can predict and recommend.

        Examples
        --------
        >>> new = model.embed([("new", node) for node in "stuvwxy"])
        >>> new.recommend(top=1).target.tolist()
        ['z']
        """
        reading, placement = split_options(options)
        self._require_measures(reading)
        links = self._links.for_placement(placement)
        with links.runtime(placement) as runtime:
            new = read_new_nodes(
                edges, self._run, links.names, reading, storage_options, runtime.memory_limit
            )
            fit = partial(fit_rows, links.parameters)
            if len(self._levels) > 1:
                levels = [
                    (each, self._forms(each).alone if each.is_fitted else None) for each in self._levels
                ]
                fit = partial(join_rows, self._parameters, levels)
            rows = [
                fit(self._method, own.edges, side.facing.blocks, self._state.smoothed, runtime)
                for side, own in zip(links.names.sides, new, strict=True)
            ]
            return Embedding(Fitted(self._method, self._links, self._temporary), new, rows)

    def predict_labels(self, top: int = 1, **placement: Unpack[Placement]) -> "pandas.DataFrame":
        """Predict each label that was missing from the `labels` of `fit`.

        Parameters
        ----------
        top : int, default 1
            The number of values to give for each missing label, with the likeliest first.

        Returns
        -------
        pandas.DataFrame
            `node`, `column`, `label` and `probability`, which sums to 1 over all of a column's values.
        """
        import pandas

        kinds = object if self._run.names.is_text else np.int64, object, object, np.float64
        empty = [np.empty(0, kind) for kind in kinds]
        columns = zip(missing.COLUMNS, empty, *self._missing_labels(top, placement), strict=True)
        return pandas.DataFrame({name: np.concatenate(parts) for name, *parts in columns})

    # Channels

    def channel_sizes(
        self, *, side: str | None = None, **placement: Unpack[Placement]
    ) -> NDArray[np.float64]:
        """Sum each column of p.

        Parameters
        ----------
        side : {"first", "second"}, optional
            In a two-mode or directed graph, sum over this side alone.

        Returns
        -------
        numpy.ndarray
            One number for each channel.
        """
        blocks = None if side is None else side_named(self._run.names, side).blocks
        with self._runtime(placement) as runtime:
            return blockwise.channel_sizes(self._parameters, runtime, blocks)

    def expected_connections(self, **placement: Unpack[Placement]) -> sp.csr_array:
        """Sum `theta` over each node's known edges. It needs the graph.

        Returns
        -------
        scipy.sparse.csr_array
            N x K: how many of each node's edges each channel is expected to explain.
        """
        training = self._known_edges()
        with self._runtime(placement) as runtime:
            runtime.require_visible(training.graph.location / METADATA)
            return pairwise.expected_connections(self._parameters, training, runtime)

    def zero_share(self, **placement: Unpack[Placement]) -> float:
        """Measure how sparse p is.

        Returns
        -------
        float
            The share of its entries that are exactly zero.
        """
        with self._runtime(placement) as runtime:
            return blockwise.zero_share(self._parameters, runtime)

    def channels_used(self, *, threshold: float = 0.01, **placement: Unpack[Placement]) -> NDArray[np.int32]:
        """Count the channels that each node uses.

        Returns
        -------
        numpy.ndarray
            One count for each node, in the order of `nodes`.
        """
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
        """Average `channels_used` over the nodes that have each label.

        Returns
        -------
        pandas.DataFrame
            One row for each label, with its number of `nodes` and their `mean` number of channels.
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
        level: int | None = None,
        **placement: Unpack[Placement],
    ) -> "Figure":
        """Draw one level of p with its nodes in order of a label.

        Parameters
        ----------
        out : path or URL, optional
            Also save it to this .png, .svg or .pdf file.
        channels : int, default 256
            The most channels to show. They are those that best tell the labels apart.

        Returns
        -------
        matplotlib.figure.Figure
            The heatmap.
        """
        from lcn_dist.analysis.labels.groups import read_groups
        from lcn_dist.analysis.plots.figures import save_figure
        from lcn_dist.analysis.plots.heatmap import heatmap

        options = self._run.location.options
        among = level_numbered(self._levels, level).columns
        groups = read_groups(labels, column, self._run.names, options)
        with self._runtime(placement) as runtime:
            figure = heatmap(self._parameters, runtime, groups, whole("channels", channels, 1), among)
        if out is not None:
            save_figure(figure, Location.of(out, options))
        return figure

    # A graph that changes

    def update(
        self,
        edges: Any = None,
        out: PathLike | None = None,
        *,
        remove: Any = None,
        time_limit: str | float | None = None,
        overwrite: bool = False,
        callback: Callback | None = None,
        storage_options: Mapping[str, Any] | None = None,
        **options: Unpack[SourceOptions],
    ) -> "Model":
        """Make a new run for this one's graph with some changes. This run stays as it is.

        Communities keep their numbers, and new ones get new numbers.

        Parameters
        ----------
        edges : path, URL, list, array, DataFrame or NetworkX graph, optional
            The edges to add, which may name new nodes. They are read with the same kind of graph, weights and
            times as the run's own. The weights of a pair that is there already add up.
        out : path or URL, optional
            Where to keep the new run. Repeating the call resumes it. Without `out`, the run lasts as long as
            the new model.
        remove : path or array, optional
            A file or an M x 2 array of pairs to take away, before any are added. Their nodes stay.

        Returns
        -------
        Model
            The new model. It is unfinished if the time limit was reached.

        Examples
        --------
        >>> later = model.update(list(combinations("ijklmnop", 2)) + [("a", "i")])
        >>> later.communities().groupby("channel").node.first().tolist()
        ['s', 'a', 'i']
        """
        reading, placement = split_options(options)
        storage_options = storage_options or self._run.location.options
        request = update_request(self._run, edges, remove, out, reading, overwrite, storage_options)
        return outcome(Model(*carry_out(request, out, storage_options, placement, time_limit, callback)))

    def compare(self, new: "Model | PathLike", **placement: Unpack[Placement]) -> "pandas.DataFrame":
        """List what became of this model's communities in another. Each node counts in its main one alone.

        Parameters
        ----------
        new : Model, path or URL
            The later run. It need not be an update of this one, but both need their graphs.

        Returns
        -------
        pandas.DataFrame
            An `event` is "born", "merged", "split", "ended", "grew" or "went on". `old` and `new` are the
            channels, with -1 for none. They have `old_members` and `new_members`, of which some are `shared`.
            A merger has a row for each old community, and a split for each new one.

        Examples
        --------
        >>> model.compare(model).event.tolist()
        ['went on', 'went on']
        """
        import pandas

        later = new if isinstance(new, Model) else Model(Location.of(new, self._run.location.options))
        snapshots = []
        for model in (self, later):
            with model._listed(Choice(), model._known_edges(), placement) as memberships:
                snapshots.append(comparison.Snapshot.of(model._run.names, memberships))
        return pandas.DataFrame(dict(zip(comparison.COLUMNS, comparison.compare(*snapshots), strict=True)))

    # Files

    def export(
        self,
        out: PathLike,
        *,
        community_graph: bool = False,
        groups: int | None = None,
        raw: bool = False,
        **placement: Unpack[Placement],
    ) -> dict[str, Any]:
        """Write p with the names and the background, or the graph with its communities, for other programs.

        Parameters
        ----------
        out : path or URL
            Its ending chooses the format. .parquet, .csv, .tsv and .json list `node`, `channel` and `p`, with
            the background as channel -1. .npz is for `scipy.sparse.load_npz`, and .zarr is dense. Two sides
            add each row's side, and several levels add each channel's level.
            .graphml and .gexf hold the graph, with the memberships on its nodes. Only they need the graph.
            Only an earlier export is ever replaced.
        community_graph : bool, default False
            In .graphml or .gexf, write a node for each community, and the numbers of edges between them.

        Returns
        -------
        dict
            A summary of what was written.
        """
        from lcn_dist.analysis.export.formats import NETWORK_KINDS, export_kind, export_p
        from lcn_dist.analysis.export.networks import export_network

        location = Location.of(out, self._run.location.options)
        kind = export_kind(location, wants_communities=community_graph or groups is not None)
        if kind in NETWORK_KINDS:
            choice = Choice(groups)
            training = self._edges_for(choice)
            with self._listed(choice, training, placement) as memberships:
                return export_network(memberships, training, location, kind, community_graph)

        levels = self.channel_levels if len(self._levels) > 1 else None
        with self._runtime(placement) as runtime:
            return export_p(
                self._parameters, self._run.names, levels, self._method, location, kind, raw, runtime
            )

    def report(
        self,
        out: PathLike,
        labels: Any = None,
        column: str | None = None,
        *,
        min_connections: float | None = None,
        **placement: Unpack[Placement],
    ) -> dict[str, Any]:
        """Write a report on the run as one HTML file, under 5 MB, that works offline.

        Parameters
        ----------
        out : path or URL
            The file to write, which ends in .html.
        labels : path, dict, Series or DataFrame, optional
            A table of nodes and their labels, by which to describe the channels.

        Returns
        -------
        dict
            A summary of what was written.
        """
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
        links = LinkSource(self._run, self._parameters)
        with (
            self._listed(Choice(min_connections=min_connections), training, placement) as memberships,
            links.predictor_on(memberships.runtime, training, links.has_ranker) as predictor,
        ):
            run = self._run, self.info(), self._state.history, self._parameters, predictor
            fitted = [self._forms(level) for level in self._levels if level.is_fitted]
            return Report(*run, memberships, fitted, training, groups).write(location)

    # What the methods share

    @contextmanager
    def _runtime(self, placement: Placement) -> Iterator[Runtime]:
        with open_runtime(**placement) as runtime:
            runtime.require_visible(self._run.location / METADATA)
            yield runtime

    def _require_measures(self, reading: ImportOptions) -> None:
        """New edges can have only what the model's own were read with."""
        summary = self._run.manifest.graph["summary"]
        has_amounts = (
            self._method.poisson or self._run.manifest.weighing or {"counts", "weights"} & set(summary)
        )
        for name in ("counts", "weights"):
            if reading.get(name) and not has_amounts:
                raise InputError(f"{self.path} was fitted without weights or counts. Leave out --{name}.")
        if reading.get("weights") and self._method.poisson:
            raise InputError("bkn models counts, and not weights. Pass --counts in place of --weights.")

    def _known_edges(self) -> TrainingGraph:
        return known_edges(self._run, self._run.open_graph())

    def _missing_labels(self, top: int, placement: Placement) -> Iterator[Batch]:
        if (labels := self._run.labels) is None:
            raise InputError(f"{self.path} was fitted without labels. Fit it again with --labels.")
        top = whole("--top", top, 1)
        with self._runtime(placement) as runtime:
            yield from missing.missing_labels(self._with_labels, labels, self._run.names, runtime, top)


def _reopened(location: Location, temporary: TemporaryFolder | None, in_memory: bool) -> Model:
    return Model(Location.of(temporary.name) if temporary else location, temporary, in_memory=in_memory)
