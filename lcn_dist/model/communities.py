"""The methods of a model that read its channels as communities."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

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
from lcn_dist.analysis.communities.members import LevelForms, Memberships, find_memberships
from lcn_dist.analysis.communities.scores import scores_against
from lcn_dist.analysis.levels import Level, level_numbered
from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.docstrings import documented
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.checkpoints import State, last_fitted
from lcn_dist.fitting.findings import NO_STRUCTURE, WEAK_STRUCTURE
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.placement import Placement
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.location import Location, PathLike
from lcn_dist.storage.run import RunStore
from lcn_dist.storage.tree import describe_scales

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Choice:
    """Which communities to list: some from the tree, or the channels of a level."""

    groups: int | None
    scale: int | None
    level: int | None
    min_connections: float | None

    def __post_init__(self) -> None:
        given = [f"--{name.replace('_', '-')}" for name, value in vars(self).items() if value is not None]
        if self.is_from_tree and len(given) > 1:
            raise InputError(f"{given[0]} and {given[1]} choose the communities in different ways. Give one.")

    @property
    def is_from_tree(self) -> bool:
        return self.groups is not None or self.scale is not None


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
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame":
        """List the channels that each node belongs to, which may overlap. It needs the graph.

        Returns
        -------
        pandas.DataFrame
            `node`, `channel`, `p` and `connections`. A node in no channel has one row, with the channel -1.
            Two sides add the column `side`.

        Examples
        --------
        >>> sorted(model.communities().groupby("channel").node.agg("".join))
        ['abcdefgh', 'stuvwxyz']
        """
        import pandas

        choice = Choice(groups, scale, level, min_connections)
        names = self._run.names
        with self._listed(choice, self._known_edges(), placement) as memberships:
            columns = map(np.concatenate, zip(*listing.membership_batches(memberships, names), strict=True))
            return pandas.DataFrame(dict(zip(listing.membership_columns(names), columns, strict=True)))

    def channel_table(
        self,
        *,
        groups: int | None = None,
        scale: int | None = None,
        level: int | None = None,
        min_connections: float | None = None,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame":
        """Describe each channel of one level. It needs the graph.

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

        choice = Choice(groups, scale, level, min_connections)
        training = self._known_edges()
        with self._listed(choice, training, placement) as memberships:
            return pandas.DataFrame(self._channel_columns(memberships, training))

    def score_communities(
        self,
        truth: Any,
        column: str | None = None,
        *,
        groups: int | None = None,
        scale: int | None = None,
        level: int | None = None,
        min_connections: float | None = None,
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
        choice = Choice(groups, scale, level, min_connections)
        known = self._truth(truth, column)
        with self._listed(choice, self._known_edges(), placement) as memberships:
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

        Returns
        -------
        dict
            The counts of the memberships, and with `truth` the scores.
        """
        choice = Choice(groups, scale, level, min_connections)
        location = None if out is None else Location.of(out, self._run.location.options)
        kind = listing.output_format(location, format, table)
        if truth is None and column is not None:
            raise InputError("--column chooses among the labels of --truth. Give both or neither.")
        known, training = None if truth is None else self._truth(truth, column), self._known_edges()
        with self._listed(choice, training, placement) as memberships:
            summary = memberships.summary(self._run.names.directed)
            summary |= {} if known is None else scores_against(memberships, known)
            columns = self._channel_columns(memberships, training) if table else None
            return listing.write_listing(
                memberships, self._run.names, location, kind, table=columns, raw=raw, summary=summary
            )

    def _listed(
        self, choice: Choice, training: TrainingGraph, placement: Placement
    ) -> AbstractContextManager[Memberships]:
        if choice.is_from_tree:
            return self._from_tree(choice, replace(training, use_counts=False), placement)
        return self._memberships(choice.level, training, choice.min_connections, placement)

    @contextmanager
    def _from_tree(
        self, choice: Choice, training: TrainingGraph, placement: Placement
    ) -> Iterator[Memberships]:
        if NO_STRUCTURE in self._run.manifest.all_warnings:
            warn("The graph has no more community structure than a random graph, so these groups are chance.")

        with self._runtime(placement) as runtime:
            runtime.require_visible(training.graph.location / METADATA)
            if choice.groups is not None:
                partition = partition_into(self._run, training, runtime, choice.groups)
            else:
                partition = partition_at(self._run, training, runtime, choice.scale)

            level = level_numbered(self._levels, None)
            sides = len(training.graph.sides)
            with memberships_of(partition, self._parameters, level, sides, runtime) as memberships:
                yield memberships

    @contextmanager
    def _memberships(
        self, number: int | None, training: TrainingGraph | None, least: float | None, placement: Placement
    ) -> Iterator[Memberships]:
        if not (level := level_numbered(self._levels, number)).is_fitted:
            others = ", ".join(str(each.number) for each in self._levels if each.is_fitted)
            raise InputError(
                f"The channels of level {level.number} ({level.kind}) each belong to one node, and are not "
                f"communities. Give --level one of {others}, or leave it out."
            )
        for verdict in (NO_STRUCTURE, WEAK_STRUCTURE):
            if level.kind == "communities" and verdict in self._run.manifest.all_warnings:
                warn(verdict)
        with self._runtime(placement) as runtime:
            if training is not None:
                runtime.require_visible(training.graph.location / METADATA)
            with find_memberships(self._forms(level), training, runtime, least) as memberships:
                yield memberships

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
        return LevelForms(lean, alone, whole, level)

    def _truth(self, truth: Any, column: str | None) -> Any:
        from lcn_dist.analysis.communities.truth import read_truth

        return read_truth(truth, column, self._run.names, self._run.location.options)

    @abstractmethod
    def _runtime(self, placement: Placement) -> AbstractContextManager[Runtime]: ...

    @abstractmethod
    def _known_edges(self) -> TrainingGraph: ...
