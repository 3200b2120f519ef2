"""Graphs with named nodes that are held whole: NetworkX graphs and GML, and what GraphML and Pajek share."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.ingest.amounts import note_negative_entries
from lcn_dist.ingest.batches import Reading, Tally, quoted
from lcn_dist.ingest.readers.matrices import parsing
from lcn_dist.ingest.readers.typed import are_strings, held_columns
from lcn_dist.ingest.readers.values import Converter, name_of
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.evidence import is_zero
from lcn_dist.ingest.text.fields import NUMBER, is_sure_comment
from lcn_dist.ingest.text.lines import MAX_LIST_LINE_BYTES, Text

Attributes = Mapping[Any, Any]

_SIDE_ATTRIBUTES = ("bipartite", "type")
"""Where NetworkX and igraph keep a node's side."""


class Edge(NamedTuple):
    source: Any
    target: Any
    weight: Any
    directed: bool
    time: Any = None


@dataclass(frozen=True)
class Network:
    """`name` is for messages. An edge is a source, a target, its attributes and whether it is directed."""

    name: str
    format: str
    nodes: Mapping[Any, Attributes]
    edges: Sequence[tuple[Any, Any, Attributes, bool]]

    @classmethod
    def of_networkx(cls, name: str, format: str, graph: Any) -> "Network":
        directed = graph.is_directed()
        return cls(name, format, graph.nodes, [(*edge, directed) for edge in graph.edges(data=True)])

    @classmethod
    def of_igraph(cls, graph: Any) -> "Network":
        """Its vertices go by their `name` if they have one, as in igraph itself."""
        names = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
        nodes = {name: vertex.attributes() for name, vertex in zip(names, graph.vs, strict=True)}
        if len(nodes) < graph.vcount():
            raise InputError("Some vertices of the igraph graph have the same `name`, or none. Rename them.")

        directed = graph.is_directed()
        edges = [
            (names[edge.source], names[edge.target], _present(edge.attributes()), directed)
            for edge in graph.es
        ]
        return cls("The igraph graph", "igraph", nodes, edges)

    @property
    def is_object(self) -> bool:
        """Only then do its ids have types."""
        return self.format in ("networkx", "igraph")

    def values(self, attribute: str) -> dict[Any, Any]:
        return {node: data[attribute] for node, data in self.nodes.items() if data.get(attribute) is not None}


def _present(attributes: Attributes) -> Attributes:
    return {key: value for key, value in attributes.items() if value is not None}


def _objects(values: Sequence[Any]) -> Any:
    return np.fromiter(values, object, len(values))


def named_reading(
    name: str,
    format: str,
    sides: Sequence[Sequence[Any]],
    edges: Sequence[Edge],
    request: ReadRequest,
    tally: Tally,
) -> Reading:
    """`sides` lists the nodes, or those of each side. With two, every edge starts on the first."""
    if request.wanted == "edges" and not request.amounts:
        _note_left_out_weights(name, [str(edge.weight) for edge in edges], tally)
    if request.two_mode and len(sides) == 1:
        sides = _sides_by_edges(name, sides[0], edges, tally)
    directed = any(edge.directed for edge in edges)
    if request.directed:
        back = [
            Edge(v, u, weight, True, time) for u, v, weight, one_way, time in edges if not one_way and u != v
        ]
        edges = [*edges, *back]
    fields = ["source", "target", *("time" if each == "times" else "weight" for each in request.measured)]
    columns = [_objects([getattr(edge, field) for edge in edges]) for field in fields]
    converter = Converter(f"{name}, edges", 2, request.skip_bad_lines, tuple(request.measured))
    parts = held_columns(converter, columns)
    for side, nodes in enumerate(sides if request.wanted == "edges" else ()):
        listed = held_columns(Converter(f"{name}, nodes", 1, request.skip_bad_lines), [_objects(nodes)])
        parts += [part.swapped() for part in listed] if side else listed
    return Reading(parts, {"format": format}, directed=directed or None)


def _note_left_out_weights(name: str, weights: list[str], tally: Tally) -> None:
    negatives = [weight for weight in weights if weight.startswith("-") and NUMBER.fullmatch(weight)]
    note_negative_entries(name, np.array([float(weight.replace(",", ".")) for weight in negatives]), tally)
    if zeros := sum(map(is_zero, weights)):
        tally.note(
            "zeros",
            f"{name}: {zeros:,} pairs of weight 0 became edges. Pass --weights weight if 0 means no edge.",
        )


def _sides_by_edges(name: str, nodes: Sequence[Any], edges: Sequence[Edge], tally: Tally) -> list[list[Any]]:
    sources, targets = {edge.source for edge in edges}, {edge.target for edge in edges}
    if sources & targets and not all(edge.directed for edge in edges):
        raise InputError(
            f"{name} does not say which side each node is on, which --two-mode needs. Give every node the "
            "attribute `bipartite`, as 0 or 1, or start every edge on the first side."
        )
    if lone := sum(node not in sources and node not in targets for node in nodes):
        tally.note("no side", f"{name}: left out {lone:,} nodes that have no edge to show their side.")
    return [[], []]


