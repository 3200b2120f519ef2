"""GraphML. NetworkX's reader refuses a file for the type of an attribute that nobody asked for."""

import re
from xml.etree import ElementTree

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Reading, Tally
from lcn_dist.ingest.files import File
from lcn_dist.ingest.readers.matrices import parsing
from lcn_dist.ingest.readers.networks import Attributes, Network, network_reading, whole_lines
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.lines import open_text


def graphml_reading(file: File, request: ReadRequest, tally: Tally) -> Reading:
    # Editors change a file's encoding without changing a declaration that says UTF-8.
    declared = re.match(rb"<\?xml[^>]*encoding=.(?!utf)([-\w]+)", file.read(200), re.IGNORECASE)
    named = ReadRequest.of({"encoding": declared[1].decode() if declared else None}).encoding
    lines = whole_lines(open_text(file, request.encoding or named, tally), tally)
    with parsing(file, "GraphML"):
        root = ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", "\n".join(lines)))
    return network_reading(_network(str(file), root), request, tally)


def _network(name: str, root: ElementTree.Element) -> Network:
    """The graphs inside nodes, which editors use for groups, are part of the whole."""
    graphs = root.findall("{*}graph")
    if sum(graph.find(".//{*}edge") is not None for graph in graphs) > 1:
        raise InputError(f"{name} holds several graphs. Save each in its own file.")
    if root.find(".//{*}hyperedge") is not None:
        raise InputError(f"{name} holds hyperedges. Save it as pairs of a node and a group, for --two-mode.")
    keys = root.findall("{*}key")
    titles = {key.get("id"): key.get("attr.name") or key.get("id") for key in keys}
    defaults = {
        owner: {
            titles[key.get("id")]: default
            for key in keys
            if key.get("for", "all") in (owner, "all") and (default := key.findtext("{*}default"))
        }
        for owner in ("node", "edge")
    }

    def attributes(element: ElementTree.Element, owner: str) -> Attributes:
        given = ((data.get("key"), (data.text or "").strip()) for data in element.iterfind("{*}data"))
        return defaults[owner] | {titles.get(key, key): value for key, value in given if value}

    def required(element: ElementTree.Element, owner: str, key: str) -> str:
        if not (value := element.get(key)):
            raise InputError(f"{name} has a GraphML {owner} without its `{key}`. Give it one.")
        return value

    nodes = {required(node, "node", "id"): attributes(node, "node") for node in root.iterfind(".//{*}node")}
    edges = []
    for graph in root.iterfind(".//{*}graph"):
        usual = "true" if graph.get("edgedefault") == "directed" else "false"
        for edge in graph.iterfind("{*}edge"):
            source, target = required(edge, "edge", "source"), required(edge, "edge", "target")
            edges.append(
                (source, target, attributes(edge, "edge"), edge.get("directed", usual) in ("true", "1"))
            )
            nodes.setdefault(source, {})
            nodes.setdefault(target, {})
    return Network(name, "graphml", nodes, edges)
