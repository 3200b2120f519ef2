"""The graph with its communities, and the graph of communities, for Gephi and Cytoscape."""

from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.communities.between import CommunityGraph
from lcn_dist.analysis.communities.hard import Labels, count_labels, main_communities
from lcn_dist.analysis.communities.leaders import best_connected
from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.communities.overlaps import NONE
from lcn_dist.analysis.communities.strength import edge_totals
from lcn_dist.analysis.export.xml_graphs import Network, write_network
from lcn_dist.analysis.statistics.blockwise import in_waves
from lcn_dist.analysis.tables import in_batches, text_output
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import SIDES

_NODE_ATTRIBUTES = {"community": "int", "strength": "double", "communities": "string", "strengths": "string"}
_COMMUNITY_ATTRIBUTES = {"community": "int", "members": "long", "inner_edges": "long", "leaders": "string"}
_LEADERS = 3

RowMemberships = tuple[float, dict[int, float]]
"""A row's number of edges, and its connections through each of its communities."""


def export_network(
    memberships: Memberships, training: TrainingGraph, out: Location, kind: str, of_communities: bool
) -> dict[str, Any]:
    graph = training.graph
    labels = main_communities(memberships, training, graph.names.directed).labels
    if of_communities:
        network = _community_network(memberships, graph, labels)
    else:
        network = _node_network(memberships, training, labels)

    with text_output(out) as file:
        write_network(file, network, kind)
    summary = memberships.summary(graph.names.directed)
    sizes = {"nodes": summary["nodes"], "channels": summary["channels"], "entries": summary["memberships"]}
    return {"path": str(out), "format": kind} | sizes


def _node_network(memberships: Memberships, training: TrainingGraph, labels: Labels) -> Network:
    graph = training.graph
    attributes = _NODE_ATTRIBUTES | ({"side": "string"} if graph.kind == "two_mode" else {})
    nodes = _nodes(memberships, training, labels)
    return Network(
        attributes, nodes, _edges(graph, memberships.runtime), graph.names.directed, graph.has_amounts
    )


def _nodes(memberships: Memberships, training: TrainingGraph, labels: Labels) -> Iterator[tuple[Any, ...]]:
    names = training.graph.names
    rows: Iterator[RowMemberships]
    if names.directed:
        blocks = names.sides[0].blocks
        rows = map(_both_ways, *(_rows(memberships, training, side.blocks) for side in names.sides))
    else:
        blocks = range(names.blocks)
        rows = _rows(memberships, training, blocks)
    named = chain.from_iterable(names.read_as_given(block).tolist() for block in blocks)

    for row, (name, (edges, connections)) in enumerate(zip(named, rows, strict=True)):
        main = NONE if labels[row] == NONE else memberships.first + int(labels[row])
        strongest_first = sorted(connections, key=lambda community: -connections[community])
        strengths = {each: round(min(connections[each] / (edges or 1), 1), 4) for each in strongest_first}

        listed = " ".join(map(str, strengths)), " ".join(map(str, strengths.values()))
        side = [SIDES[row >= len(names.sides[0])]] if names.kind == "two_mode" else []
        yield row, name, main, strengths.get(main, 0.0), *listed, *side


def _rows(memberships: Memberships, training: TrainingGraph, blocks: range) -> Iterator[RowMemberships]:
    for block in blocks:
        members = memberships.read(block)
        communities = (members.channel + memberships.first).tolist()
        connections = members.connections.tolist()

        spans = pairwise(members.offsets.tolist())
        for edges, (start, stop) in zip(edge_totals(training, block).tolist(), spans, strict=True):
            yield edges, dict(zip(communities[start:stop], connections[start:stop], strict=True))


def _both_ways(sending: RowMemberships, receiving: RowMemberships) -> RowMemberships:
    connections = dict(sending[1])
    for community, count in receiving[1].items():
        connections[community] = connections.get(community, 0) + count
    return sending[0] + receiving[0], connections


def _edges(graph: GraphStore, runtime: Runtime) -> Iterator[tuple[int, int, int]]:
    """Each once. With two sides, all edges start on the first."""
    blocks = graph.names.sides[0].blocks
    lists = in_waves(runtime, graph.read_neighbours, blocks, "Exporting")
    for block, (offsets, targets) in zip(blocks, lists, strict=True):
        sources = np.repeat(np.arange(*graph.starts[block : block + 2], dtype=np.uint32), np.diff(offsets))
        weights = _weights(graph, block)

        is_forward = sources < targets
        targets = targets[is_forward] % np.uint32(graph.sizes["nodes"])
        yield from _as_tuples(sources[is_forward], targets, weights[is_forward])


def _weights(graph: GraphStore, block: int) -> NDArray[Any]:
    if graph.has_counts:
        return graph.read_counts(block)
    if graph.has_amounts:  # Seven digits are all that a stored weight has.
        return np.char.mod("%.7g", graph.read_weights(block))
    return np.ones(graph.lengths[block], np.uint8)


def _community_network(memberships: Memberships, graph: GraphStore, labels: Labels) -> Network:
    directed = graph.names.directed
    between = CommunityGraph(labels, memberships.channels, graph, memberships.runtime)
    members = count_labels(labels, memberships.channels) // (1 + directed)
    leaders = best_connected(labels, graph, graph.names, _LEADERS)

    def nodes() -> Iterator[tuple[Any, ...]]:
        for community in np.flatnonzero(members).tolist():
            number = memberships.first + community
            counts = members[community], between.counts.inside[community]
            yield number, f"Community {number}", number, *counts, ", ".join(leaders[community])

    def edges() -> Iterator[tuple[int, int, int]]:
        for links in between.links(directed):
            is_listed = directed | (links.source < links.target)
            ends = (memberships.first + end[is_listed] for end in (links.source, links.target))
            yield from _as_tuples(*ends, links.edges[is_listed])

    return Network(_COMMUNITY_ATTRIBUTES, nodes(), edges(), directed, weighted=True)


def _as_tuples(*columns: NDArray[Any]) -> Iterator[Any]:
    for batch in in_batches(*columns):
        yield from zip(*(column.tolist() for column in batch), strict=True)
