"""Files with one line for each node: adjacency lists, Cytoscape's SIF and METIS."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import MAX_COUNT, Batch, Part, Reading, Tally, held_parts, quoted
from lcn_dist.ingest.ids import Ids, is_text, narrowed, text_from, text_of
from lcn_dist.ingest.readers.matrices import reading_of_matrix
from lcn_dist.ingest.request import MEASURES, WHITESPACE, ReadRequest
from lcn_dist.ingest.text.fields import INTEGER, MARKS, PADDING, Row, is_sure_comment, mostly, rows_of
from lcn_dist.ingest.text.lines import MAX_LIST_LINE_BYTES, LineBlock, Text
from lcn_dist.ingest.text.parse import BadLine, checked_id, text_facts
from lcn_dist.ingest.text.shapes import Separators, list_separators
from lcn_dist.ingest.text.vocabulary import is_plain_heading, named_pairs


def _words(data: bytes) -> tuple[Ids, NDArray[np.int64]]:
    """The words of ASCII lines, and how many of them come before each line and before the end."""
    characters = np.frombuffer(data, np.uint8)
    solid = (characters != ord(" ")) & (characters != ord("\t")) & (characters != ord("\n"))
    edges = np.flatnonzero(np.diff(solid, prepend=False))
    offsets = np.zeros(len(edges) // 2 + 1, np.int64)
    np.cumsum(edges[1::2] - edges[::2], out=offsets[1:])
    before = np.searchsorted(edges, np.flatnonzero(characters == ord("\n")), side="right") // 2
    return narrowed(text_from(offsets, characters[solid])), np.concatenate([[0], before])


def _in_slices(batch: Batch, tally: Tally) -> Iterator[Batch]:
    for part in held_parts(batch):
        yield from part.read(tally)


@dataclass(frozen=True)
class _AdjacencyList:
    text: Text
    delimiter: str
    skip: int
    integer_ids: bool
    skip_bad_lines: bool
    separators: Separators | None = None
    """In place of the delimiter."""
    interactions: bool = False
    """Whether the kind of interaction stands between a node and its neighbours."""

    def reading(self, format: str) -> Reading:
        size = self.text.file.size
        parts = [
            Part(partial(self.read, start, stop), (stop or size) - start) for start, stop in self.text.spans()
        ]
        facts = {"format": format, **text_facts(self.text, self.delimiter)}
        return Reading(parts, facts, mirrored=True, integer_ids=self.integer_ids)

    def read(self, start: int, stop: int | None, tally: Tally) -> Iterator[Batch]:
        for block in self.text.blocks(start, stop, self.skip):
            yield from _in_slices(self._read_integers(block) or self._read_exactly(block, tally), tally)

    def _read_integers(self, block: LineBlock) -> Batch | None:
        data = block.data
        if self.separators and self.integer_ids:
            after, between = self.separators.after.encode(), self.separators.between.encode()
            if b"\n" + after in b"\n" + data:
                return None
            data = data.replace(after, b" ").replace(between, b" ")
        elif self.separators or self.interactions or self.delimiter != WHITESPACE:
            return None
        if data.translate(None, b"0123456789- \t\n"):
            return None
        words, before = _words(data)
        if is_text(words):
            return None
        firsts = np.unique(before)
        nodes = words[firsts[:-1]]
        return Batch(np.repeat(nodes, np.diff(firsts) - 1), np.delete(words, firsts[:-1]), nodes=nodes)

    def _read_exactly(self, block: LineBlock, tally: Tally) -> Batch:
        rows: Iterable[Row] = rows_of(block.lines(), self.delimiter)
        if self.separators:
            lines = ((number, line) for number, line in enumerate(block.lines()) if line.strip(PADDING))
            rows = [Row(number, line.strip(PADDING), self.separators.split(line)) for number, line in lines]
        nodes: list[str] = []
        sources: list[str] = []
        targets: list[str] = []
        for row in rows:
            if is_sure_comment(row.line) or (self.integer_ids and row.line.startswith(MARKS)):
                continue
            place = block.place(row.number)
            try:
                if not (row.fields and row.fields[0]):
                    raise BadLine(f"expected a node and its neighbours, found {quoted(row.line)}")
                node, *neighbours = (checked_id(field, place, tally) for field in row.fields if field)
                if self.interactions and len(neighbours) == 1:
                    raise BadLine(
                        f"expected a node, an interaction and its targets, found {quoted(row.line)}"
                    )
            except BadLine as problem:
                tally.bad_line(place, str(problem), self.skip_bad_lines)
                continue
            del neighbours[: self.interactions]
            nodes.append(node)
            sources += [node] * len(neighbours)
            targets += neighbours
        return Batch(narrowed(text_of(sources)), narrowed(text_of(targets)), nodes=narrowed(text_of(nodes)))


def _opening(head: list[str], header: bool | None) -> tuple[int, list[str]]:
    """How many lines come before the lists, and the start of each list in the head."""
    head = [line[:4096].strip(PADDING) for line in head]
    opening = next((number for number, line in enumerate(head) if line and line[0] not in MARKS), len(head))
    skip = max((number + 1 for number in range(opening) if is_sure_comment(head[number])), default=0)
    skip = opening + 1 if header else skip
    return skip, [line for line in head[skip:] if line and not line.startswith(MARKS)]


def _without_measures(text: Text, request: ReadRequest) -> Text:
    request.refuse_measures(f"{text.file} is an adjacency list, which")
    return replace(text, line_limit=MAX_LIST_LINE_BYTES)


def has_list_separators(head: list[str]) -> bool:
    return list_separators(_opening(head, None)[1], forced=False) is not None


def adjacency_list_reading(text: Text, request: ReadRequest) -> Reading:
    text = _without_measures(text, request)
    head = text.head()
    skip, lines = _opening(head, request.header)
    separators = list_separators(
        lines, forced=request.format is not None or text.file.suffix.startswith(".adj")
    )
    if separators and request.delimiter not in (None, separators.between):
        separators = None
    if separators and request.header is None and separators.is_header(lines[0]):
        skip, lines = _opening(head, True)
    words = [re.split(r"[\s,;:]+", line) if separators is None else separators.split(line) for line in lines]
    integers = mostly([word for line in words for word in line[:20]], INTEGER)
    marks = [
        mark
        for mark in (",;" if integers else "\t;,")
        if 2 * sum(mark in line for line in lines) >= len(lines)
    ]
    delimiter = (
        separators.between
        if separators
        else request.delimiter or (marks[0] if marks and lines else WHITESPACE)
    )
    return _AdjacencyList(text, delimiter, skip, integers, request.skip_bad_lines, separators).reading(
        "adjlist"
    )


def interaction_list_reading(text: Text, request: ReadRequest) -> Reading:
    """As Cytoscape has it, a file with any tab is cut only at tabs."""
    text = _without_measures(text, request)
    head = text.head()
    skip, lines = _opening(head, request.header)
    delimiter = request.delimiter or ("\t" if any("\t" in line for line in lines) else WHITESPACE)
    first = lines[0].split(delimiter) if lines else []
    if request.header is None and any(
        pair.sure or is_plain_heading(first[pair.source]) for pair in named_pairs(first)
    ):
        skip = _opening(head, True)[0]
    return _AdjacencyList(text, delimiter, skip, False, request.skip_bad_lines, interactions=True).reading(
        "sif"
    )


@dataclass(frozen=True)
class _Metis:
    """A line starts with `leading` numbers about its node, and has `stride` numbers for each neighbour."""

    text: Text
    skip: int
    nodes: int
    edges: int
    leading: int
    stride: int
    counted: bool
    skip_bad_lines: bool

    def read(self, tally: Tally) -> Iterator[Batch]:
        lines = entries = 0
        for block in self.text.blocks(skip=self.skip):
            words, before = _words(block.data)
            if is_text(words) or not self._are_valid(words, before, lines):
                words, before = self._read_exactly(block, lines, tally)
            neighbours, places = self._places(before)
            nodes = np.repeat(np.arange(lines + 1, lines + len(before)), neighbours)
            amounts = words[places + 1].astype(np.float64) if self.counted else None
            yield from _in_slices(Batch(nodes, words[places], amounts), tally)
            lines, entries = lines + len(before) - 1, entries + len(places)
        if entries != 2 * self.edges:
            found = f"{self.text.file} declares {self.nodes:,} nodes and {self.edges:,} edges, and holds"
            if lines < self.nodes and not self.skip_bad_lines:
                raise InputError(f"{found} only {lines:,} lines. Copy it again, or pass another --format.")
            tally.note("entries", f"{found} {entries:,} neighbours, not twice its edges. All were read.")

    def _places(self, before: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each line's number of neighbours, and where all of them are among the words."""
        neighbours = np.maximum(np.diff(before) - self.leading, 0) // self.stride
        shifts = before[:-1] + self.leading - self.stride * (np.cumsum(neighbours) - neighbours)
        places = np.repeat(shifts, neighbours)
        places += np.arange(0, self.stride * len(places), self.stride)
        return neighbours, places

    def _are_valid(self, words: NDArray[np.int64], before: NDArray[np.int64], lines_before: int) -> bool:
        lengths = np.diff(before)
        used = lengths[lengths > 0] - self.leading
        if (
            lengths[max(self.nodes - lines_before, 0) :].any()
            or (used < 0).any()
            or (used % self.stride).any()
        ):
            return False
        places = self._places(before)[1]
        if self.counted and not ((words[places + 1] >= 0) & (words[places + 1] <= MAX_COUNT)).all():
            return False
        return not len(places) or bool(1 <= (ids := words[places]).min() <= ids.max() <= self.nodes)

    def _read_exactly(
        self, block: LineBlock, lines_before: int, tally: Tally
    ) -> tuple[Ids, NDArray[np.int64]]:
        """Without comments, and with bad lines emptied."""
        kept: list[NDArray[np.int64]] = []
        for number, line in enumerate(block.lines()):
            if line.lstrip().startswith(MARKS):
                continue
            fields = line.split()
            if self.stride == 2 and not self.counted:  # Weights that nobody asked for need not be integers.
                fields[self.leading + 1 :: 2] = ["1"] * len(fields[self.leading + 1 :: 2])
            integers = all(INTEGER.fullmatch(field) and len(field) < 19 for field in fields)
            words = np.array([int(field) for field in fields] if integers else [], np.int64)
            node = lines_before + len(kept) + 1
            if not (integers and self._are_valid(words, np.array([0, len(words)]), node - 1)):
                weights = ", each with a whole weight" if self.stride == 2 else ""
                expected = f"METIS neighbours from 1 to {self.nodes:,}{weights}"
                if node > self.nodes:
                    expected = f"the end of a METIS file of {self.nodes:,} nodes, or another --format"
                tally.bad_line(
                    block.place(number), f"expected {expected}, found {quoted(line)}", self.skip_bad_lines
                )
                words = words[:0]
            kept.append(words)
        return np.concatenate([np.empty(0, np.int64), *kept]), np.cumsum([0, *map(len, kept)])


