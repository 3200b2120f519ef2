"""GraphML and GEXF, written as the nodes and edges come. NetworkX and igraph would hold the whole graph."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any

OPENING = '<?xml version="1.0" encoding="UTF-8"?>\n<!-- lcn export -->\n'

_FORBIDDEN = "\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
"""XML cannot hold these, even as references."""
_SPECIAL = re.compile(f'[&<>"\t\n\r{_FORBIDDEN}]')
_REFERENCES = {character: f"&#{ord(character)};" for character in '\t\n\r"'}
_REFERENCES |= {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


@dataclass(frozen=True)
class Network:
    attributes: Mapping[str, str]
    """The names of the nodes' values, and their types: string, int, long or double."""
    nodes: Iterable[tuple[Any, ...]]
    """A number, a label and the values."""
    edges: Iterable[tuple[int, int, int]]
    """Two nodes' numbers and a weight."""
    directed: bool
    weighted: bool


def write_network(file: IO[str], network: Network, kind: str) -> None:
    file.write(OPENING)
    file.writelines(WRITERS[kind](network))


def _text(value: Any) -> str:
    return _SPECIAL.sub(_escape, str(value))


def _escape(match: re.Match[str]) -> str:
    return _REFERENCES.get(match[0]) or match[0].encode("unicode_escape").decode()


def _graphml(network: Network) -> Iterator[str]:
    # Gephi shows `label`, and Cytoscape and igraph go by `name`.
    attributes = {"name": "string", "label": "string", **network.attributes}

    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    for name, kind in attributes.items():
        yield f'<key id="{name}" for="node" attr.name="{name}" attr.type="{kind}"/>\n'
    if network.weighted:
        yield '<key id="weight" for="edge" attr.name="weight" attr.type="double"/>\n'
    yield f'<graph edgedefault="{"directed" if network.directed else "undirected"}">\n'

    for number, label, *values in network.nodes:
        pairs = zip(attributes, [label, label, *values], strict=True)
        data = "".join(f'<data key="{name}">{_text(value)}</data>' for name, value in pairs)
        yield f'<node id="n{number}">{data}</node>\n'

    for source, target, weight in network.edges:
        ending = f'><data key="weight">{weight}</data></edge>' if network.weighted else "/>"
        yield f'<edge source="n{source}" target="n{target}"{ending}\n'
    yield "</graph>\n</graphml>\n"


def _gexf(network: Network) -> Iterator[str]:
    yield '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">\n'
    yield f'<graph mode="static" defaultedgetype="{"directed" if network.directed else "undirected"}">\n'
    yield '<attributes class="node">\n'
    for name, kind in network.attributes.items():
        yield f'<attribute id="{name}" title="{name}" type="{"integer" if kind == "int" else kind}"/>\n'

    yield "</attributes>\n<nodes>\n"
    for number, label, *values in network.nodes:
        pairs = zip(network.attributes, values, strict=True)
        data = "".join(f'<attvalue for="{name}" value="{_text(value)}"/>' for name, value in pairs)
        yield f'<node id="n{number}" label="{_text(label)}"><attvalues>{data}</attvalues></node>\n'

    yield "</nodes>\n<edges>\n"
    for number, (source, target, weight) in enumerate(network.edges):
        ending = f' weight="{weight}"/>' if network.weighted else "/>"
        yield f'<edge id="e{number}" source="n{source}" target="n{target}"{ending}\n'
    yield "</edges>\n</graph>\n</gexf>\n"


WRITERS = {"graphml": _graphml, "gexf": _gexf}
