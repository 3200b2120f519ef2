"""What the report says of a model's levels."""

from collections.abc import Mapping, Sequence
from typing import Any

from lcn_dist.analysis.report.markup import figures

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
