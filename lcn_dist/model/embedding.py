"""New nodes beside a model, as users hold them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.analysis.export.formats import BACKGROUND
from lcn_dist.analysis.links import listing
from lcn_dist.analysis.links.embed import NewNodes
from lcn_dist.analysis.links.request import read_filters
from lcn_dist.analysis.node_names import asking_side, names_at
from lcn_dist.analysis.tables import Batch, as_frames
from lcn_dist.core.method import Method
from lcn_dist.core.new_rows import NewRows, itself
from lcn_dist.core.parameters import Rows, stack
from lcn_dist.docstrings import documented
from lcn_dist.errors import InputError
from lcn_dist.fitting.options import whole
from lcn_dist.kernels.arrays import Longs
from lcn_dist.model.link_source import LinkSource, OpenPredictor
from lcn_dist.model.scoring import PairScoring
from lcn_dist.runtime.placement import Placement
from lcn_dist.storage.names import SIDES, Names, as_name_array, as_text, name_as_text
from lcn_dist.storage.pairs import Keys, pair_keys

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Fitted:
    """What an embedding needs of its model."""

    method: Method
    links: LinkSource
    temporary: object
    """The folder of a temporary run lasts as long as something refers to it."""

    @property
    def names(self) -> Names:
        return self.links.names


@documented
class Embedding(PairScoring):
    """Rows for new nodes, in memory. Get one from `Model.embed`.

    Its `predict`, `predict_file` and `predict_between` take new nodes and the model's alike. If the graph
    has two sides, the first side's rows come first, and a new node of a directed graph has a row on each.
    """

    def __init__(self, model: Fitted, new: list[NewNodes], rows: list[Rows]) -> None:
        self._model = model
        self._new = new
        self._rows = stack(rows, model.links.parameters.channels)
        edges = sp.vstack([side.edges for side in new], "csr")
        lists = edges.indptr.astype(np.int64), edges.indices.astype(np.uint32)
        self._new_rows = NewRows(lists, self._rows, np.concatenate([side.marks for side in new]))
        self._method = model.method
        self._first = len(model.names)  # New nodes are numbered after the model's.
        self._starts = [0, len(new[0].names)][: len(new)]
        self._numbers = [{str(name): number for number, name in enumerate(s.names.tolist())} for s in new]

    def __repr__(self) -> str:
        nodes = len(self.nodes) // (2 if self._model.names.directed else 1)
        edges = sum(side.edges.nnz for side in self._new)
        return f"<Embedding {self.method}: {nodes:,} new nodes, {edges:,} edges>"

    @property
    def method(self) -> str:
        """The name of the model's method."""
        return self._method.name

    @property
    def nodes(self) -> NDArray[Any]:
        """The new nodes' names in row order: int64, or str objects."""
        names = [side.names for side in self._new if len(side.names)]
        return np.concatenate(list(map(as_text, names)) if any(n.dtype.hasobject for n in names) else names)

    @property
    def sides(self) -> NDArray[Any]:
        """The side of each of `nodes`: "first" or "second". An undirected graph has only the first."""
        return np.repeat(np.array(SIDES[: len(self._new)], object), [len(side.names) for side in self._new])

    @property
    def background(self) -> NDArray[np.float64]:
        """Each new node's use of the channel that all nodes share. Zeros for "em" and "bkn"."""
        return self._rows.background.copy()

    def to_sparse(self) -> sp.csr_array:
        """The new rows of p.

        Returns
        -------
        scipy.sparse.csr_array
            A row for each of `nodes` and a column for each channel.
        """
        return self._rows.p.copy()

    def to_frame(self) -> "pandas.DataFrame":
        """The new rows of p as a table.

        Returns
        -------
        pandas.DataFrame
            `node`, `channel` and `p`. The background is channel -1. Two sides add the column `side`.
        """
        entries, backed = self._rows.p.tocoo(), np.flatnonzero(self._rows.background)
        rows = np.append(backed, entries.row)
        channels = np.append(np.full(len(backed), BACKGROUND), entries.col)
        values, order = np.append(self._rows.background[backed], entries.data), np.lexsort((channels, rows))
        nodes = {"node": self.nodes} | ({"side": self.sides} if self._model.names.has_sides else {})
        batch = *(column[rows[order]] for column in nodes.values()), channels[order], values[order]
        return as_frames((*nodes, "channel", "p"), [batch], stream=False)

    @overload
    def recommend(
        self,
        *,
        top: int = ...,
        reverse: bool = ...,
        targets: Any = ...,
        exclude: Any = ...,
        keep_known: bool = ...,
        ranker: bool | None = ...,
        stream: Literal[False] = ...,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame": ...
    @overload
    def recommend(
        self,
        *,
        top: int = ...,
        reverse: bool = ...,
        targets: Any = ...,
        exclude: Any = ...,
        keep_known: bool = ...,
        ranker: bool | None = ...,
        stream: Literal[True],
        **placement: Unpack[Placement],
    ) -> "Iterator[pandas.DataFrame]": ...
    @overload
    def recommend(
        self,
        *,
        top: int = ...,
        reverse: bool = ...,
        targets: Any = ...,
        exclude: Any = ...,
        keep_known: bool = ...,
        ranker: bool | None = ...,
        stream: bool,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]": ...
    def recommend(
        self,
        *,
        top: int = 10,
        reverse: bool = False,
        targets: Any = None,
        exclude: Any = None,
        keep_known: bool = False,
        ranker: bool | None = None,
        stream: bool = False,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]":
        """Find each new node's likeliest links to the model's nodes, besides its edges.

        The ranker needs the graph. Without it, p alone is used, with a warning.

        Parameters
        ----------
        targets : sequence, optional
            Recommend only these nodes.

        Returns
        -------
        pandas.DataFrame or iterator of them
            `source`, `target` and `probability`, with each source's best target first.
        """
        top = whole("--top", top, 1)
        links = self._model.links.for_placement(placement)
        side = asking_side(links.names, reverse)
        first = self._first + self._starts[side.number]
        sources = range(first, first + len(self._new[side.number].names))
        if not sources:
            remedy = "Leave out --reverse" if reverse else "Pass --reverse"
            raise InputError(f"All the new nodes are on the {SIDES[side.facing.number]} side. {remedy}.")

        find = partial(self._find, end=side.number)
        filters = read_filters(side, find, targets, exclude, keep_known, True, links.run.location.options)
        if not keep_known:
            filters = replace(filters, excluded=np.union1d(filters.excluded, self._seen_pairs()))
        open_predictor = self._predictor(placement, ranker)

        def batches() -> Iterator[Batch]:
            with open_predictor() as predictor:
                waves = predictor.best_targets(side, sources, top, filters)
                naming = partial(self._names_at, end=side.number)
                yield from listing.recommendations(predictor, waves, naming, side.facing)

        return as_frames(listing.COLUMNS, batches(), stream)

    def _predictor(self, placement: Placement, ranker: bool | None) -> OpenPredictor:
        return self._model.links.predictor(placement, ranker, new=self._new_rows)

    def _seen_pairs(self) -> Keys:
        sources, targets = sp.vstack([side.seen for side in self._new]).nonzero()
        return pair_keys(self._first + sources.astype(np.int64), targets)

    def _names_for_headers(self) -> None:
        return None

    def _find(self, nodes: NDArray[Any], end: int) -> Longs:
        """-1 for a node that is neither the model's nor new."""
        rows = self._model.names.sides[end].find(nodes)
        others = np.flatnonzero(rows < 0)
        new = self._numbers[end]
        numbers = np.array([new.get(name_as_text(name), -1) for name in nodes[others].tolist()], np.int64)
        rows[others] = np.where(numbers < 0, -1, self._first + self._starts[end] + numbers)
        return rows

    def _rows_of(self, nodes: Any, end: int) -> Longs:
        nodes = as_name_array(nodes)
        rows = self._find(nodes, end)
        self._model.names.sides[end].rows_of(nodes[rows < 0], "the model or among the new nodes")
        return rows

    def _names_at(self, rows: Longs, end: int) -> NDArray[Any]:
        """All are text if any new node's name is, so that a column has one type."""
        new, old = self._new[end].names, rows < self._first
        names, known = np.empty(len(rows), new.dtype), names_at(self._model.names.sides[end], rows[old])
        names[old] = as_text(known) if new.dtype.hasobject else known
        names[~old] = new[rows[~old] - self._first - self._starts[end]]
        return names

    def _itself(self, rows: Longs) -> Longs:
        return itself(self._model.names, self._new_rows, rows)
