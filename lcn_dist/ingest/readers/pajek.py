"""Pajek. NetworkX's reader loses every section after the first of edges, and merges nodes with one label."""

from collections.abc import Iterator
from dataclasses import replace

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import MAX_NODES, Reading, Tally, quoted
from lcn_dist.ingest.readers.networks import (
    Edge,
    named_reading,
    note_unusable_labels,
    tell_apart,
    whole_lines,
)
from lcn_dist.ingest.request import WHITESPACE, ReadRequest
from lcn_dist.ingest.text.fields import NUMBER, Row, rows_of
from lcn_dist.ingest.text.lines import Text
from lcn_dist.ingest.text.parse import BadLine

_LISTS = ("*edgeslist", "*arcslist")
_OF_EDGES = ("*edges", "*arcs", "*matrix", "*links", "*bipartite", *_LISTS)
"""Infomap writes `*Links`, or `*Bipartite` with the first vertex of the second side."""
_UNDIRECTED = ("*edges", "*edgeslist", "*bipartite")
_OF_NODES = ("*network", "*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
"""What follows these says something about the nodes, and holds no edge."""


class _Pajek:
    """In a two-mode network, the first `first_side` vertices are one side."""

    def __init__(self) -> None:
        self.nodes, self.first_side, self.section, self.matrix_rows = 0, 0, "", 0
        self.labels: dict[int, str] = {}
        self.edges: list[Edge] = []
        self.sections: set[str] = set()
        """Those that have lines, but for the vertices."""

    @property
    def sides(self) -> tuple[range, ...]:
        vertices = range(1, self.nodes + 1)
        return (vertices[: self.first_side], vertices[self.first_side :]) if self.first_side else (vertices,)

    def add(self, row: Row) -> None:
        fields = row.fields or row.line.split()
        if row.line.startswith("*"):
            self.section, self.matrix_rows = fields[0].lower(), 0
            if self.section == "*vertices" and not self.nodes:
                self.nodes = self._number(fields[1:2], MAX_NODES, row)
                if fields[2:] and fields[2].isdecimal() and fields[2] not in ("0", fields[1]):
                    self.first_side = self._number(fields[2:3], self.nodes - 1, row)
            elif self.section == "*vertices":  # Of a partition or a vector that follows the network.
                self.section = "*partition"
            elif self.section == "*bipartite":
                self.first_side = self._number(fields[1:2], self.nodes or MAX_NODES, row) - 1
        elif self.section == "*vertices":
            if len(node := fields[:1]) < len(fields):
                self.labels[self._number(node, self.nodes, row)] = fields[1]
        elif not self.nodes:
            raise BadLine(f"expected *Vertices, found {quoted(row.line)}")
        else:
            self.sections.add(self.section)
            if self.section in _OF_EDGES:
                self.edges += [
                    Edge(*edge, self.section not in _UNDIRECTED) for edge in self._edges(fields, row)
                ]

    def _edges(self, fields: list[str], row: Row) -> Iterator[tuple[int, int, object]]:
        if self.section == "*matrix":
            self.matrix_rows += 1
            rows, columns = self.sides[0], self.sides[-1]
            if (
                len(fields) != len(columns)
                or self.matrix_rows > len(rows)
                or not all(map(NUMBER.fullmatch, fields))
            ):
                raise BadLine(
                    f"expected a row of a {len(rows):,} x {len(columns):,} matrix, found {quoted(row.line)}"
                )
            values = zip(columns, (float(field.replace(",", ".")) for field in fields), strict=True)
            yield from ((self.matrix_rows, node, value) for node, value in values if value)
            return
        source = self._number(fields[:1], self.nodes, row)
        if self.section in _LISTS:
            yield from ((source, self._number([field], self.nodes, row), 1) for field in fields[1:])
        else:
            weighted = len(fields) > 2 and NUMBER.fullmatch(fields[2])
            yield source, self._number(fields[1:2], self.nodes, row), fields[2] if weighted else 1

    @staticmethod
    def _number(field: list[str], most: int, row: Row) -> int:
        if not (field and field[0].isdecimal() and len(field[0]) < 19 and 1 <= int(field[0]) <= most):
            raise BadLine(f"expected Pajek's vertex numbers from 1 to {most:,}, found {quoted(row.line)}")
        return int(field[0])


def _parsed(text: Text, request: ReadRequest, tally: Tally) -> _Pajek:
    pajek, name = _Pajek(), str(text.file)
    for row in rows_of(whole_lines(text, tally), WHITESPACE):
        if pajek.nodes and row.line.lower().startswith("*network"):
            raise InputError(
                f"{name}, line {row.number + 1}: a second network starts. Save each in its own file."
            )
        try:
            if not row.line.startswith(("%", "#")):
                pajek.add(row)
        except BadLine as problem:
            tally.bad_line(f"{name}, line {row.number + 1}", str(problem), request.skip_bad_lines)
    for section in sorted(pajek.sections - {*_OF_EDGES, *_OF_NODES}):
        strange = f"the section {quoted(section.title())}, which Pajek does not have"
        if not pajek.edges:
            raise InputError(f"{name} has no edges outside {strange}. Rename it *Edges if it lists edges.")
        tally.note(f"section {section}", f"{name}: skipped {strange}. Rename it *Edges if it lists edges.")
    return pajek


def _from_first_side(name: str, pajek: _Pajek) -> list[Edge]:
    edges = [Edge(min(u, v), max(u, v), weight, False) for u, v, weight, *_ in pajek.edges]
    if inside := [edge for edge in edges if not edge.source <= pajek.first_side < edge.target]:
        raise InputError(
            f"{name} declares two sides, but the edge {inside[0].source} {inside[0].target} lies within one. "
            "Remove it, or pass --no-two-mode."
        )
    return edges


def pajek_reading(text: Text, request: ReadRequest, tally: Tally) -> Reading:
    request.refuse_measures(text.file, ["times"])
    pajek, name = _parsed(text, request, tally), str(text.file)
    two_sided = bool(pajek.first_side) and request.two_mode is not False and request.wanted == "edges"
    sides = pajek.sides if two_sided else (range(1, pajek.nodes + 1),)
    edges, labels = _from_first_side(name, pajek) if two_sided else pajek.edges, pajek.labels
    if len(labels) == pajek.nodes and all(tell_apart(map(labels.get, side), len(side)) for side in sides):
        edges = [edge._replace(source=labels[edge.source], target=labels[edge.target]) for edge in edges]
        reading = named_reading(
            name, "pajek", [[labels[n] for n in side] for side in sides], edges, request, tally
        )
    else:
        if labels:
            note_unusable_labels(name, tally)
        reading = named_reading(name, "pajek", [[] for _ in sides], edges, request, tally)
        if two_sided or not request.two_mode:
            reading.numbered = sides[0], sides[-1]
    return replace(reading, two_sided=two_sided, mirrored="*matrix" in pajek.sections)
