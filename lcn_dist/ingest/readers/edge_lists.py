"""Delimited text files: edge lists, and tables of pairs and nodes."""

import csv
import io
import re
from dataclasses import replace
from functools import partial
from itertools import groupby

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import (
    Reading,
    Tally,
    quoted,
)
from lcn_dist.ingest.readers.neighbour_lists import (
    adjacency_list_reading,
    has_list_separators,
    interaction_list_reading,
)
from lcn_dist.ingest.readers.text_matrices import text_matrix_reading
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.columns import table_reading
from lcn_dist.ingest.text.evidence import LEAST_ROWS, Profile
from lcn_dist.ingest.text.fields import column
from lcn_dist.ingest.text.layout import Layout, Start, find_layout
from lcn_dist.ingest.text.lines import Text, held_text, is_cut
from lcn_dist.ingest.text.parse import TableReader, text_facts
from lcn_dist.ingest.text.sample import Sample
from lcn_dist.ingest.text.shapes import is_interaction_list, matrix_layout, transposed


def delimited_reading(
    text: Text, head: list[str], request: ReadRequest, tally: Tally, earlier: Layout | None = None
) -> tuple[Reading, Layout | None]:
    """A list of edges, unless the file has the shape of something else and the user named no columns."""
    shapeless = request.ids != 2 or request.columns
    listable = not (shapeless or request.format or request.delimiter or request.measured)
    if listable and has_list_separators(head):
        return adjacency_list_reading(text, request), None
    start = Start.of(text, head, request)
    if shapeless:
        return _table_reading(start, request, tally, earlier)
    interactions = text.file.suffix == ".sif" and any(len(line.split()) > 2 for line in head)
    if listable and (interactions or is_interaction_list(start.table)):
        return interaction_list_reading(text, request), None
    forced = request.format == "matrix"
    if matrix := matrix_layout(str(text.file), start.table, not is_cut(head), forced):
        return text_matrix_reading(start, matrix, request, tally), None
    if forced:
        raise InputError(f"{text.file} is no matrix of numbers, with or without labels. Leave out --format.")
    if len(start.table) < 5 and (rows := transposed(start.table)):
        return _transposed_reading(text, rows, request, tally), None
    return _table_reading(start, request, tally, earlier)


def _transposed_reading(
    text: Text, rows: list[tuple[str, ...]], request: ReadRequest, tally: Tally
) -> Reading:
    tally.note(
        "transposed",
        f"{text.file} looks transposed, so each of its {len(rows):,} columns was read as one row. "
        "Pass --columns 1,2 if that is wrong.",
    )
    csv.writer(lines := io.StringIO(), lineterminator="\n").writerows(rows)
    upright = held_text(text.file, lines.getvalue())
    return _table_reading(
        Start.of(upright, upright.head(), replace(request, delimiter=",")), request, tally, None
    )[0]


def _table_reading(
    start: Start, request: ReadRequest, tally: Tally, earlier: Layout | None
) -> tuple[Reading, Layout | None]:
    text, head = start.text, start.lines
    found = find_layout(start, request, tally, earlier)
    if found is None:
        if any(
            not line.startswith(("#", "%")) for block in text.blocks(skip=len(head)) for line in block.lines()
        ):
            raise InputError(f"{text.file} starts with {len(head):,} lines that hold no data. Remove them.")
        return Reading([], {"format": "edgelist"}, integer_ids=True), earlier
    layout, sample = found
    reader = TableReader(text, layout, request.skip_bad_lines)
    facts = {"format": "edgelist", **text_facts(text, layout.delimiter)}
    reading = table_reading(reader.parts(head), facts, sample, layout.columns)
    reading.integer_ids = layout.integer_ids or not sample.rows
    if request.wanted == "edges":
        reading.traits |= _traits(sample, layout)
        _read_declarations(head, sample, request, reading)
    if request.wanted == "edges" and request.header is None and not layout.header:
        reading.check = partial(_note_line_of_sizes, reader, sample)
    return reading, layout


def _traits(sample: Sample, layout: Layout) -> dict[str, str]:
    """A table of labels has each node once, beside a few values."""
    if len(sample.rows) < LEAST_ROWS:
        return {}
    nodes, values = (Profile(column(sample.rows, index)) for index in layout.columns.ids)
    # The neighbours of a few hubs are like that too, but they come hub by hub and skip numbers.
    runs = sum(1 for _ in groupby(values.values))
    gapless = bool(nodes.integers) and max(nodes.integers) - min(nodes.integers) < len(nodes.values)
    labels = (
        nodes.is_unique
        and 3 * len(values.counts) <= len(nodes.counts)
        and (gapless or runs > len(values.counts))
    )
    return {
        "ids": "integer ids" if layout.integer_ids else "ids that are not integers",
        "rows": "one row for each node, like a table of labels" if labels else "rows like edges",
    }


def _note_line_of_sizes(reader: TableReader, sample: Sample, tally: Tally) -> None:
    """Some files start with their numbers of nodes and edges, which look just like an edge."""
    ids = [value for row in sample.rows for value in row[:2]]
    if len(ids) > 6 and all(value.isdecimal() and len(value) < 19 for value in ids):
        nodes, edges, *later = map(int, ids)
        first = sample.rows[0]
        if nodes == edges and len(first) == 3 and first[2].isdecimal():  # As in Matrix Market.
            edges = int(first[2][:19])
        if edges == tally.counts[reader.row_count] - 1 and nodes >= max(later):
            tally.note(
                "sizes",
                f"{sample.name}: took the first row, {quoted(' '.join(first))}, as an edge. "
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
