"""Matrix Market files. The entries are delimited text, so they are streamed as an edge list is."""

import io
import re
from functools import partial

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Reading, Tally, quoted
from lcn_dist.ingest.readers.edge_lists import delimited_reading
from lcn_dist.ingest.readers.matrices import matrix_reading, parsing, reading_of_matrix
from lcn_dist.ingest.request import WHITESPACE, ReadRequest
from lcn_dist.ingest.text.columns import Columns
from lcn_dist.ingest.text.fields import MARKS, rows_of
from lcn_dist.ingest.text.layout import Layout
from lcn_dist.ingest.text.lines import Text
from lcn_dist.ingest.text.parse import TableReader


def has_banner(line: str) -> bool:
    return line.lstrip().startswith("%") and line.lstrip("% \t").lower().startswith("matrixmarket")


def matrix_market_reading(text: Text, head: list[str], request: ReadRequest, tally: Tally) -> Reading:
    file = text.file
    banner = next((line.strip().lower() for line in head[:20] if has_banner(line)), "")
    if "array" in banner.split():
        return _dense_reading(text, request)
    rows = [row for row in rows_of(head, WHITESPACE) if not row.line.startswith(MARKS)]
    sizes = [int(f) for f in (rows[0].fields or []) if f.isdecimal() and len(f) < 19] if rows else []
    if len(sizes) != 3 or (not banner and sizes[0] != sizes[1]):
        tally.note("sizes", f"{file} lacks Matrix Market's line of sizes, so it was read as an edge list.")
        return delimited_reading(text, head, request, tally)[0]
    *shape, entries = sizes
    if not banner.startswith("%%matrixmarket"):
        found = f"the banner {quoted(banner)}" if banner else "no banner"
        tally.note("banner", f"{file} has {found} in place of %%MatrixMarket, and was read as Matrix Market.")
    width = len(rows[1].fields or ()) if len(rows) > 1 else 2
    valued = "pattern" not in banner and "complex" not in banner and width > 2
    if request.counts is not None and width < 3:
        raise InputError(f"{file} has no values to serve as counts. Leave out --counts.")
    layout = Layout(
        WHITESPACE,
        max(width, 2),
        Columns((0, 1), None if request.counts is None else 2),
        skip=rows[0].number + 1,
        integer_ids=True,
        ragged=True,
        largest_ids=(shape[0], shape[1]),
        values=2 if valued else None,
    )
    reader = TableReader(text, layout, request.skip_bad_lines)
    reading = reading_of_matrix(reader.parts(head), "mtx", shape, first=1)
    reading.directed = not re.search("symmetric|hermitian", banner)
    reading.check = partial(_check_entries, reader, entries)
    return reading


def _check_entries(reader: TableReader, declared: int, tally: Tally) -> None:
    found = tally.counts[reader.row_count]
    message = f"{reader.text.file} declares {declared:,} entries and holds {found:,}"
    if found < declared and not reader.skip_bad_lines:
        raise InputError(f"{message}, so it is truncated. Copy it again, or pass --skip-bad-lines.")
    if found != declared:
        tally.note("entries", f"{message}. All of those were read.")


def _dense_reading(text: Text, request: ReadRequest) -> Reading:
    import scipy.io

    data = b"".join(block.data for block in text.blocks())
    with parsing(text.file, "Matrix Market"):
        matrix = scipy.io.mmread(io.BytesIO(data), spmatrix=False)
    reading = matrix_reading(str(text.file), matrix, request, first=1)
    reading.facts["format"] = "mtx"
    return reading
