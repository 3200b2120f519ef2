"""From the names in a call of `recommend` to rows, and to what is done with names that the model lacks."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.links.predictor import Filters, SourceRows, Wave
from lcn_dist.analysis.node_names import first_of_each, names_at
from lcn_dist.errors import InputError, warn
from lcn_dist.ingest.tables import read_pairs
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.queries.partners import Best
from lcn_dist.storage.names import Names, SideNames, as_name_array, as_text, name_as_text
from lcn_dist.storage.pairs import Keys, pair_keys

ON_UNKNOWN = ("error", "skip", "popular")

Finding = Callable[[NDArray[Any]], Longs]
"""From names to their rows, with -1 for a name that has none."""


@dataclass(frozen=True)
class Asked:
    """Sources without repeats, in the order given. Those that the model lacks are numbered after its rows."""

    side: SideNames
    rows: SourceRows
    strangers: tuple[str, ...] = ()

    @classmethod
    def of(cls, side: SideNames, nodes: Any, on_unknown: str | None = None) -> "Asked":
        """`on_unknown` is None for a query that has no such option."""
        if on_unknown not in (None, *ON_UNKNOWN):
            raise InputError(f"--on-unknown is {on_unknown!r}. Give error, skip or popular.")
        if nodes is None:
            return cls(side, side.rows)
        if on_unknown in (None, "error"):
            remedy = "Or pass --on-unknown skip or --on-unknown popular to go on." if on_unknown else ""
            return cls(side, first_of_each(side.rows_of(nodes, remedy=remedy)))

        nodes = as_name_array(nodes)
        rows = side.find(nodes)
        if on_unknown == "skip":
            return cls(side, first_of_each(rows[rows >= 0]))

        numbers: dict[str, int] = {}
        for place in np.flatnonzero(rows < 0).tolist():
            rows[place] = len(side.whole) + numbers.setdefault(name_as_text(nodes[place]), len(numbers))
        return cls(side, first_of_each(rows), tuple(numbers))

    @property
    def known(self) -> SourceRows:
        if isinstance(self.rows, range):
            return self.rows
        return self.rows[self.rows < len(self.side.whole)]

    @property
    def stranger_rows(self) -> Longs:
        return len(self.side.whole) + np.arange(len(self.strangers))

    def find(self, nodes: NDArray[Any]) -> Longs:
        rows = self.side.find(nodes)
        if self.strangers:
            numbers = dict(zip(self.strangers, self.stranger_rows.tolist(), strict=True))
            rows[rows < 0] = [numbers.get(name_as_text(name), -1) for name in nodes[rows < 0].tolist()]
        return rows

    def naming(self) -> Callable[[Longs], NDArray[Any]]:
        """All names are text if any stranger's cannot be an integer, so that a column has one type."""
        first = len(self.side.whole)
        strangers = np.array(self.strangers, object)
        stored, is_possible = self.side.as_stored(strangers)
        if is_possible.all() and not self.side.is_text:
            strangers = stored

        def name(rows: Longs) -> NDArray[Any]:
            known = names_at(self.side, rows[rows < first])
            names = np.empty(len(rows), strangers.dtype)
            names[rows < first] = as_text(known) if names.dtype.hasobject else known
            names[rows >= first] = strangers[rows[rows >= first] - first]
            return names

        return name

    def with_strangers(self, waves: Iterable[Wave], wave_of: Callable[[Longs], Wave]) -> Iterator[Wave]:
        """Put the strangers' lists in their places among those of the known sources."""
        rows = np.asarray(self.rows)
        is_known = rows < len(self.side.whole)
        known_places = np.flatnonzero(is_known)
        start = done = 0
        for wave in waves:
            done += len(wave.sources)
            span = slice(start, known_places[done - 1] + 1)
            best = wave_of(rows[span]).best if len(wave.sources) < span.stop - span.start else wave.best
            best = Best(best.score.copy(), best.row.copy())
            best.score[is_known[span]] = wave.best.score
            best.row[is_known[span]] = wave.best.row
            yield Wave(rows[span], best)
            start = span.stop
        if start < len(rows):
            yield wave_of(rows[start:])


def read_filters(
    side: SideNames,
    find_sources: Finding,
    targets: Any,
    exclude: Any,
    keep_known: bool,
    strict: bool,
    storage_options: Mapping[str, Any] | None,
) -> Filters:
    """For sources of this side. Unless it is `strict`, names that the model lacks are passed over."""
    rows = None
    if targets is not None:
        rows = np.unique(side.facing.rows_of(targets) if strict else side.facing.find(targets))
        rows = rows[rows >= 0]
    return Filters(rows, _excluded(side, find_sources, exclude, strict, storage_options), bool(keep_known))


def _excluded(
    side: SideNames,
    find_sources: Finding,
    exclude: Any,
    strict: bool,
    storage_options: Mapping[str, Any] | None,
) -> Keys:
    if exclude is None or _is_empty(exclude):
        return np.empty(0, np.uint64)

    first, second = _read_names(exclude, side.whole, storage_options)
    keys = _keys(find_sources(first), side.facing.find(second))
    as_given = len(keys)
    turned = _keys(find_sources(second), side.facing.find(first))
    if not side.whole.has_sides:
        keys = np.concatenate([keys, turned])
    elif not as_given and len(turned):
        raise InputError(
            "The pairs of --exclude match the model only if they are turned round. Give each as `recommend` "
            "would list it, with the source first."
        )

    if strict and (lacking := len(first) - max(as_given, len(turned) * (not side.whole.has_sides))):
        warn(f"Pairs of --exclude that name a node which the model lacks: {lacking:,}.")
    return np.unique(keys)


def _is_empty(pairs: Any) -> bool:
    return not isinstance(pairs, str) and hasattr(pairs, "__len__") and len(pairs) == 0


def _read_names(
    pairs: Any, known: Names, storage_options: Mapping[str, Any] | None
) -> tuple[NDArray[Any], NDArray[Any]]:
    if isinstance(pairs, set | frozenset):
        pairs = list(pairs)
    return read_pairs(pairs, storage_options=storage_options, known=known)


def _keys(sources: Longs, targets: Longs) -> Keys:
    found = (sources >= 0) & (targets >= 0)
    return pair_keys(sources[found], targets[found])
