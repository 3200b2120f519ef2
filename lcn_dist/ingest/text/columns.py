"""Which columns of a table hold the ids, the counts or weights, and the times."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import dropwhile
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Part, Reading, Tally, quoted
from lcn_dist.ingest.request import Column, ReadRequest
from lcn_dist.ingest.text.evidence import Profile, Verdict, better_pair, is_zero, likeness
from lcn_dist.ingest.text.fields import INTEGER, NUMBER, column, mostly
from lcn_dist.ingest.text.vocabulary import (
    declare_directions,
    declare_two_sides,
    is_attribute_heading,
    is_coordinate_heading,
    is_index_heading,
    is_node_heading,
    is_plain_heading,
    is_weight_heading,
    name_two_kinds,
    named_pairs,
)
from lcn_dist.storage.names import Names

_SURE_COUNTER_ROWS = 10
_WEIGHED_COLUMNS = 8
_LINKS = frozenset({"-", "--", "->", "-->", "<->", "=>", "pp", "pd"})
"""What stands between the ids in `a -> b`, and in Cytoscape's interaction files."""


@dataclass(frozen=True)
class Sample:
    """The start of a table. `name` is for messages. `later` fetches rows from further on, because the start
    of a sorted table is unlike the rest."""

    name: str
    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    width: int
    later: Callable[[], Sequence[Sequence[str]]] = field(default=list, repr=False)

    @cached_property
    def spread(self) -> list[Sequence[str]]:
        return [*self.rows, *self.later()]

    def profile(self, index: int, known: Names | None = None) -> Profile:
        return Profile(column(self.spread, index), known)

    def label(self, index: int) -> Column:
        return (
            self.header[index]
            if self.header and index < len(self.header) and self.header[index]
            else index + 1
        )

    def listed(self, indices: Sequence[int]) -> str:
        return ",".join(str(self.label(index)) for index in indices[:20])

    def find(self, wanted: Column, flag: str) -> int:
        """A name, in any case, goes before a number."""
        for same in (str, str.casefold):
            found = [i for i, name in enumerate(self.header or ()) if same(name) == same(str(wanted))]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"{self.name} has {len(found)} columns named {wanted}. Give {flag} numbers.")
        if str(wanted).isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        names = f"one of {self.listed(range(self.width))}, or " if self.header else ""
        raise InputError(
            f"{self.name} has no column {wanted!r}{'' if self.header else ', and no header'}. "
            f"Give {flag} {names}a number from 1 to {self.width}."
        )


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
    return reading


def choose_columns(sample: Sample, request: ReadRequest, tally: Tally) -> Columns:
    measured = {name: sample.find(wanted, f"--{name}") for name, wanted in request.measured.items()}
    if request.columns:
        ids = tuple(sample.find(wanted, "--columns") for wanted in request.columns[: request.ids])
    else:
        free = [i for i in range(sample.width) if i not in measured.values() and not _is_blank(sample, i)]
        if len(free) < request.ids:
            free = list(range(request.ids))
        ids = _pair(sample, free, request, tally) if request.ids == 2 else (_node(sample, free, request),)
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
    note_left_out_weights(sample, columns, request, tally)
    return columns


def note_left_out_weights(sample: Sample, columns: Columns, request: ReadRequest, tally: Tally) -> None:
    if request.wanted != "edges" or request.amounts:
        return
    ignored = [index for index in range(min(sample.width, 100)) if index not in columns.used]
    if not _note_negatives(sample, ignored, tally):
        _note_zeros(sample, columns, ignored, tally)


def _note_negatives(sample: Sample, ignored: list[int], tally: Tally) -> bool:
    """A rating of -1 is no like. Places have negative coordinates, which say nothing of the edge."""
    for index in ignored:
        label = sample.label(index)
        if is_coordinate_heading(str(label)):
            continue
        profile = sample.profile(index)
        negatives = (value for value in profile.counts if value.startswith("-") and not is_zero(value))
        if profile.form in ("integer", "fraction") and (example := next(negatives, None)):
            tally.note(
                "negatives",
                f"{sample.name}: column {label} has negative values, such as {quoted(example)}, and their "
                f"rows became edges like all others. Pass --weights {label} if it holds weights.",
            )
            return True
    return False


