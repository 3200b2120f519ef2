"""Which columns of a table hold the ids, the counts or weights, and the times."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Part, Reading, Tally
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.ends import judge_ends, judge_nodes
from lcn_dist.ingest.text.fields import column
from lcn_dist.ingest.text.left_out import (
    is_table_of_ratings,
    note_left_out_weights,
    note_marks_of_missing_ids,
    unused_measures,
)
from lcn_dist.ingest.text.sample import Sample
from lcn_dist.ingest.text.vocabulary import (
    declare_directions,
    declare_two_sides,
    find_heading,
    is_index_heading,
)

_OUR_SCORES = frozenset({"probability", "similarity"})


@dataclass(frozen=True)
class Columns:
    ids: tuple[int, ...]
    measured: Mapping[str, int] = field(default_factory=dict)
    """As in `ReadRequest`."""

    @property
    def used(self) -> tuple[int, ...]:
        return (*self.ids, *self.measured.values())

    def facts(self, sample: Sample) -> dict[str, Any]:
        return {
            "header": sample.header is not None,
            "columns": [sample.label(index) for index in self.ids],
            **{name: sample.label(index) for name, index in self.measured.items()},
            "ignored_columns": [sample.label(i) for i in range(min(sample.width, 100)) if i not in self.used],
        }


def table_reading(parts: list[Part], facts: dict[str, Any], sample: Sample, columns: Columns) -> Reading:
    """With what Neo4j's headings and Gephi's column `Type` declare."""
    reading = Reading(parts, facts | columns.facts(sample))
    if sample.rows:
        headings = sorted(name for name in sample.header or () if not is_index_heading(name))
        reading.traits["columns"] = (
            f"the columns {','.join(headings[:20])}" if headings else f"{sample.width} columns"
        )
    if len(columns.ids) == 2:
        headings = [str(sample.label(index)) for index in columns.ids]
        types = [i for i, name in enumerate(sample.header or ()) if name.casefold() == "type"]
        said = {value.casefold() for index in types for value in column(sample.rows, index)}
        reading.two_sided = declare_two_sides(*headings)
        if "directed" in said or declare_directions(*headings):
            reading.directed = True
        reading.unused_measures = partial(unused_measures, sample, columns.used)
        reading.has_ratings = partial(is_table_of_ratings, sample)
    return reading


def choose_columns(sample: Sample, request: ReadRequest, tally: Tally) -> Columns:
    measured = {name: sample.find(wanted, f"--{name}") for name, wanted in request.measured.items()}
    if request.columns:
        ids = tuple(sample.find(wanted, "--columns") for wanted in request.columns[: request.ids])
    else:
        free = [i for i in range(sample.width) if i not in measured.values() and not _is_blank(sample, i)]
        if len(free) < request.ids:
            free = list(range(request.ids))
        ids = _by_known_headings(sample, free, request) or _judged(sample, free, request, tally)
    columns = Columns(ids, measured)
    if len(set(columns.used)) < len(columns.used):
        raise InputError(
            f"{sample.name}: one column is used twice among {sample.listed(columns.used)}. "
            f"Give {' and '.join(f'--{name}' for name in ('columns', *measured))} different columns."
        )
    if max(ids) >= sample.width and sample.header:
        raise InputError(
            f"{sample.name} has only the column {sample.listed(range(sample.width))}, and a pair needs two. "
            "Give a table of pairs, or pass --delimiter."
        )
    note_left_out_weights(sample, ids, columns.used, request, tally)
    if request.wanted == "edges":
        note_marks_of_missing_ids(sample, ids, tally)
    return columns


def _judged(sample: Sample, free: list[int], request: ReadRequest, tally: Tally) -> tuple[int, ...]:
    return (
        judge_ends(sample, free, request, tally)
        if request.ids == 2
        else (judge_nodes(sample, free, request),)
    )


def _by_known_headings(sample: Sample, free: list[int], request: ReadRequest) -> tuple[int, ...] | None:
    """The columns that have the headings of the graph's own, in whatever order they stand."""
    header = [sample.heading(index) for index in free]
    is_ours = header[:2] == ["source", "target"] and not _OUR_SCORES.isdisjoint(header)
    if not request.headings or not sample.header or is_ours:
        return None

    first, second = (find_heading(header, heading) for heading in request.headings)
    if request.ids == 1:
        return _of_one_side(sample, [None if at is None else free[at] for at in (first, second)], request)
    if first == second:
        return None

    # One match places both of two columns.
    if len(free) == 2 and (first == 1 or second == 0):
        first, second = 1, 0
    if first is None or second is None:
        return None
    ends = free[first], free[second]
    return tuple(sorted(ends)) if request.known is not None and not request.known.has_sides else ends


def _of_one_side(sample: Sample, found: list[int | None], request: ReadRequest) -> tuple[int] | None:
    """`found` has the column with each side's heading."""
    if request.side is None:
        return None
    own, other = found[request.side], found[1 - request.side]
    two_kinds = request.known is not None and request.known.kind == "two_mode"
    if own is None and other is not None and two_kinds and sample.width == 1:
        wanted = (request.headings or ())[request.side]
        raise InputError(
            f"{sample.name} lists {sample.label(other)}, where {wanted} is wanted. "
            f"Ask from the other side, or head the column {wanted}."
        )
    return None if own is None else (own,)


def _is_blank(sample: Sample, index: int) -> bool:
    return bool(sample.rows) and sample.label(index) == index + 1 and not any(column(sample.rows, index))
