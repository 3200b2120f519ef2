"""The report's first section: the communities, for a reader who does not know the method."""

from collections.abc import Mapping, Sequence
from typing import Any

from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.labels.groups import Groups
from lcn_dist.analysis.report.markup import text

_KINDS = {"undirected": "network", "directed": "directed network", "two_mode": "two-mode network"}
_CAVEATS = {
    "weak": "The evidence is weak: these communities describe the network hardly better than chance does.",
    "none": "The network has no more community structure than a random one.",
}


def lead(info: Mapping[str, Any], counts: Mapping[str, Any], headings: Sequence[str]) -> str:
    """`counts` are the memberships' summary."""
    nodes = f"{info['nodes']:,} nodes"
    if "side_nodes" in info:
        sides = zip(headings, info["side_nodes"], strict=True)
        nodes += f" ({', '.join(f'{text(heading)}: {count:,}' for heading, count in sides)})"

    found = counts["channels"] - counts["empty_channels"]
    communities = {0: "no communities", 1: "one community"}.get(found, f"{found:,} communities")
    sentences = [
        f"This {_KINDS[info['graph_kind']]} has {nodes}, {info['edges']:,} edges and <b>{communities}</b>.",
        "A community is a set of nodes that are linked to each other more than to the rest.",
    ]
    if found:
        sentences.append("A node may be in several.")
    if found and counts["unassigned_nodes"]:
        sentences.append(f"Nodes that are in none: {counts['unassigned_nodes']:,}.")

    caveats = []
    if info["state"] != "finished":
        caveats.append("The fit is unfinished, so these results may still change.")
    if info["evidence"] in _CAVEATS:
        caveats.append(_CAVEATS[info["evidence"]])
    return f'<p class="lead">{" ".join(sentences)}</p>{warning_list(caveats)}'


def warning_list(messages: Sequence[str]) -> str:
    items = "".join(f"<li>{text(each)}</li>" for each in messages)
    return f'<ul class="warnings">{items}</ul>' if items else ""


def map_frame() -> str:
    """For map.js and find.js to fill."""
    return (
        '<div class="search"><div id="scales" role="group" aria-label="Scale of the map"></div>'
        '<input id="find" type="search" aria-label="Find a node" placeholder="Find a node by its name"></div>'
        '<ul id="found" aria-live="polite"></ul><div id="trail"></div>'
        '<svg id="map" role="group" aria-label="Map of the communities"></svg><p id="details"></p>'
        '<p class="note">A circle is a community, a larger group of them, or a part of one. It shows its '
        "number and its best-connected nodes, and its area follows its size. Here each node counts only "
        "where it has most edges. Lines are each circle's strongest links, and are thicker for more edges. "
        "Circles of the same colour lie in the same group. Click one to look inside it.</p>"
        "<noscript><p>The map and the table need JavaScript.</p></noscript>"
    )


def table_frame(memberships: Memberships, groups: Groups | None) -> str:
    """For table.js to fill."""
    enough = "more of its edges than chance would"
    if memberships.least is not None:
        enough = f"at least {memberships.least:g} of its edges"

    headings = [
        f'<th class="number"><button data-column="{index}">{title}</button></th>'
        for index, title in enumerate(("Community", "Members", "Conductance"))
    ]
    headings.append("<th>Leading members</th>")
    if groups is not None:
        headings.append(f'<th id="labels">Commonest {text(groups.title, 40)}</th>')

    return (
        f"<h3>All communities</h3><p>A node is a member of each community that explains {enough}. Leading "
        "members are those likeliest to be linked to the others. Conductance is the share of the members' "
        "edges that leave the community, so lower is tighter.</p>"
        '<div class="search"><input id="search" type="search" aria-label="Filter the table" '
        'placeholder="Leading member, label, number, empty or duplicate">'
        f'<span id="count" role="status" data-channels="{memberships.channels}"></span></div>'
        f'<div class="scroll"><table id="table"><thead><tr>{"".join(headings)}</tr></thead><tbody></tbody>'
        '</table></div><button id="more" hidden>Show more</button>'
    )
