"""Scoring pairs that are given by name: listed, in a file of any length, or between two sets."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, Unpack, cast, overload

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.links.listing import NO_ROWS
from lcn_dist.analysis.links.predictor import Predictor
from lcn_dist.analysis.node_names import first_of_each
from lcn_dist.analysis.tables import Batch, as_frames
from lcn_dist.core.parameters import chances_of_counts
from lcn_dist.docstrings import documented
from lcn_dist.errors import InputError
from lcn_dist.ingest.options import ReadOptions
from lcn_dist.ingest.tables import iter_pairs
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.model.link_source import OpenPredictor
from lcn_dist.runtime.placement import Placement
from lcn_dist.storage.names import Names, as_text

if TYPE_CHECKING:
    import pandas

COLUMNS = ("source", "target", "probability", "expected_count")
SOURCE, TARGET = 0, -1
"""The ends of a pair, as places in `Names.sides`."""
_PAIR_BYTES = 256


class FileOptions(ReadOptions, Placement, total=False):
    """How a file is read, and where the work runs."""


@documented
class PairScoring(ABC):
    """For whatever gives each of its nodes a row."""

    def predict(
        self,
        sources: Any,
        targets: Any,
        *,
        expected_count: bool = False,
        ranker: bool | None = None,
        **placement: Unpack[Placement],
    ) -> NDArray[np.float64]:
        """The chance of an edge between each source and its target.

        If the graph has two sides, sources are on the first and targets on the second. So in a directed graph
        it is the chance that the source sends to the target. The ranker scores a known edge as if it were
        hidden.

        Parameters
        ----------
        expected_count : bool, default False
            Give the mean number of edges instead, which differs only for "bkn".

        Returns
        -------
        numpy.ndarray
            One number for each pair.

        Examples
        --------
        >>> within, between = model.predict(["a", "a"], ["b", "z"])
        >>> bool(within > 0.5 > between)
        True
        """
        pairs = self._pairs(sources, targets)
        with self._predictor(placement, ranker)() as predictor:
            return _scores(predictor, pairs)[bool(expected_count)]

    @overload
    def predict_file(
        self,
        pairs: Any,
        *,
        expected_count: bool = ...,
        ranker: bool | None = ...,
        stream: Literal[False] = ...,
        storage_options: Mapping[str, Any] | None = ...,
        **options: Unpack[FileOptions],
    ) -> "pandas.DataFrame": ...
    @overload
    def predict_file(
        self,
        pairs: Any,
        *,
        expected_count: bool = ...,
        ranker: bool | None = ...,
        stream: Literal[True],
        storage_options: Mapping[str, Any] | None = ...,
        **options: Unpack[FileOptions],
    ) -> "Iterator[pandas.DataFrame]": ...
    @overload
    def predict_file(
        self,
        pairs: Any,
        *,
        expected_count: bool = ...,
        ranker: bool | None = ...,
        stream: bool,
        storage_options: Mapping[str, Any] | None = ...,
        **options: Unpack[FileOptions],
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]": ...
    def predict_file(
        self,
        pairs: Any,
        *,
        expected_count: bool = False,
        ranker: bool | None = None,
        stream: bool = False,
        storage_options: Mapping[str, Any] | None = None,
        **options: Unpack[FileOptions],
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]":
        """Score the pairs in a file of any length.

        Parameters
        ----------
        pairs : path or URL
            A file with the names of two nodes on each row.

        Returns
        -------
        pandas.DataFrame or iterator of them
            `source`, `target` and `probability`, in the file's order.
        """
        reading = {name: value for name, value in options.items() if name in ReadOptions.__optional_keys__}
        placement = {name: value for name, value in options.items() if name not in reading}
        open_predictor = self._predictor(cast(Placement, placement), ranker)

        def batches() -> Iterator[Batch]:
            known = self._names_for_headers()
            # One type for all batches, whatever each looked like in the file.
            texts = [self._names_at(NO_ROWS, end).dtype.hasobject for end in (SOURCE, TARGET)]
            with open_predictor() as predictor:
                for ends in iter_pairs(pairs, cast(ReadOptions, reading), storage_options, known=known):
                    scores = _scores(predictor, self._pairs(*ends))
                    names = (
                        as_text(each) if text else each.astype(np.int64)
                        for each, text in zip(ends, texts, strict=True)
                    )
                    yield (*names, *scores[: 1 + expected_count])
            yield self._no_scores(expected_count)

        return as_frames(COLUMNS[: 3 + expected_count], batches(), stream)

    @overload
    def predict_between(
        self,
        sources: Any,
        targets: Any,
        *,
        expected_count: bool = ...,
        ranker: bool | None = ...,
        stream: Literal[False] = ...,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame": ...
    @overload
    def predict_between(
        self,
        sources: Any,
        targets: Any,
        *,
        expected_count: bool = ...,
        ranker: bool | None = ...,
        stream: Literal[True],
        **placement: Unpack[Placement],
    ) -> "Iterator[pandas.DataFrame]": ...
    @overload
    def predict_between(
        self,
        sources: Any,
        targets: Any,
        *,
        expected_count: bool = ...,
        ranker: bool | None = ...,
        stream: bool,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]": ...
    def predict_between(
        self,
        sources: Any,
        targets: Any,
        *,
        expected_count: bool = False,
        ranker: bool | None = None,
        stream: bool = False,
        **placement: Unpack[Placement],
    ) -> "pandas.DataFrame | Iterator[pandas.DataFrame]":
        """Score each source with each target other than itself.

        Parameters
        ----------
        sources : sequence
            The names of some nodes. A repeated name counts once.
        targets : sequence
            The names of the nodes to pair them with.

        Returns
        -------
        pandas.DataFrame or iterator of them
            `source`, `target` and `probability`, source by source.

        Examples
        --------
        >>> model.predict_between(["a", "b"], ["b", "z"]).target.tolist()
        ['b', 'z', 'z']
        """
        first = first_of_each(self._rows_of(sources, SOURCE))
        second = first_of_each(self._rows_of(targets, TARGET))
        open_predictor = self._predictor(placement, ranker)

        def batches() -> Iterator[Batch]:
            source_names, target_names = self._names_at(first, SOURCE), self._names_at(second, TARGET)
            total, itself = len(first) * len(second), self._itself(first)
            with open_predictor() as predictor:
                runtime = predictor.runtime
                step = min(runtime.budget // (5 * _PAIR_BYTES), 2**19 * max(runtime.slots, 1))
                for start in range(0, total, step):
                    i, j = np.divmod(np.arange(start, min(start + step, total)), len(second))
                    apart = itself[i] != second[j]
                    i, j = i[apart], j[apart]
                    scores = _scores(predictor, np.column_stack([first[i], second[j]]))
                    yield (source_names[i], target_names[j], *scores[: 1 + expected_count])
            yield self._no_scores(expected_count)

        return as_frames(COLUMNS[: 3 + expected_count], batches(), stream)

    def _no_scores(self, expected_count: bool) -> Batch:
        names = [self._names_at(NO_ROWS, end) for end in (SOURCE, TARGET)]
        return [*names, *[np.empty(0)] * (1 + expected_count)]

    def _pairs(self, sources: Any, targets: Any) -> Longs:
        first, second = self._rows_of(sources, SOURCE), self._rows_of(targets, TARGET)
        if len(first) != len(second):
            raise InputError(
                f"There are {len(first):,} sources and {len(second):,} targets. Give one of each a pair."
            )
        return np.column_stack([first, second])

    @abstractmethod
    def _rows_of(self, nodes: Any, end: int) -> Longs: ...

    @abstractmethod
    def _names_at(self, rows: Longs, end: int) -> NDArray[Any]: ...

    @abstractmethod
    def _itself(self, rows: Longs) -> Longs:
        """As `Names.itself`, for the rows of sources."""

    @abstractmethod
    def _names_for_headers(self) -> Names | None:
        """Every node's name, if one store has them all: they settle whether a first line is a header."""

    @abstractmethod
    def _predictor(self, placement: Placement, ranker: bool | None) -> OpenPredictor: ...


def _scores(predictor: Predictor, pairs: Longs) -> tuple[Doubles, Doubles]:
    """The probabilities and the expected counts."""
    counts = predictor.scores(pairs)
    return chances_of_counts(counts, predictor.poisson), counts
