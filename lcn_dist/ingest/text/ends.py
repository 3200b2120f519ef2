"""Which columns hold the nodes, when the user has not said."""

from collections.abc import Mapping, Sequence
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Tally
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.evidence import Profile, better_pair, likeness
from lcn_dist.ingest.text.fields import INTEGER, NUMBER, column, mostly
from lcn_dist.ingest.text.roles import Role, role_of
from lcn_dist.ingest.text.sample import Sample
from lcn_dist.ingest.text.vocabulary import (
    Pair,
    is_attribute_heading,
    is_id_heading,
    is_index_heading,
    is_node_heading,
    is_people_heading,
    is_plain_heading,
    is_things_heading,
    may_head_an_end,
    name_one_kind,
    name_two_kinds,
    named_pairs,
)

_SURE_COUNTER_ROWS = 10
_WEIGHED_COLUMNS = 8
_HEADED_COLUMNS = 64
_LINKS = frozenset({"-", "--", "->", "-->", "<->", "=>", "pp", "pd"})
"""What stands between the ids in `a -> b`, and in Cytoscape's interaction files."""


def _without(sample: Sample, free: list[int], least: int, unwanted: Any) -> list[int]:
    names = sample.header or ()
    kept = [index for index in free if index >= len(names) or not unwanted(names[index])]
    return kept if len(kept) >= least else free


def judge_nodes(sample: Sample, free: list[int], request: ReadRequest) -> int:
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


def judge_ends(sample: Sample, free: list[int], request: ReadRequest, tally: Tally) -> tuple[int, ...]:
    pairs = [pair for pair in named_pairs(sample.header or ()) if pair.source in free and pair.target in free]
    free = _without(sample, _without(sample, free, 2, is_index_heading), 2, is_attribute_heading)
    own = [index for index in free if index not in sample.keys]
    keys = _keys_that_are_ends(sample, [index for index in free if index in sample.keys], own, tally)
    free = keys + own if len(keys + own) >= 2 else free
    if _has_two_sides(request) and len(keys) < 2 and (kinds := _by_kinds(sample, free, pairs, tally)):
        return kinds
    if pairs:
        best = next((pair for pair in pairs if pair.sure), pairs[0])
        before = [] if set(best[:2]) & set(sample.keys) else [i for i in own if i < min(best[:2])]
        if len(before) >= 2 and not best.sure:
            raise _ambiguous(sample, before[:2], best[:2], "")
        if len(before) >= 2:
            _note_choice(sample, best[:2], tally)
        return best[:2]
    if len(free) > 2 and not sample.header and _LINKS.issuperset(column(sample.rows, free[1]) or [""]):
        return free[0], free[2]
    headings = [str(sample.label(index)) for index in free]
    if len(keys) == 2:
        return tuple(keys)
    if len(free) > 2 and (by_roles := _by_roles(sample, free, request, tally)):
        return by_roles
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


def _keys_that_are_ends(sample: Sample, keys: list[int], own: list[int], tally: Tally) -> list[int]:
    """After `groupby` or `partitionBy`, the keys are the ends. Other keys number the rows or the files."""
    if not keys:
        return []
    keys = [index for index in keys if role_of(sample, index) == Role.END]
    ends = [index for index in own if role_of(sample, index) == Role.END]
    if len(ends) < 2:
        return keys

    headings = [sample.heading(index) for index in keys]
    is_named = not any(heading.startswith("level_") for heading in headings)
    combinations = {tuple(row[index] for index in keys) for row in sample.rows}
    if len(keys) == 2 and is_named and len(combinations) == len(sample.rows):
        _note_choice(sample, keys, tally, ", which are its index")
        return keys

    others = [sample.heading(index) for index in ends]
    if any(map(is_people_heading, headings)) and not any(map(is_people_heading, others)):
        return keys
    return [index for index in keys if name_one_kind(sample.heading(index), others[0])]


def _by_kinds(sample: Sample, free: list[int], pairs: list[Pair], tally: Tally) -> tuple[int, ...] | None:
    """A column of people and one of things, where the first two columns are not both headed as nodes."""
    headings = [sample.heading(index) for index in free[:2]]
    if len(free) < 3 or not sample.header or (not pairs and name_two_kinds(*headings)):
        return None
    kinds = _people_and_things(sample, free[:_HEADED_COLUMNS])
    if not kinds or any(min(pair[:2]) <= kinds[0] or {*pair[:2]} & {*kinds} for pair in pairs):
        return None

    passed = [index for index in free if index < kinds[1] and index not in kinds]
    if pairs or any(role_of(sample, index) == Role.END for index in passed):
        _note_choice(sample, kinds, tally)
    return kinds


def _people_and_things(sample: Sample, columns: list[int]) -> tuple[int, ...]:
    """The first of each, in the table's order. An id goes before a name."""
    ends = [i for i in columns if may_head_an_end(sample.heading(i)) and role_of(sample, i) == Role.END]
    ends.sort(key=lambda index: not is_id_heading(sample.heading(index)))
    people = [index for index in ends if is_people_heading(sample.heading(index))]
    things = [index for index in ends if is_things_heading(sample.heading(index)) and index not in people]
    return tuple(sorted([people[0], things[0]])) if people and things else ()


def _by_roles(sample: Sample, free: list[int], request: ReadRequest, tally: Tally) -> tuple[int, ...] | None:
    """The ends, if one of the first two columns is clearly something else."""
    if all(role_of(sample, index) == Role.END for index in free[:2]):
        return None
    roles = {index: role_of(sample, index) for index in free[:_WEIGHED_COLUMNS]}
    ends = [index for index, role in roles.items() if role == Role.END]
    if len(ends) < 2:
        return None

    if kinds := _people_and_things(sample, ends):
        ends = list(kinds)
    elif not _has_two_sides(request) and len(ends) > 2 and sample.rows:
        verdict = better_pair({index: sample.profile(index, request.known) for index in ends})
        ends = list(verdict.pair) if verdict and verdict.clear else ends

    passed = [index for index in free[:2] if roles[index] != Role.END]
    _note_choice(sample, ends[:2], tally, _since(sample, {index: roles[index] for index in passed}))
    return tuple(ends[:2])


def _has_two_sides(request: ReadRequest) -> bool:
    return bool(request.two_mode) or (request.known is not None and request.known.has_sides)


def _since(sample: Sample, holds: Mapping[int, str]) -> str:
    causes = (f"column {sample.label(index)} holds {what}" for index, what in holds.items())
    return f", since {' and '.join(causes)}"


def _weighed(sample: Sample, free: list[int], request: ReadRequest, tally: Tally) -> tuple[int, ...] | None:
    """The ids, if the values speak against the first two columns. Two sides need not be alike."""
    profiles = {index: sample.profile(index, request.known) for index in free[:_WEIGHED_COLUMNS]}
    verdict = None if _has_two_sides(request) else better_pair(profiles)
    if verdict and verdict.clear:
        _note_choice(sample, verdict.pair, tally, _since(sample, verdict.holds))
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
