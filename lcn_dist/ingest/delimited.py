"""Delimited text: edge lists, and tables of pairs and nodes."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import (
    MAX_COUNT,
    Batch,
    Part,
    Reading,
    Tally,
    count_problem,
    declared_nodes,
    quoted,
)
from lcn_dist.ingest.columns import Sample
from lcn_dist.ingest.fields import INTEGER, NUMBER, Row, column, rows_of
from lcn_dist.ingest.files import HeldFile
from lcn_dist.ingest.ids import MAX_ID_BYTES, Ids, narrowed, selected, text_of
from lcn_dist.ingest.layout import Layout, find_layout
from lcn_dist.ingest.lines import Block, Place, Text
from lcn_dist.ingest.regular import read_regular
from lcn_dist.ingest.request import DELIMITER_NAMES, WHITESPACE, Request

_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,]000")
_EXPANSION = 4
"""A guess at how much a compressed file grows."""


class BadLine(Exception):
    """What is wrong with a line."""


def checked_id(value: str, place: Place, tally: Tally) -> str:
    if not value.isascii():
        if (repaired := place.text.repaired(value, place, tally)) is None:
            raise BadLine(f"found bytes that are not {place.text.encoding}, so the file may need --encoding")
        value = repaired
    if len(value) > MAX_ID_BYTES // 4 and len(value.encode()) > MAX_ID_BYTES:
        raise BadLine(f"the id {quoted(value)} is longer than {MAX_ID_BYTES:,} bytes, the limit")
    if "\n" in value or "\0" in value:
        raise BadLine(f"the id {quoted(value)} holds a {'NUL byte' if chr(0) in value else 'line break'}")
    return value


@dataclass(frozen=True)
class TableReader:
    text: Text
    layout: Layout
    skip_bad_lines: bool

    @property
    def row_count(self) -> str:
        """The key in a tally for this file's rows, good and bad."""
        return f"rows of {self.text.file}"

    def parts(self, head: list[str]) -> list[Part]:
        file = self.text.file
        # A quoted note may hold line breaks, and then a line's start is not known to be a row's.
        whole = self.layout.width > 2 and any('"' in line for line in head[self.layout.skip :])
        return [
            Part(
                partial(self.read, start, stop),
                ((stop or file.size) - start) * (1 if file.is_seekable else _EXPANSION),
                isinstance(file, HeldFile),
            )
            for start, stop in ([(0, None)] if whole else self.text.spans())
        ]

    def read(self, start: int, stop: int | None, tally: Tally) -> Iterator[Batch]:
        for block in self.text.blocks(start, stop, self.layout.skip):
            ids, values = read_regular(block.data, self.layout) or self._read_exactly(block, tally)
            tally.counts[self.row_count] += len(ids[0])
            if len(ids) == 1:
                yield Batch.of_nodes(ids[0])
            elif values is None:
                yield Batch(ids[0], ids[1])
            elif self.layout.columns.counts is not None:
                yield Batch(ids[0], ids[1], values.astype(np.uint32))
            else:
                tally.counts["zero_values"] += int((values == 0).sum())
                yield Batch(selected(ids[0], values != 0), selected(ids[1], values != 0))

    def _read_exactly(self, block: Block, tally: Tally) -> tuple[list[Ids], NDArray[np.float64] | None]:
        numbers = self.layout.columns.counts if self.layout.values is None else self.layout.values
        rows, values = [], []
        for place, fields, ids in self.rows(block, tally):
            try:
                if numbers is not None:
                    values.append(self._number(fields[numbers] if numbers < len(fields) else ""))
                rows.append(ids)
            except BadLine as problem:
                self._reject(place, problem, tally)
        ids = [narrowed(text_of(column(rows, index))) for index in range(len(self.layout.columns.ids))]
        return ids, None if numbers is None else np.array(values, np.float64)

    def rows(self, block: Block, tally: Tally) -> Iterator[tuple[Place, list[str], list[str]]]:
        """Each row of data, with its fields and its ids."""
        layout, header = self.layout, list(self.layout.header or ())
        for row in rows_of(block.lines(), layout.delimiter):
            place = block.place(row.number)
            if row.line[0] in "#%/" and layout.is_comment(row):
                if layout.fits(row) and not (layout.delimiter == WHITESPACE and row.line[1:2] == " "):
                    advice = "Put its first id in quotes if it is data."
                    tally.note("comment", place, f": took {quoted(row.line)} as a comment. {advice}")
            elif row.fields == header:
                tally.note("repeated header", place, ": skipped a repeat of the header.")
            else:
                try:
                    yield place, row.fields or [], self._ids(row, place, tally)
                except BadLine as problem:
                    self._reject(place, problem, tally)

    def _reject(self, place: Place, problem: BadLine, tally: Tally) -> None:
        tally.bad_line(place, str(problem), self.skip_bad_lines)
        tally.counts[self.row_count] += 1

    def _ids(self, row: Row, place: Place, tally: Tally) -> list[str]:
        layout, fields = self.layout, row.fields
        if fields is None:
            raise BadLine(f"a quote is never closed in {quoted(row.line)}")
        if len(fields) == 1 and layout.delimiter == "\t" and layout.integer_ids:
            fields[:] = fields[0].split() if all(map(NUMBER.fullmatch, fields[0].split())) else fields
        ids = [fields[index] if index < len(fields) else "" for index in layout.columns.ids]
        if not all(ids):
            expected = "two node ids" if len(ids) == 2 else "a node id"
            raise BadLine(f"expected {expected}, found {quoted(row.line)}")
        if layout.largest_id is not None:
            if not all(
                INTEGER.fullmatch(i) and len(i) < 21 and 1 <= int(i) <= layout.largest_id for i in ids
            ):
                raise BadLine(f"expected two ids from 1 to {layout.largest_id:,}, found {quoted(row.line)}")
            return [str(int(value)) for value in ids]
        if len(fields) != layout.width and not layout.ragged:
            self._check_width(row.line, fields, ids, place, tally)
        return [checked_id(value, place, tally) for value in ids]

    def _check_width(self, line: str, fields: list[str], ids: list[str], place: Place, tally: Tally) -> None:
        """A delimiter inside an id shifts the columns, so extra fields beside text must be numbers."""
        extra = [field for field in fields[self.layout.width :] if field]
        if not extra and (len(fields) > self.layout.width or self.layout.delimiter != WHITESPACE):
            return
        found = f"expected {self.layout.width} fields, found {len(fields)} in {quoted(line)}"
        harmless = all(map(INTEGER.fullmatch, ids)) or all(NUMBER.fullmatch(f) or f[0] == "{" for f in extra)
        if extra and (self.layout.labelled or not harmless):
            raise BadLine(f"{found}; a field that holds the delimiter needs quotes")
        tally.note("width", place, f": {found}, and took {' and '.join(map(quoted, ids))}.")

    def _number(self, field: str) -> float:
        value = float(field.replace(",", ".")) if NUMBER.fullmatch(field) else math.nan
        if self.layout.columns.counts is None:
            if math.isnan(value):
                raise BadLine(f"expected a number as the entry's value, found {quoted(field)}")
        elif not (0 <= value <= MAX_COUNT and value.is_integer()):
            raise BadLine(count_problem(field))
        elif _THOUSANDS.fullmatch(field) and not self.layout.largest_id:
            raise BadLine(f"the count {quoted(field)} could be {value:.0f} or {value * 1000:.0f}")
        return value


