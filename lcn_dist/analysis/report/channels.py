"""The report's table of channels, as JSON of a bounded size."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.communities.overlaps import overlaps
from lcn_dist.analysis.labels.groups import Groups
from lcn_dist.analysis.node_names import names_at
from lcn_dist.storage.names import Names
from lcn_dist.text import clipped, printable

_MOST_ROWS = 50_000
_LEADERS, _LABELS, _LONGEST_NAME = 8, 3, 60
_SIDE_TITLES = {
    "undirected": [""],
    "directed": [" (sends)", " (receives)"],
    "two_mode": [" (first)", " (second)"],
}

Columns = tuple[NDArray[Any], ...]


def channel_rows(
    memberships: Memberships,
    columns: Mapping[str, NDArray[Any]],
    names: Names,
    groups: Groups | None,
    most_bytes: int,
) -> list[str]:
    """Those with most members first: channel, size, members, conductance, duplicate of, leaders, labels."""
    shown = np.argsort(-memberships.counts, kind="stable")[:_MOST_ROWS]
    is_shown = np.zeros(memberships.channels, np.bool_)
    is_shown[shown] = True
    leaders = leading_members(memberships, is_shown, names)
    labels = {} if groups is None else _commonest_labels(memberships, is_shown, groups)
    rows = []
    for channel in shown.tolist():
        size, members, conductance, original = (
            columns[name][channel].item() for name in ("size", "members", "conductance", "duplicate_of")
        )
        numbers = [round(size, 2), members, None if math.isnan(conductance) else round(conductance, 3)]
        row = [channel, *numbers, original, leaders.get(channel, []), labels.get(channel, [])]
        rows.append(row)
    return json_rows(rows, most_bytes)


def json_rows(rows: Iterable[Any], most_bytes: int) -> list[str]:
    """As many of the first as fit, with a comma after each."""
    texts = []
    for row in rows:
        # Only a < can end the script element that holds this.
        text = json.dumps(row, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")
        if (most_bytes := most_bytes - len(text.encode()) - 1) < 0:
            break
        texts.append(text)
    return texts


def _short(name: object) -> str:
    return printable(clipped(str(name), _LONGEST_NAME))


def _best(batches: Iterable[Columns], most: int) -> Columns:
    """The first column holds channels. Each keeps its `most` first rows, as the other columns sort them."""

    def merged(parts: list[Columns]) -> Columns:
        columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
        order = np.lexsort(columns[::-1])
        channels = columns[0][order]
        kept = order[np.arange(len(order)) - np.searchsorted(channels, channels) < most]
        return tuple(column[kept] for column in columns)

    parts: list[Columns] = []
    for batch in batches:
        parts.append(batch)
        if sum(len(part[0]) for part in parts) > 2 * len(parts[0][0]):
            parts = [merged(parts)]
    return merged(parts)


def leading_members(
    memberships: Memberships, is_shown: NDArray[np.bool_], names: Names, *, typical: bool = False
) -> dict[int, list[str]]:
    """Hubs have the highest p in many fine channels. `typical` members have few connections elsewhere."""

    def candidates(blocks: range) -> Iterator[Columns]:
        for block in blocks:
            start, members = memberships.starts[block], memberships.read(block)
            rank = members.p
            if typical:
                totals = np.bincount(members.rows, members.connections)[members.rows]
                rank = members.connections**2 / (1 + totals)
            columns = members.channel, -rank, -members.connections, members.rows + start
            yield tuple(column[is_shown[members.channel]] for column in columns)

    leaders = defaultdict(list)
    for side, title in zip(names.sides, _SIDE_TITLES[names.kind], strict=True):
        channels, _, _, rows = _best(candidates(side.blocks), _LEADERS // len(names.sides))
        for channel, name in zip(channels.tolist(), names_at(side, rows).tolist(), strict=True):
            leaders[channel].append(_short(name) + title)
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
    for channel, negated, group in np.column_stack(_best(batches, _LABELS)).tolist():
        labels[channel].append((_short(groups.names[group]), -negated))
    return labels