def metis_reading(text: Text, request: ReadRequest) -> Reading:
    text = replace(text, line_limit=MAX_LIST_LINE_BYTES)
    lines = (
        item for item in enumerate(text.head()) if item[1].strip() and not item[1].lstrip().startswith(MARKS)
    )
    number, line = next(lines, (0, ""))
    sizes = re.fullmatch(r"\s*([0-9]{1,18})\s+([0-9]{1,18})(?:\s+([01]{1,3})(?:\s+([0-9]{1,6}))?)?\s*", line)
    if not sizes:
        raise InputError(
            f"{text.file}, line {number + 1}: expected METIS's numbers of nodes and edges, "
            f"found {quoted(line)}. Pass --format edgelist if this is a list of edges."
        )
    node_sizes, node_weights, edge_weights = (digit == "1" for digit in (sizes[3] or "").zfill(3))
    request.refuse_measures(text.file, ["times"] if edge_weights else MEASURES)
    reader = _Metis(
        text,
        skip=number + 1,
        nodes=int(sizes[1]),
        edges=int(sizes[2]),
        leading=node_sizes + node_weights * int(sizes[4] or 1),
        stride=1 + edge_weights,
        counted=request.amounts is not None,
        skip_bad_lines=request.skip_bad_lines,
    )
    reading = reading_of_matrix([Part(reader.read, text.file.size)], "metis", (reader.nodes,) * 2, first=1)
    return replace(reading, directed=None)
