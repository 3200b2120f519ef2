"""The report's table of channels, as JSON of a bounded size."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.communities.leaders import LONGEST_NAME, Columns, first_of_each_key
from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.communities.overlaps import overlaps
from lcn_dist.analysis.labels.groups import Groups
from lcn_dist.analysis.node_names import names_at
from lcn_dist.analysis.report.packing import script_json
from lcn_dist.storage.names import Names
from lcn_dist.text import clipped, printable

_FEW_ROWS = 1000
_MOST_ROWS = 50_000
_LEAST_ROW_BYTES = 70
"""Of a usual row. It spares the memory of rows for which there will be no room."""
_LEADERS = 8
_LABELS = 3


def channel_rows(
    memberships: Memberships,
    columns: Mapping[str, NDArray[Any]],
    names: Names,
    headings: Sequence[str],
    groups: Groups | None,
    most_bytes: int,
) -> list[str]:
    """Those with most members first: channel, members, conductance, duplicate of, leaders and labels."""
    most_rows = np.clip(most_bytes // _LEAST_ROW_BYTES, _FEW_ROWS, _MOST_ROWS)
    shown = np.argsort(-memberships.counts, kind="stable")[:most_rows]
    is_shown = np.zeros(memberships.channels, np.bool_)
    is_shown[shown] = True

    leaders = _leading_members(memberships, is_shown, names, headings)
    labels = {} if groups is None else _commonest_labels(memberships, is_shown, groups)

    def row(channel: int) -> list[Any]:
        conductance = columns["conductance"][channel].item()
        return [
            channel,
            columns["members"][channel].item(),
            None if math.isnan(conductance) else round(conductance, 3),
            columns["duplicate_of"][channel].item(),
            leaders.get(channel, []),
            labels.get(channel, []),
        ]

    return _as_many_as_fit(map(row, shown.tolist()), most_bytes)


def _as_many_as_fit(rows: Iterable[Any], most_bytes: int) -> list[str]:
    """With a comma after each."""
    texts = []
    for row in rows:
        text = script_json(row)
        most_bytes -= len(text.encode()) + 1
        if most_bytes < 0:
            break
        texts.append(text)
    return texts


def _short(name: object) -> str:
    return printable(clipped(str(name), LONGEST_NAME))


def _leading_members(
    memberships: Memberships, is_shown: NDArray[np.bool_], names: Names, headings: Sequence[str]
) -> dict[int, list[str]]:
    def candidates(blocks: range) -> Iterator[Columns]:
        for block in blocks:
            members = memberships.read(block)
            rows = members.rows + memberships.starts[block]
            columns = members.channel, -members.p, -members.connections, rows
            yield tuple(column[is_shown[members.channel]] for column in columns)

    leaders = defaultdict(list)
    for side in names.sides:
        ending = f" ({headings[side.number]})" if headings else ""
        channels, _, _, rows = first_of_each_key(candidates(side.blocks), _LEADERS // len(names.sides))
        for channel, name in zip(channels.tolist(), names_at(side, rows).tolist(), strict=True):
            leaders[channel].append(_short(name) + ending)
    return leaders


def _commonest_labels(
    memberships: Memberships, is_shown: NDArray[np.bool_], groups: Groups
) -> dict[int, list[tuple[str, int]]]:
    """With each label's count among the channel's members."""
    batches = (
        tuple(column[is_shown[channel]] for column in (channel, -shared, group))
        for channel, group, shared in overlaps(memberships, groups.matrix())
    )
    labels = defaultdict(list)
    for channel, negated, group in np.column_stack(first_of_each_key(batches, _LABELS)).tolist():
        labels[channel].append((_short(groups.names[group]), -negated))
    return labels
