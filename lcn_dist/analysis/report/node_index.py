"""Each node's communities, for the map's search. A million numbered nodes fit in the file."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.communities.leaders import LONGEST_NAME, row_degrees
from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.communities.overlaps import NONE
from lcn_dist.analysis.report.packing import Packer
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.names import Names, SideNames
from lcn_dist.text import clipped, printable

_MOST_ROWS = 2_000_000
"""A browser searches so many in a moment."""
_HIGH_DEGREE = 4095
"""Rows with more edges than this are treated alike."""


def index_json(memberships: Memberships, graph: GraphStore | None, names: Names, most_bytes: int) -> str:
    """If it would be too large, it keeps the rows with most edges."""
    with_degree = np.zeros(_HIGH_DEGREE + 1, np.int64)
    for block in range(names.blocks):
        np.add.at(with_degree, _degrees(graph, names, block), 1)

    rows = min(len(names), _MOST_ROWS)
    while True:
        # Of each degree, from the highest down, as many as there is still room for.
        higher = len(names) - np.cumsum(with_degree)
        quotas = np.clip(rows - higher, 0, with_degree)

        sides = [_side_index(memberships, graph, side, quotas) for side in names.sides]
        text = json.dumps({"share": rows / len(names), "sides": sides})
        if len(text) <= most_bytes or not rows:
            return text
        rows = max(int(0.97 * rows * most_bytes / len(text)), 0)


def _degrees(graph: GraphStore | None, names: Names, block: int) -> NDArray[np.uint32]:
    return np.minimum(row_degrees(graph, names, block), _HIGH_DEGREE)


def _side_index(
    memberships: Memberships, graph: GraphStore | None, side: SideNames, quotas: NDArray[np.int64]
) -> dict[str, Any]:
    """It uses up `quotas`.

    `names` has a line for each membership, which is empty if it repeats the name before. An integer is given
    as its step from that name. `planes` hold the communities' numbers plus 1, a byte of each at a time.
    """
    lines = Packer()
    planes = [Packer() for _ in range(4)]
    last = 0
    for block in side.blocks:
        is_kept = _take(quotas, _degrees(graph, side.whole, block))
        stored = side.whole.read(block)[is_kept].tolist()
        if side.stores_text:
            texts = [printable(clipped(name, LONGEST_NAME)) or " " for name in stored]
        else:
            texts = [str(name - before) for name, before in zip(stored, [last, *stored], strict=False)]
            last = stored[-1] if stored else last

        members = memberships.read(block)
        counts = np.diff(members.offsets)
        lengths = np.maximum(counts, 1)
        lines.add(
            "".join(t + "\n" * n for t, n in zip(texts, lengths[is_kept].tolist(), strict=True)).encode()
        )

        channels = np.insert(members.channel, members.offsets[:-1][counts == 0], NONE)
        numbers = (channels[np.repeat(is_kept, lengths)] + 1).astype("<u4")
        for plane, digits in zip(planes, numbers.view(np.uint8).reshape(-1, 4).T, strict=True):
            plane.add(digits.tobytes())
    return {"integers": not side.stores_text, "names": lines.finish(), "planes": [p.finish() for p in planes]}


def _take(quotas: NDArray[np.int64], degrees: NDArray[np.uint32]) -> NDArray[np.bool_]:
    """The first rows of each degree, as far as its quota goes."""
    order = np.argsort(degrees, kind="stable")
    earlier_alike = np.empty(len(degrees), np.int64)
    earlier_alike[order] = np.arange(len(degrees)) - np.searchsorted(degrees[order], degrees[order])

    is_taken = earlier_alike < quotas[degrees]
    np.subtract.at(quotas, degrees[is_taken], 1)
    return is_taken