def text_facts(text: Text, delimiter: str) -> dict[str, Any]:
    return {"encoding": text.encoding, "delimiter": DELIMITER_NAMES.get(delimiter, delimiter.strip() or None)}


def delimited_reading(
    text: Text, head: list[str], request: Request, tally: Tally, earlier: Layout | None = None
) -> tuple[Reading, Layout | None]:
    found = find_layout(str(text.file), head, request, tally, earlier)
    if found is None:
        if any(
            not line.startswith(("#", "%")) for block in text.blocks(skip=len(head)) for line in block.lines()
        ):
            raise InputError(f"{text.file} starts with {len(head):,} lines that hold no data. Remove them.")
        return Reading([], {"format": "edgelist"}, integer_ids=True), earlier
    layout, sample = found
    if earlier and earlier.header and layout.header and {*earlier.header} != {*layout.header}:
        tally.note(
            "other header",
            f"{text.file} has the columns {','.join(layout.header)}, and the file before it has "
            f"{','.join(earlier.header)}. Both were read. "
            "Name only the files that hold edges.",
        )
    reader = TableReader(text, layout, request.skip_bad_lines)
    parts = reader.parts(head)
    if request.wanted == "edges":
        parts += _konect_nodes(head, sample, request)
    facts = {"format": "edgelist", **text_facts(text, layout.delimiter), **layout.columns.facts(sample)}
    reading = Reading(parts, facts, integer_ids=layout.integer_ids or not sample.rows)
    if request.wanted == "edges" and request.header is None and not layout.header:
        reading.check = partial(_note_line_of_sizes, reader, sample)
    return reading, layout


def _note_line_of_sizes(reader: TableReader, sample: Sample, tally: Tally) -> None:
    """Some files start with their numbers of nodes and edges, which look just like an edge."""
    ids = [value for row in sample.rows for value in row[:2]]
    if len(ids) > 6 and all(value.isdecimal() and len(value) < 19 for value in ids):
        nodes, edges, *later = map(int, ids)
        if edges == tally.counts[reader.row_count] - 1 and nodes >= max(later):
            tally.note(
                "sizes",
                f'{sample.name}: took the first row, "{nodes} {edges}", as an edge. '
                "Pass --header if it gives the numbers of nodes and edges.",
            )


def _konect_nodes(head: list[str], sample: Sample, request: Request) -> list[Part]:
    """KONECT's first line gives the kind of graph, and its second the numbers of edges and nodes."""
    kind = re.match(r"% ?(sym|asym|bip) +\w*(weighted|signed|positive|dynamic)", head[0])
    if kind and kind[1] == "bip" and not request.columns:
        raise InputError(
            f"{sample.name} is bipartite: its two columns number different nodes, each from 1. Give one "
            "side's ids a prefix, or pass --columns 1,2 to treat equal numbers as one node."
        )
    sizes = re.fullmatch(r"% ?[0-9]+ +([0-9]{1,18}) +\1\s*", head[1]) if kind and len(head) > 1 else None
    ids = column(sample.rows, 0) + column(sample.rows, 1)
    if sizes and all(
        value.isdecimal() and len(value) < 19 and 1 <= int(value) <= int(sizes[1]) for value in ids
    ):
        return declared_nodes(sample.name, 1, int(sizes[1]))
    return []
