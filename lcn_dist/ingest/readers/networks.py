"""Graphs with named nodes that are held whole: NetworkX graphs, and GraphML, GML and Pajek files."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import MAX_NODES, Reading, Tally, declared_nodes, quoted
from lcn_dist.ingest.files import File
from lcn_dist.ingest.readers.frames import held_columns
from lcn_dist.ingest.readers.matrices import parsing
from lcn_dist.ingest.readers.values import Converter, name_of
from lcn_dist.ingest.request import WHITESPACE, ReadRequest
from lcn_dist.ingest.text.fields import NUMBER, Row, is_sure_comment, rows_of
from lcn_dist.ingest.text.lines import MAX_LIST_LINE_BYTES, Text, open_text
from lcn_dist.ingest.text.parse import BadLine

Edge = tuple[Any, Any, Any]


def _objects(values: Sequence[Any]) -> Any:
    return np.fromiter(values, object, len(values))


def named_reading(
    name: str, kind: str, nodes: Sequence[Any], edges: Sequence[Edge], request: ReadRequest
) -> Reading:
    """Each edge is a source, a target and a count."""
    columns = [_objects([edge[index] for edge in edges]) for index in range(2 + (request.counts is not None))]
    parts = held_columns(Converter(f"{name}, edges", 2, request.skip_bad_lines), columns)
    if request.wanted == "edges":
        parts += held_columns(Converter(f"{name}, nodes", 1, request.skip_bad_lines), [_objects(nodes)])
    return Reading(parts, {"format": kind})


def networkx_reading(
    name: str, kind: str, graph: Any, request: ReadRequest, labels: Mapping[Any, Any] | None = None
) -> Reading:
    names = {node: name_of(labels[node] if labels else node) or str(node) for node in graph}
    owners: dict[str, Any] = {}
    for node, text in names.items():
        if (other := owners.setdefault(text, node)) is not node:
            raise InputError(
                f"{name} has the nodes {other!r} and {node!r}, which are both {text}. Rename one."
            )
    attribute = _count_attribute(name, graph, request)
    # An edge without the attribute counts once, as in NetworkX.
    edges = [(names[u], names[v], data.get(attribute, 1)) for u, v, data in graph.edges(data=True)]
    return named_reading(name, kind, list(owners), edges, request)


def _count_attribute(name: str, graph: Any, request: ReadRequest) -> Any:
    if request.counts is None:
        return None
    present = {str(key): key for _, _, data in graph.edges(data=True) for key in data}
    found = [text for text in present if text.casefold() == str(request.counts).casefold()]
    if not found:
        choice = f"Give --counts one of {', '.join(sorted(present))}" if present else "Leave out --counts"
        raise InputError(f"No edge of {name} has the attribute {request.counts!r}. {choice}.")
    return present.get(str(request.counts), present[found[0]])


def graphml_reading(file: File, request: ReadRequest, tally: Tally) -> Reading:
    import networkx

    # Editors change a file's encoding without changing a declaration that says UTF-8.
    declared = re.match(rb"<\?xml[^>]*encoding=.(?!utf)([-\w]+)", file.read(200), re.IGNORECASE)
    named = ReadRequest.of({"encoding": declared[1].decode() if declared else None}).encoding
    lines = _whole(open_text(file, request.encoding or named, tally), tally)
    data = re.sub(r"\A\s*<\?xml[^>]*>", "", "\n".join(lines)).encode()
    with parsing(file, "GraphML"):
        graph = networkx.read_graphml(io.BytesIO(data), force_multigraph=True)
    listed = len(re.findall(rb"<edge\s", re.sub(rb"(?s)<!--.*?-->", b"", data)))
    if listed > graph.number_of_edges() and len(re.findall(rb"<graph[\s>]", data)) > 1:
        raise InputError(f"{file} holds several graphs, or nested ones. Save it as one flat graph.")
    return networkx_reading(str(file), "graphml", graph, request)


def _whole(text: Text, tally: Tally) -> list[str]:
    lines = []
    for block in replace(text, line_limit=MAX_LIST_LINE_BYTES).blocks():
        for number, line in enumerate(block.lines()):
            if is_sure_comment(line):
                line = line.encode("utf-8", "replace").decode()
            if (repaired := text.repaired(line, block.place(number), tally)) is None:
                raise InputError(f"{block.place(number)} is not {text.encoding}. Pass the file's --encoding.")
            lines.append(repaired)
    return lines


def _usable(file: File, labels: Mapping[Any, Any], nodes: int, tally: Tally) -> bool:
    """Labels name the nodes only if they tell all of them apart."""
    usable = len({name_of(label) for label in labels.values()} - {None, ""}) == nodes
    if labels and not usable:
        tally.note(
            "labels", f"{file}: some labels are missing or repeated, so nodes are named by their numbers."
        )
    return usable


def gml_reading(text: Text, request: ReadRequest, tally: Tally) -> Reading:
    import networkx

    source = "\n".join(_whole(text, tally)).encode("ascii", "xmlcharrefreplace").decode()
    # Published files repeat edges without saying so, which NetworkX refuses.
    if not re.search(r"\bmultigraph\s+1", source):
        source = re.sub(r"\bmultigraph\s+0", "", source)
        source = re.sub(r"\bgraph\s*\[", r"\g<0> multigraph 1 ", source, count=1)
    with parsing(text.file, "GML"):
        graph = networkx.parse_gml(source, label=None)
    labels = {node: label for node, label in graph.nodes(data="label") if label is not None}
    named = _usable(text.file, labels, len(graph), tally)
    return networkx_reading(str(text.file), "gml", graph, request, labels if named else None)


class _Pajek:
    """NetworkX's reader loses every section after the first of edges, and merges nodes with one label."""

    _LISTS = ("*edgeslist", "*arcslist")
    _SECTIONS = ("*vertices", "*edges", "*arcs", "*matrix", *_LISTS)

    def __init__(self) -> None:
        self.nodes, self.section, self.matrix_rows = 0, "", 0
        self.labels: dict[int, str] = {}
        self.edges: list[Edge] = []

    def add(self, row: Row) -> None:
        fields = row.fields or row.line.split()
        if row.line.startswith("*"):
            self.section, self.matrix_rows = fields[0].lower(), 0
            if self.section == "*vertices" and not self.nodes:
                self.nodes = self._number(fields[1:2], MAX_NODES, row)
            elif self.section == "*vertices":  # Of a partition or a vector that follows the network.
                self.section = "*other"
        elif self.section == "*vertices":
            if len(node := fields[:1]) < len(fields):
                self.labels[self._number(node, self.nodes, row)] = fields[1]
        elif self.section in self._SECTIONS:
            self.edges += list(self._edges(fields, row))
        elif not self.nodes:
            raise BadLine(f"expected *Vertices, found {quoted(row.line)}")

    def _edges(self, fields: list[str], row: Row) -> Iterator[Edge]:
        if self.section == "*matrix":
            self.matrix_rows += 1
            if (
                len(fields) != self.nodes
                or self.matrix_rows > self.nodes
                or not all(map(NUMBER.fullmatch, fields))
            ):
                raise BadLine(f"expected a row of a matrix of size {self.nodes:,}, found {quoted(row.line)}")
            values = (float(field.replace(",", ".")) for field in fields)
            yield from ((self.matrix_rows, node, value) for node, value in enumerate(values, 1) if value)
            return
        source = self._number(fields[:1], self.nodes, row)
        if self.section in self._LISTS:
            yield from ((source, self._number([field], self.nodes, row), 1) for field in fields[1:])
        else:
            weighted = len(fields) > 2 and NUMBER.fullmatch(fields[2])
            yield source, self._number(fields[1:2], self.nodes, row), fields[2] if weighted else 1

    @staticmethod
    def _number(field: list[str], most: int, row: Row) -> int:
        if not (field and field[0].isdecimal() and len(field[0]) < 19 and 1 <= int(field[0]) <= most):
            raise BadLine(f"expected Pajek's vertex numbers from 1 to {most:,}, found {quoted(row.line)}")
        return int(field[0])


def pajek_reading(text: Text, request: ReadRequest, tally: Tally) -> Reading:
    pajek, name = _Pajek(), str(text.file)
    for row in rows_of(_whole(text, tally), WHITESPACE):
        if pajek.nodes and row.line.lower().startswith("*network"):
            raise InputError(
                f"{name}, line {row.number + 1}: a second network starts. Save each in its own file."
            )
        try:
            if not row.line.startswith(("%", "#")):
                pajek.add(row)
        except BadLine as problem:
            tally.bad_line(f"{name}, line {row.number + 1}", str(problem), request.skip_bad_lines)
    if _usable(text.file, pajek.labels, pajek.nodes, tally):
        edges = [(pajek.labels[source], pajek.labels[target], count) for source, target, count in pajek.edges]
        reading = named_reading(name, "pajek", list(pajek.labels.values()), edges, request)
    else:
        reading = named_reading(name, "pajek", [], pajek.edges, request)
        reading.parts += declared_nodes(name, 1, pajek.nodes)
    reading.mirrored = pajek.matrix_rows > 0
    return reading
