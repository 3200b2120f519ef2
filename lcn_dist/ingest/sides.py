"""Which kind of graph an import makes, and on which side it puts the nodes that come without edges."""

from collections.abc import Sequence
from typing import NamedTuple

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import MAX_NODES, Part, Reading, Tally, numbered_parts
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.vocabulary import name_two_kinds, words_of
from lcn_dist.storage.graph import GraphKind

MAX_LONE_NODES = 50_000_000
"""The most nodes that a file may declare beyond two for each of its pairs."""


def kind_of(readings: Sequence[Reading], request: ReadRequest) -> GraphKind:
    declaring = [reading for reading in readings if reading.two_sided and request.two_mode is None]
    if declaring and request.directed:
        raise InputError(
            f"{declaring[0].facts['source']} declares two sides, so its edges have no direction. Leave out "
            "--directed, or pass --no-two-mode if equal ids on the two sides are one node."
        )
    return "two_mode" if declaring or request.two_mode else "directed" if request.directed else "undirected"


def edge_parts(reading: Reading, kind: GraphKind) -> list[Part]:
    """An undirected edge runs both ways, and a symmetric matrix that is saved as one triangle has both."""
    both = reading.directed is False and (kind == "directed" or (kind == "two_mode" and reading.mirrored))
    return [part.both_ways() for part in reading.parts] if both else reading.parts


def declared_parts(readings: Sequence[Reading], kind: GraphKind, pairs: int, limited: bool) -> list[Part]:
    """The nodes that sources declare by their number. One wrong digit there could fill a disk."""
    most = min(MAX_NODES, 2 * pairs + MAX_LONE_NODES) if limited else MAX_NODES
    ranges: dict[tuple[bool, range], None] = {}
    for reading in readings:
        for side, nodes in enumerate(reading.numbered):
            ranges[kind == "two_mode" and side == 1, nodes] = None
            if len(nodes) > most:
                limit = f"the most is {MAX_NODES:,}. Check its header."
                if len(nodes) <= MAX_NODES:
                    limit = (
                        f"its {pairs:,} pairs leave more than {MAX_LONE_NODES:,} of them without an edge, "
                        "which is the limit. Check its header, or list such nodes with --nodes."
                    )
                raise InputError(f"{reading.facts['source']} declares {len(nodes):,} nodes, and {limit}")
    return [part.swapped() if second else part for second, nodes in ranges for part in numbered_parts(nodes)]


def listed_parts(listed: Reading, graph: Reading, kind: GraphKind, tally: Tally) -> list[Part]:
    """In a two-mode graph, a list of nodes joins the side whose column has the same heading."""
    if kind != "two_mode":
        return listed.parts
    own, sides = ([words_of(name) for name in _headings(reading)] for reading in (listed, graph))
    if own and own[0] in sides:
        return [part.swapped() for part in listed.parts] if sides.index(own[0]) else listed.parts
    tally.note(
        "side of nodes",
        f"{listed.facts['source']}: put these nodes on the first side. To choose a side, give them the same "
        "heading as its column of the edges.",
    )
    return listed.parts


class Suggestion(NamedTuple):
    """The `warning` is due if the two columns turn out to share ids. Unless it `is_sure`, some row must also
    have the same id in both, which is rare within one set of nodes."""

    warning: str
    is_sure: bool


def suggested_sides(readings: Sequence[Reading], request: ReadRequest) -> Suggestion | None:
    for reading in readings if request.two_mode is None else ():
        headings = _headings(reading)
        is_sure = bool(reading.facts.get("sides_merged") or (headings and name_two_kinds(*headings)))
        if is_sure or (reading is readings[0] and reading.directed is None and reading.has_ratings()):
            return Suggestion(
                f"{reading.facts['source']}: {' and '.join(headings) or 'its columns'} seem to be "
                "different kinds of node, but an id that is in both became one node. Pass --two-mode to keep "
                "them apart, or --no-two-mode if this is meant.",
                is_sure,
            )
    return None


def _headings(reading: Reading) -> list[str]:
    columns = reading.facts.get("columns", [])
    return columns if all(isinstance(column, str) for column in columns) else []
