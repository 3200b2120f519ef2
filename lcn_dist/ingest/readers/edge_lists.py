"""Delimited text files: edge lists, and tables of pairs and nodes."""

import re
from functools import partial
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import (
    Reading,
    Tally,
)
from lcn_dist.ingest.request import DELIMITER_NAMES, ReadRequest
from lcn_dist.ingest.text.columns import Sample, table_reading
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
    facts = {"format": "edgelist", **text_facts(text, layout.delimiter)}
    reading = table_reading(reader.parts(head), facts, sample, layout.columns)
    reading.integer_ids = layout.integer_ids or not sample.rows
    if request.wanted == "edges":
        _read_declarations(head, sample, request, reading)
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


def _read_declarations(head: list[str], sample: Sample, request: ReadRequest, reading: Reading) -> None:
    """SNAP's and KONECT's first line gives the kind of graph, and KONECT's second its edges and nodes."""
    if snap := re.match(r"# ?(un)?directed graph", head[0], re.IGNORECASE):
        reading.directed = not snap[1]
    if not (konect := re.match(r"% ?(sym|asym|bip) +\w*(weighted|signed|positive|dynamic)", head[0])):
        return
    reading.directed = {"sym": False, "asym": True}.get(konect[1])
    if konect[1] == "bip":
        # Programs pass --columns 1,2 to read such a file as one set of nodes.
        if request.two_mode is None and request.columns and tuple(map(str, request.columns)) == ("1", "2"):
            reading.facts["sides_merged"] = True
            return
        reading.two_sided = True
    sizes = re.fullmatch(r"% ?[0-9]+ +([0-9]{1,18}) +([0-9]{1,18})\s*", head[1]) if len(head) > 1 else None
    if sizes and (reading.two_sided or sizes[1] == sizes[2]):
        sides = [range(1, int(size) + 1) for size in sizes.groups()]
        ids = [(value, side) for index, side in enumerate(sides) for value in column(sample.rows, index)]
        if all(value.isdecimal() and len(value) < 19 and int(value) in side for value, side in ids):
            swapped = reading.facts["columns"] == [2, 1]
            reading.numbered = (sides[1], sides[0]) if swapped else (sides[0], sides[1])
