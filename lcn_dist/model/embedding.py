"""New nodes beside a model, as users hold them."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.analysis.export.formats import BACKGROUND
from lcn_dist.analysis.links import recommend
from lcn_dist.analysis.links.embed import NewNodes
from lcn_dist.analysis.links.search import Sources
from lcn_dist.analysis.node_names import asking_side, names_at
from lcn_dist.analysis.statistics.blockwise import in_waves
from lcn_dist.analysis.tables import Batch, as_frames
from lcn_dist.core.method import Method
from lcn_dist.core.parameters import Parameters, Rows, expected_counts, pair_rates, stack
from lcn_dist.docstrings import documented
from lcn_dist.errors import InputError
from lcn_dist.fitting.options import whole
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.model.scoring import PairScoring
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.placement import Placement
from lcn_dist.storage.names import SIDES, Names, as_name_array, as_text, name_as_text

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Fitted:
    """What an embedding needs of its model."""

    method: Method
    parameters: Parameters
    names: Names
    runtime: Callable[[Placement], AbstractContextManager[Runtime]]


@documented
class Embedding(PairScoring):
    """Rows for new nodes, in memory. Get one from `Model.embed`.

    Its `predict`, `predict_file` and `predict_between` take new nodes and the model's alike. If the graph
    has two sides, the first side's rows come first, and a new node of a directed graph has a row on each.
    """

    def __init__(self, model: Fitted, new: list[NewNodes], rows: list[Rows]) -> None:
        self._model, self._new, self._rows = model, new, stack(rows, model.parameters.channels)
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
        stream: Literal[False] = ...,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame": ...
    @overload
    def recommend(
        self, *, top: int = ..., reverse: bool = ..., stream: Literal[True], **placement: Unpack[Placement]
    ) -> "Iterator[pandas.DataFrame]": ...
    @overload
    def recommend(
        self, *, top: int = ..., reverse: bool = ..., stream: bool, **placement: Unpack[Placement]
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]": ...
    def recommend(
        self, *, top: int = 10, reverse: bool = False, stream: bool = False, **placement: Unpack[Placement]
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]":
        """Find each new node's likeliest links to the model's nodes, besides its edges. It needs no graph.

        Returns
        -------
        pandas.DataFrame or iterator of them
            `source`, `target` and `probability`, with each source's best target first.
        """
        top, side = whole("--top", top, 1), asking_side(self._model.names, reverse)
        new, start = self._new[side.number], self._starts[side.number]
        if not (wanted := range(len(new.names))):
            remedy = "Leave out --reverse" if reverse else "Pass --reverse"
            raise InputError(f"All the new nodes are on the {SIDES[side.facing.number]} side. {remedy}.")
        askers = _NewAskers(new, self._rows.take(start + np.arange(len(wanted))))

        def batches() -> Iterator[Batch]:
            with self._runtime(placement) as runtime:
                yield from recommend.recommendations(
                    self._model.parameters, side.facing, askers, wanted, top, runtime
                )

        return as_frames(recommend.COLUMNS, batches(), stream)

    def _runtime(self, placement: Placement) -> AbstractContextManager[Runtime]:
        return self._model.runtime(placement)

    def _names_for_headers(self) -> None:
        return None

    def _rows_of(self, nodes: Any, end: int) -> Longs:
        nodes, side, new = as_name_array(nodes), self._model.names.sides[end], self._numbers[end]
        rows = side.find(nodes)
        others = np.flatnonzero(rows < 0)
        numbers = np.array([new.get(name_as_text(name), -1) for name in nodes[others].tolist()], np.int64)
        side.rows_of(nodes[others[numbers < 0]], "the model or among the new nodes")
        rows[others] = self._first + self._starts[end] + numbers
        return rows

    def _names_at(self, rows: Longs, end: int) -> NDArray[Any]:
        """All are text if any new node's name is, so that a column has one type."""
        new, old = self._new[end].names, rows < self._first
        names, known = np.empty(len(rows), new.dtype), names_at(self._model.names.sides[end], rows[old])
        names[old] = as_text(known) if new.dtype.hasobject else known
        names[~old] = new[rows[~old] - self._first - self._starts[end]]
        return names

    def _itself(self, rows: Longs) -> Longs:
        known = self._model.names.itself(rows)
        return np.where((rows < self._first) | (known < 0), known, rows + self._starts[-1])

    def _expected_counts(self, pairs: Longs, runtime: Runtime) -> Doubles:
        parameters = self._model.parameters
        row_bytes = 12 * (parameters.generation.shape.width or parameters.channels) + 64
        size = max(runtime.task_budget // (16 * row_bytes), 1)
        parts = [pairs[start : start + size] for start in range(0, len(pairs), size)]
        scores = in_waves(runtime, partial(_score, parameters), parts, "Scoring pairs", self._job)
        return np.concatenate([np.empty(0), *scores])

    def _job(self, pairs: Longs) -> tuple[Longs, Rows, Longs]:
        distinct, position = np.unique(pairs.ravel(), return_inverse=True)
        old = distinct < self._first
        return distinct[old], self._rows.take(distinct[~old] - self._first), position


def _score(parameters: Parameters, job: tuple[Longs, Rows, Longs]) -> Doubles:
    old, new, position = job
    rows = stack([parameters.gather(old), new], parameters.channels)
    rates = pair_rates(rows.take(position[0::2]), rows.take(position[1::2]), parameters.poisson)
    return expected_counts(rates, parameters.poisson)


@dataclass(frozen=True)
class _NewAskers:
    new: NewNodes
    rows: Rows

    def degrees(self, numbers: Longs) -> Longs:
        return np.asarray(np.diff(self.new.edges.indptr)[numbers], np.int64)

    def loader(self, numbers: Longs) -> Callable[[], Sources]:
        edges = self.new.edges[numbers]
        left_out = edges.indptr.astype(np.int64), edges.indices.astype(np.uint32)
        return partial(Sources, self.rows.take(numbers), left_out)

    def named(self, numbers: Longs) -> NDArray[Any]:
        return self.new.names[numbers]
