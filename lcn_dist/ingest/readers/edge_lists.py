"""Delimited text files: edge lists, and tables of pairs and nodes."""

import re
from functools import partial
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import (
    Part,
    Reading,
    Tally,
    declared_nodes,
)
from lcn_dist.ingest.request import DELIMITER_NAMES, ReadRequest
from lcn_dist.ingest.text.columns import Sample
from lcn_dist.ingest.text.fields import column
from lcn_dist.ingest.text.layout import Layout, find_layout
from lcn_dist.ingest.text.lines import Text
from lcn_dist.ingest.text.parse import TableReader


def text_facts(text: Text, delimiter: str) -> dict[str, Any]:
    return {"encoding": text.encoding, "delimiter": DELIMITER_NAMES.get(delimiter, delimiter.strip() or None)}


def delimited_reading(
    text: Text, head: list[str], request: ReadRequest, tally: Tally, earlier: Layout | None = None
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


def _konect_nodes(head: list[str], sample: Sample, request: ReadRequest) -> list[Part]:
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
