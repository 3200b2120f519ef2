"""What the report says of the levels: their shares, and how their channels lie in each other."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from lcn_dist.analysis.communities.members import LevelForms, Memberships, find_memberships
from lcn_dist.analysis.communities.overlaps import NONE, parents
from lcn_dist.analysis.report.channels import json_rows, leading_members
from lcn_dist.analysis.report.markup import figures
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Longs
from lcn_dist.storage.names import Names

MOST_BYTES = 1_500_000
_MOST_CHANNELS, _LEADERS = 20_000, 5
_MEANINGS = {
    "communities": "The communities",
    "seeded": "Groups from random starts",
    "walk": "Who is near each node",
    "shortlist": "Whom each node may want",
    "replies": "Edges that may be returned",
}


def shares(levels: Sequence[Mapping[str, Any]]) -> str:
    rows = [
        [
            f"{level['level']}: {level['kind']}",
            _MEANINGS[level["kind"]],
            f"{level['channels']:,}",
            f'<span class="bar{" model" * level["default"]}" style="width:{level["share"]:.1%}"></span>',
            f"{level['share']:.1%}",
        ]
        for level in levels
    ]
    return (
        "<p>The model joins these sets of channels, from coarse to fine. A level's share is how much it "
        "explained of the edges that the fit withheld to weigh them. The background has the rest.</p>"
        + figures("shares", ["Level", "Its channels are", "Channels", "", "Share"], rows)
    )


def nesting(
    levels: Sequence[LevelForms], known: Memberships, training: TrainingGraph | None, names: Names
) -> str:
    """For levels.js. `known` are the memberships of one of these fitted levels."""
    with ExitStack() as stack:
        found = [
            known
            if forms.level == known.level
            else stack.enter_context(find_memberships(forms, training, known.runtime, known.least))
            for forms in levels
        ]
        found = [each for each in found if each.counts.any()]
        if len(found) < 2:
            return ""
        above = [parents(own, coarser) for own, coarser in zip(found, [None, *found], strict=False)]
        parts = [
            _level_json(own, mine, below, names, MOST_BYTES // len(found))
            for own, mine, below in zip(found, above, [*above[1:], np.empty(0, np.int64)], strict=True)
        ]
    return (
        "<h3>How the levels nest</h3><p>Each box is a channel, with its number of members and some typical "
        "ones. To its right are the finer channels that lie mostly in it. Click a box to look inside.</p>"
        '<div id="trail"></div><div id="focus"></div><div id="icicle"></div>'
        "<noscript><p>The picture needs JavaScript.</p></noscript>"
        f'<script type="application/json" id="nesting">[{",".join(parts)}]</script>'
    )


def _level_json(own: Memberships, above: Longs, below: Longs, names: Names, most_bytes: int) -> str:
    """Its rows have the most members first: channel, parent, members, children and leaders."""
    used = np.count_nonzero(own.counts)
    shown = np.argsort(-own.counts, kind="stable")[: min(used, _MOST_CHANNELS)]
    leaders = leading_members(own, np.isin(np.arange(own.channels), shown), names, typical=True)
    children = np.bincount(below[below != NONE] - own.first, minlength=own.channels)
    numbers = np.column_stack([own.first + shown, above[shown], own.counts[shown], children[shown]]).tolist()
    rows = json_rows(([*row, leaders[row[0] - own.first][:_LEADERS]] for row in numbers), most_bytes)
    unplaced = np.count_nonzero(own.counts[above == NONE])
    return f'{{"level":{own.level.number},"unplaced":{unplaced},"rows":[{",".join(rows)}]}}'