def _note_zeros(sample: Sample, columns: Columns, ignored: list[int], tally: Tally) -> None:
    """A table for link prediction lists non-edges with the label 0, and a melted matrix has the weight 0."""
    for index in ignored:
        label = sample.label(index)
        named = isinstance(label, str) and is_weight_heading(label)
        if not (named or index == max(columns.ids) + 1):
            continue
        profile = sample.profile(index)
        zeros = sum(count for value, count in profile.counts.items() if is_zero(value))
        unnamed = not isinstance(label, str) or label.isdecimal()
        flags = len(profile.counts) <= 2 and (unnamed or len(ignored) == 1)
        # Times and counters start at 0 too.
        weights = (
            unnamed and 50 * zeros >= len(profile.values) and not (profile.is_sorted or profile.is_unique)
        )
        if zeros and (named or flags or weights):
            remedy = f"Pass --weights {label}" if profile.form in ("integer", "fraction") else "Remove them"
            tally.note(
                "zeros",
                f"{sample.name}: rows with a 0 in column {label} became edges, like all others. {remedy} if "
                "0 means no edge.",
            )
            return


def _is_blank(sample: Sample, index: int) -> bool:
    return bool(sample.rows) and sample.label(index) == index + 1 and not any(column(sample.rows, index))


def _without(sample: Sample, free: list[int], least: int, unwanted: Any) -> list[int]:
    names = sample.header or ()
    kept = [index for index in free if index >= len(names) or not unwanted(names[index])]
    return kept if len(kept) >= least else free


def _node(sample: Sample, free: list[int], request: ReadRequest) -> int:
    free = _without(sample, free, 1 + (request.wanted == "labels"), is_index_heading)
    names = sample.header or ()
    # An unnamed first column is the nodes if it holds more than row numbers.
    unnamed = names and not names[0] and any(column(sample.rows, 0)) and not _counts_rows(sample, 0, 1)
    named = [index for index in free if index < len(names) and is_node_heading(names[index])]
    known = request.known
    if known is not None and len(named) > 1:
        return max(named, key=lambda index: int(known.holds(column(sample.rows, index)).sum()))
    # A later `dorm_id` is a label, and an id goes before a name.
    named = [index for index in named if index == free[0] or is_plain_heading(names[index])]
    if named:
        return min(named, key=lambda index: "name" in names[index].casefold())
    return 0 if unnamed else free[0]


def _pair(sample: Sample, free: list[int], request: ReadRequest, tally: Tally) -> tuple[int, ...]:
    pairs = [pair for pair in named_pairs(sample.header or ()) if pair.source in free and pair.target in free]
    free = _without(sample, _without(sample, free, 2, is_index_heading), 2, is_attribute_heading)
    if pairs:
        best = next((pair for pair in pairs if pair.sure), pairs[0])
        before = [index for index in free if index < min(best[:2])]
        if len(before) >= 2 and not best.sure:
            raise _ambiguous(sample, before[:2], best[:2], "")
        if len(before) >= 2:
            _note_choice(sample, best[:2], tally)
        return best[:2]
    if len(free) > 2 and not sample.header and _LINKS.issuperset(column(sample.rows, free[1]) or [""]):
        return free[0], free[2]
    headings = [str(sample.label(index)) for index in free]
    if len(free) > 2 and name_two_kinds(*headings[:2]) and not any(map(is_node_heading, headings[2:])):
        return tuple(free[:2])
    if len(free) > 2 and sample.rows and (weighed := _weighed(sample, free, request, tally)):
        return weighed
    if len(free) > 2 and _counts_rows(sample, free[0], 3):
        return _after_counter(sample, free, tally)
    weighty = any(is_attribute_heading(str(sample.label(index))) for index in free[:2])
    if weighty or (len(free) > 2 and (sample.header or not _extras_are_numbers(sample, free))):
        _note_choice(sample, free[:2], tally)
    return tuple(free[:2])