def network_reading(
    network: Network, request: ReadRequest, tally: Tally, labels: Attributes | None = None
) -> Reading:
    """Nodes are named by the attribute that was asked for, or by `labels`, or else by their ids."""
    name = network.name
    if request.node_names is not None:
        labels = network.values(
            _attribute(name, "node", network.nodes.values(), request.node_names, "--node-names")
        )
        if missing := [node for node in network.nodes if node not in labels]:
            raise InputError(f"{name}: the node {missing[0]!r} has no {request.node_names}. Give it one.")
    names = {node: name_of(label := labels[node] if labels else node) or str(label) for node in network.nodes}
    sides = (_declared_sides(network) if request.two_mode else None) or [list(network.nodes)]
    for side in sides:
        owners: dict[str, Any] = {}
        for node in side:
            if (other := owners.setdefault(names[node], node)) is not node:
                raise InputError(
                    f"{name} has the nodes {other!r} and {node!r}, which are both {names[node]}. Rename one."
                )
    keys = {
        measure: _attribute(name, "edge", (edge[2] for edge in network.edges), wanted, f"--{measure}")
        for measure, wanted in request.measured.items()
    }
    weight_key = keys.get(request.amounts or "", "weight")
    second = set(sides[1]) if len(sides) == 2 else set()
    edges = []
    for u, v, data, directed in network.edges:
        source, target = (v, u) if u in second else (u, v)
        weight = data.get(weight_key, 1)  # As in NetworkX.
        edges.append(Edge(names[source], names[target], weight, directed, data.get(keys.get("times"))))
    if not labels and not network.is_object:
        _note_unused_names(network, tally)

    named_sides = [[names[node] for node in side] for side in sides]
    reading = named_reading(name, network.format, named_sides, edges, request, tally)
    if network.is_object:
        strings = [are_strings([labels[node] if labels else node for node in side]) for side in sides]
        reading.string_ids = strings[0], strings[-1]
    return reading


def _attribute(name: str, owner: str, attributes: Iterable[Attributes], wanted: Any, flag: str) -> Any:
    present = {str(key): key for data in attributes for key in data}
    found = [text for text in present if text.casefold() == str(wanted).casefold()]
    if not found:
        choice = f"Give {flag} one of {', '.join(sorted(present))}" if present else f"Leave out {flag}"
        raise InputError(f"{name} has no {owner} with the attribute {wanted!r}. {choice}.")
    return present.get(str(wanted), present[found[0]])


def _declared_sides(network: Network) -> list[list[Any]] | None:
    for attribute in _SIDE_ATTRIBUTES:
        side = {node: str(value) for node, value in network.values(attribute).items()}
        if len(side) == len(network.nodes) and len(values := sorted(set(side.values()))) == 2:
            if inside := [(u, v) for u, v, _, _ in network.edges if side[u] == side[v]]:
                raise InputError(
                    f"{network.name}: the edge {inside[0]} joins two nodes of the same `{attribute}`. "
                    "Remove it, or leave out --two-mode."
                )
            return [[node for node in side if side[node] == value] for value in values]
    return None


def _note_unused_names(network: Network, tally: Tally) -> None:
    """igraph and Gephi number the nodes, and keep their names in an attribute."""
    if all(re.fullmatch(r"_?[nv]?[0-9]+", str(node)) for node in network.nodes):
        for attribute in ("name", "Name", "label", "Label"):
            names = network.values(attribute)
            differing = [node for node, label in names.items() if name_of(label) != str(node)]
            if differing and tell_apart(names.values(), len(network.nodes)):
                tally.note(
                    "unused names",
                    f"{network.name}: nodes are named by their ids, such as {quoted(differing[0])}, and the "
                    f"attribute `{attribute}` was left out. Pass --node-names {attribute} to call that one "
                    f"{quoted(names[differing[0]])}.",
                )
                return


def tell_apart(labels: Iterable[Any], nodes: int) -> bool:
    return len({name_of(label) for label in labels} - {None, ""}) == nodes


def note_unusable_labels(name: str, tally: Tally) -> None:
    tally.note("labels", f"{name}: some labels are missing or repeated, so nodes are named by their numbers.")


def whole_lines(text: Text, tally: Tally) -> list[str]:
    lines = []
    for block in replace(text, line_limit=MAX_LIST_LINE_BYTES).blocks():
        for number, line in enumerate(block.lines()):
            if is_sure_comment(line):
                line = line.encode("utf-8", "replace").decode()
            if (repaired := text.repaired(line, block.place(number), tally)) is None:
                raise InputError(f"{block.place(number)} is not {text.encoding}. Pass the file's --encoding.")
            lines.append(repaired)
    return lines


def gml_reading(text: Text, request: ReadRequest, tally: Tally) -> Reading:
    import networkx

    source = "\n".join(whole_lines(text, tally)).encode("ascii", "xmlcharrefreplace").decode()
    # Published files repeat edges without saying so, which NetworkX refuses.
    if not re.search(r"\bmultigraph\s+1", source):
        source = re.sub(r"\bmultigraph\s+0", "", source)
        source = re.sub(r"\bgraph\s*\[", r"\g<0> multigraph 1 ", source, count=1)
    with parsing(text.file, "GML"):
        network = Network.of_networkx(str(text.file), "gml", networkx.parse_gml(source, label=None))
    labels = network.values("label") if request.node_names is None else {}
    if labels and not tell_apart(labels.values(), len(network.nodes)):
        note_unusable_labels(network.name, tally)
        labels = {}
    return network_reading(network, request, tally, labels)
