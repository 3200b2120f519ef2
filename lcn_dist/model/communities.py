"""The methods of a model that read its channels as communities."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.communities import listing
from lcn_dist.analysis.communities.groups import (
    memberships_of,
    partition_at,
    partition_into,
    read_tree,
    tree_folder,
)
from lcn_dist.analysis.communities.hard import harden
from lcn_dist.analysis.communities.members import LevelForms, Memberships, find_memberships
from lcn_dist.analysis.communities.overlaps import best_jaccards
from lcn_dist.analysis.communities.refits import refitted
from lcn_dist.analysis.communities.scores import scores_against
from lcn_dist.analysis.levels import Level, level_numbered
from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.docstrings import documented
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.checkpoints import State, last_fitted
from lcn_dist.fitting.control import Control
from lcn_dist.fitting.findings import NO_STRUCTURE, WEAK_STRUCTURE
from lcn_dist.fitting.interrupts import StopRequest
from lcn_dist.fitting.options import whole
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.placement import Placement, driver_limit
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.location import Location, PathLike
from lcn_dist.storage.run import RunStore
from lcn_dist.storage.tree import describe_scales

if TYPE_CHECKING:
    import pandas

    from lcn_dist.analysis.labels.groups import Groups


@dataclass(frozen=True)
class Choice:
    """Which communities to list: some from the tree, or the channels of a level."""

    groups: int | None = None
    scale: int | None = None
    level: int | None = None
    min_connections: float | None = None
    hard: bool = False

    def __post_init__(self) -> None:
        ways = "groups", "scale", "level", "min_connections"
        given = [f"--{name.replace('_', '-')}" for name in ways if getattr(self, name) is not None]
        if self.is_from_tree and len(given) > 1:
            raise InputError(f"{given[0]} and {given[1]} choose the communities in different ways. Give one.")

    @property
    def is_from_tree(self) -> bool:
        return self.groups is not None or self.scale is not None


class Extras(NamedTuple):
    """What further columns of the table of channels are made from."""

    seeds: int
    labels: "list[Groups]"


@documented
class Communities(ABC):
    """For a fitted run."""

    _run: RunStore
    _state: State
    _parameters: Parameters
    _levels: list[Level]

    @property
    def tree(self) -> "pandas.DataFrame":
        """One row for each scale of communities, from coarse to fine.

        A `scale` has a number of `communities`, their `evidence` in nats a node, and their `modularity`.
        `default` marks the one that a fit without K takes its channels from. `sizes` has each community's
        number of members, and `parents` the community of the scale before in which it lies, or -1.
        """
        import pandas

        tree = read_tree(self._run)
        return pandas.DataFrame(
            scale | {"sizes": tree.sizes(number), "parents": tree.parents(number)}
            for number, scale in enumerate(describe_scales(tree_folder(self._run)))
        )

    def communities(
        self,
        *,
        groups: int | None = None,
        scale: int | None = None,
        level: int | None = None,
        min_connections: float | None = None,
        hard: bool = False,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame":
        """List the channels that each node belongs to, which may overlap. It needs the graph.

        Returns
        -------
        pandas.DataFrame
            `node`, `channel`, `p`, `connections` and `strength`, which is the share of the node's edges that
            the channel explains. A node in no channel has one row, with the channel -1. Two sides add the
            column `side`.

        Examples
        --------
        >>> sorted(model.communities().groupby("channel").node.agg("".join))
        ['abcdefgh', 'stuvwxyz']
        """
        import pandas

        choice = Choice(groups, scale, level, min_connections, hard)
        training = self._edges_for(choice)
        with self._listed(choice, training, placement) as memberships:
            batches = list(listing.membership_batches(memberships, training))
        columns = map(np.concatenate, zip(*batches, strict=True))
        return pandas.DataFrame(dict(zip(listing.membership_columns(self._run.names), columns, strict=True)))

    def channel_table(
        self,
        *,
        groups: int | None = None,
        scale: int | None = None,
        level: int | None = None,
        min_connections: float | None = None,
        hard: bool = False,
        stability: int | None = None,
        labels: Any = None,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame":
        """Describe each channel of one level. It needs the graph.

        Parameters
        ----------
        labels : path, dict, Series or DataFrame, optional
            A table of nodes and their labels. It adds the column `enriched`, which names the values that a
            channel has more of than chance would give, with a false discovery rate of 5%.

        Returns
        -------
        pandas.DataFrame
            Each `channel` with its `size`, `members`, `conductance`, `empty`, `duplicate`, `duplicate_of`,
            `level` and `parent`, the channel of the next coarser level that it lies mostly in, or -1.

        Examples
        --------
        >>> model.channel_table().members.tolist()
        [8, 8]
        """
        import pandas

        choice = Choice(groups, scale, level, min_connections, hard)
        extras = self._extras(stability, labels)
        training = self._edges_for(choice)
        with self._listed(choice, training, placement) as memberships:
            return pandas.DataFrame(self._table(memberships, choice, extras, training, placement))

    def score_communities(
        self,
        truth: Any,
        column: str | None = None,
        *,
        groups: int | None = None,
        scale: int | None = None,
        level: int | None = None,
        min_connections: float | None = None,
        hard: bool = False,
        **placement: Unpack[Placement],
    ) -> dict[str, Any]:
        """Compare the communities with known ones. It needs the graph.

        Parameters
        ----------
        truth : path, list of sets, dict, Series or DataFrame
            A file with one community on each line, a list of sets of nodes, a simulated graph, or a table
            of labels, in which a node may have several rows.

        Returns
        -------
        dict
            The counts of the memberships, and three scores from 0 to 1. `truth_f1` is the mean F1 of each
            known community with the channel that matches it best, and `channel_f1` is the same the other way
            round. `nmi` is the overlapping normalised mutual information of McDaid, Greene and Hurley.

        Examples
        --------
        >>> scores = model.score_communities([set("abcdefgh"), set("stuvwxyz")])
        >>> [round(scores[name], 3) for name in ("truth_f1", "channel_f1", "nmi")]
        [1.0, 1.0, 1.0]
        """
        choice = Choice(groups, scale, level, min_connections, hard)
        known = self._truth(truth, column)
        with self._listed(choice, self._edges_for(choice), placement) as memberships:
            return memberships.summary(self._run.names.directed) | scores_against(memberships, known)

    def write_communities(
        self,
        out: PathLike | None = None,
        *,
        format: str | None = None,
        table: bool = False,
        truth: Any = None,
        column: str | None = None,
        groups: int | None = None,
        scale: int | None = None,
        level: int | None = None,
        min_connections: float | None = None,
        hard: bool = False,
        stability: int | None = None,
        labels: Any = None,
        raw: bool = False,
        **placement: Unpack[Placement],
    ) -> dict[str, Any]:
        """Write the table of `communities` block by block, so that it need not fit in memory.

        Parameters
        ----------
        out : path or URL, optional
            The file to write. Without it, the table is printed.
        format : {"cmty", "csv", "tsv", "json", "parquet"}, optional
            The default follows the ending of `out`.
        table : bool, default False
            Write `channel_table` instead.
        truth : path, list of sets, dict, Series or DataFrame, optional
            Known communities, as for `score_communities`.
        labels : path, dict, Series or DataFrame, optional
            With `table`, the nodes' labels, as for `channel_table`.

        Returns
        -------
        dict
            The counts of the memberships, and with `truth` the scores.
        """
        choice = Choice(groups, scale, level, min_connections, hard)
        location = None if out is None else Location.of(out, self._run.location.options)
        kind = listing.output_format(location, format, table)
        if truth is None and column is not None:
            raise InputError("--column chooses among the labels of --truth. Give both or neither.")
        if not table and (stability is not None or labels is not None):
            raise InputError("--stability and --labels add columns to the table of channels. Add --table.")

        known = None if truth is None else self._truth(truth, column)
        extras = self._extras(stability, labels)
        training = self._edges_for(choice)
        with self._listed(choice, training, placement) as memberships:
            summary = memberships.summary(self._run.names.directed)
            summary |= {} if known is None else scores_against(memberships, known)
            columns = self._table(memberships, choice, extras, training, placement) if table else None
            return listing.write_listing(
                memberships, training, location, kind, table=columns, raw=raw, summary=summary
            )

    def _edges_for(self, choice: Choice) -> TrainingGraph:
        """The tree knows of weights, but not of bkn's counts."""
        training = self._known_edges()
        return replace(training, use_counts=False) if choice.is_from_tree else training

    @contextmanager
    def _listed(
        self, choice: Choice, training: TrainingGraph | None, placement: Placement
    ) -> Iterator[Memberships]:
        """Only the channels of a level can be listed without the graph."""
        if not (level := level_numbered(self._levels, choice.level)).is_fitted:
            others = ", ".join(str(each.number) for each in self._levels if each.is_fitted)
            raise InputError(
                f"The channels of level {level.number} ({level.kind}) each belong to one node, and are not "
                f"communities. Give --level one of {others}, or leave it out."
            )
        if level.kind == "communities":
            self._warn_of_evidence(choice)

        with self._runtime(placement) as runtime:
            if training is not None:
                runtime.require_visible(training.graph.location / METADATA)
            with self._found(choice, training, runtime) as memberships:
                yield memberships

    def _warn_of_evidence(self, choice: Choice) -> None:
        recorded = self._run.manifest.all_warnings
        if not choice.is_from_tree:
            for verdict in {NO_STRUCTURE, WEAK_STRUCTURE}.intersection(recorded):
                warn(verdict)
        elif NO_STRUCTURE in recorded:
            warn("The graph has no more community structure than a random graph, so these groups are chance.")

    @contextmanager
    def _found(
        self, choice: Choice, training: TrainingGraph | None, runtime: Runtime
    ) -> Iterator[Memberships]:
        if training is not None and choice.is_from_tree:
            finding = self._from_tree(choice, training, runtime)
        else:
            forms = self._forms(level_numbered(self._levels, choice.level))
            finding = find_memberships(forms, training, runtime, choice.min_connections)

        with finding as memberships:
            if training is not None and choice.hard:
                harden(memberships, training)
            yield memberships

    def _from_tree(
        self, choice: Choice, training: TrainingGraph, runtime: Runtime
    ) -> AbstractContextManager[Memberships]:
        if choice.groups is not None:
            partition = partition_into(self._run, training, runtime, choice.groups)
        else:
            partition = partition_at(self._run, training, runtime, choice.scale)

        level = level_numbered(self._levels, None)
        return memberships_of(partition, self._parameters, level, len(training.graph.sides), runtime)

    def _extras(self, stability: int | None, labels: Any) -> Extras:
        """Checked before any work is done."""
        from lcn_dist.analysis.labels.groups import read_all_groups

        return Extras(
            seeds=0 if stability is None else whole("--stability", stability, 1),
            labels=[]
            if labels is None
            else read_all_groups(labels, self._run.names, self._run.location.options),
        )

    def _table(
        self, own: Memberships, choice: Choice, extras: Extras, training: TrainingGraph, placement: Placement
    ) -> dict[str, NDArray[Any]]:
        columns = self._channel_columns(own, training)
        if extras.seeds:
            control = Control(own.runtime, StopRequest(None), driver_limit(own.runtime, placement))
            columns["stability"] = self._stability(own, choice, extras.seeds, training, control)
        if extras.labels:
            from lcn_dist.analysis.labels.enrichment import enriched_labels

            columns["enriched"] = enriched_labels(own, extras.labels, self._run.names.directed)
        return columns

    def _stability(
        self, own: Memberships, choice: Choice, seeds: int, training: TrainingGraph, control: Control
    ) -> NDArray[np.float64]:
        """The mean Jaccard similarity with the best match (Hennig 2007). An empty channel has none."""
        total = np.zeros(own.channels)
        for number in range(1, seeds + 1):
            emit(Note(f"Fitting again from another seed: {number} of {seeds}."))
            with refitted(self._run, training.graph, number, choice.level is not None, control) as location:
                other = type(self)(location)
                with other._found(other._like(choice, own.channels), training, own.runtime) as theirs:
                    total += best_jaccards(own, theirs)
        return np.where(own.counts > 0, total / seeds, np.nan)

    def _like(self, choice: Choice, communities: int) -> Choice:
        """What matches another run's choice. Each seed's tree has its own scales, so it takes the nearest."""
        if choice.scale is None:
            return choice
        counts = np.array([scale.communities for scale in read_tree(self._run).scales])
        return replace(choice, scale=int(np.abs(np.log1p(counts) - np.log1p(communities)).argmin()))

    def _channel_columns(self, own: Memberships, training: TrainingGraph) -> dict[str, NDArray[Any]]:
        above = [level for level in self._levels[: own.level.number] if level.is_fitted]
        if not above or own.level not in self._levels:
            return listing.channel_columns(own, None, training)
        with find_memberships(self._forms(above[-1]), training, own.runtime, own.least) as coarser:
            return listing.channel_columns(own, coarser, training)

    def _forms(self, level: Level) -> LevelForms:
        run, whole, state = self._run, self._parameters, self._state

        def read(state: State) -> Parameters:
            return Parameters(state.generation, whole.poisson).leading(whole.blocks)

        if level.alone:
            lean = alone = read(State.open(run, level.alone))
        else:
            lean, alone = read(last_fitted(run) if state.history != state.fitted else state), whole
        if level.kind == "communities" and run.manifest.lean:
            lean = read(State.open(run, run.manifest.lean))

        kept = None
        if run.manifest.connections:
            kept = Parameters(Generation.open(run.location / run.manifest.connections)[0], whole.poisson)
        return LevelForms(lean, alone, whole, level, kept)

    def _truth(self, truth: Any, column: str | None) -> Any:
        from lcn_dist.analysis.communities.truth import read_truth

        return read_truth(truth, column, self._run.names, self._run.location.options)

    @abstractmethod
    def __init__(self, location: Location) -> None: ...

    @abstractmethod
    def _runtime(self, placement: Placement) -> AbstractContextManager[Runtime]: ...

    @abstractmethod
    def _known_edges(self) -> TrainingGraph: ...