def _weighed(sample: Sample, free: list[int], request: ReadRequest, tally: Tally) -> tuple[int, ...] | None:
    """The ids, if the values speak against the first two columns. Two sides need not be alike."""
    profiles = {index: sample.profile(index, request.known) for index in free[:_WEIGHED_COLUMNS]}
    two_sides = request.two_mode or (request.known is not None and len(request.known.sides) > 1)
    verdict = None if two_sides else better_pair(profiles)
    undated = list(dropwhile(lambda index: profiles[index].form == "date", profiles))
    if not (verdict and verdict.clear) and len(profiles) > len(undated) >= 2:
        verdict = Verdict((undated[0], undated[1]), True, {free[0]: "times"})
    holds = verdict.holds if verdict else {}
    causes = " and ".join(f"column {sample.label(index)} holds {what}" for index, what in holds.items())
    if verdict and verdict.clear:
        _note_choice(sample, verdict.pair, tally, f", since {causes}")
        return verdict.pair
    if _counts_rows(sample, free[0], 3):
        return None
    if verdict:
        doubt = f"{sample.listed(verdict.pair)} look more like the ends of edges"
    elif sum(profiles[index].is_time for index in free[:2]) == 1 and not likeness(
        *map(profiles.__getitem__, free[:2])
    ):
        doubt = "one of those seems to hold times"
    else:
        return None
    _note_choice(sample, free[:2], tally, f", but {doubt}")
    return tuple(free[:2])


def _extras_are_numbers(sample: Sample, free: list[int]) -> bool:
    """Weights and times follow the ids, as does NetworkX's dictionary."""
    extra = column(sample.rows, free[2])
    return Profile(extra).form != "text" or all(value.startswith("{") for value in extra)


def _counts_rows(sample: Sample, index: int, least: int) -> bool:
    values = column(sample.rows, index)
    runs = ([str(first + row) for row in range(len(values))] for first in (0, 1))
    return len(values) >= least and values in runs


def _after_counter(sample: Sample, free: list[int], tally: Tally) -> tuple[int, ...]:
    """The first column counts the rows. It is an index, or the sources in a weighted path or tree."""
    counter, second, third = (column(sample.rows, index) for index in free[:3])
    integers = all(INTEGER.fullmatch(value) and len(value) < 21 for value in second + third)
    if not (mostly(second, NUMBER, 0.5) or mostly(third, NUMBER, 0.5)):
        _note_choice(sample, free[1:3], tally)
        return tuple(free[1:3])
    if integers and len(set(third)) > 1:
        steps = {int(target) - int(source) for source, target in zip(counter, second, strict=True)}
        if len(counter) >= _SURE_COUNTER_ROWS and len(steps) > 2:
            raise _ambiguous(sample, free[:2], free[1:3], ", since the first column counts the rows")
        _note_choice(sample, free[:2], tally)
    return tuple(free[:2])


def _ambiguous(sample: Sample, one: Sequence[int], other: Sequence[int], cause: str) -> InputError:
    return InputError(
        f"{sample.name}: the ids could be in either of two pairs of columns{cause}. "
        f"Pass --columns {sample.listed(one)} or --columns {sample.listed(other)}."
    )


def _note_choice(sample: Sample, ids: Sequence[int], tally: Tally, remark: str = "") -> None:
    amounts = sample.width > 3 and sample.rows and all(map(NUMBER.fullmatch, sample.rows[0][1:]))
    matrix = ", or --format matrix if it is a matrix" if amounts and sample.header and not remark else ""
    tally.note(
        "columns",
        f"{sample.name}: took the ids from columns {sample.listed(ids)}, "
        f"of {sample.listed(range(sample.width))}{remark}. Pass --columns to choose{matrix}.",
    )
