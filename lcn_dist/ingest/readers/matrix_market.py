"""Matrix Market files. The entries are delimited text, so they are streamed as an edge list is."""

import io
import re
from functools import partial

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Reading, Tally, quoted
from lcn_dist.ingest.readers.edge_lists import delimited_reading
from lcn_dist.ingest.readers.matrices import matrix_reading, parsing, reading_of_matrix
from lcn_dist.ingest.request import MEASURES, WHITESPACE, ReadRequest
from lcn_dist.ingest.text.columns import Columns
from lcn_dist.ingest.text.fields import MARKS, Row, rows_of
from lcn_dist.ingest.text.layout import Layout
from lcn_dist.ingest.text.lines import Text
from lcn_dist.ingest.text.parse import TableReader


def has_banner(line: str) -> bool:
    return line.lstrip().startswith("%") and line.lstrip("% \t").lower().startswith("matrixmarket")


def matrix_market_reading(text: Text, head: list[str], request: ReadRequest, tally: Tally) -> Reading:
    file = text.file
    banner = next((line.strip().lower() for line in head[:20] if has_banner(line)), "")
    if "array" in banner.split():
        return _dense_reading(text, request, tally)
    rows = [row for row in rows_of(head, WHITESPACE) if not row.line.startswith(MARKS)]
    sizes = [int(f) for f in (rows[0].fields or []) if f.isdecimal() and len(f) < 19] if rows else []
    skip = rows[0].number + 1 if rows else 0
    if banner and rows and (commented := _commented_sizes(head[: rows[0].number], sizes, rows[1:])):
        tally.note(
            "sizes", f"{file} has its line of sizes in a comment, so its first row was read as an entry."
        )
        sizes, skip = commented, rows[0].number
    else:
        rows = rows[1:]
    if len(sizes) != 3 or (not banner and sizes[0] != sizes[1]):
        tally.note("sizes", f"{file} lacks Matrix Market's line of sizes, so it was read as an edge list.")
        return delimited_reading(text, head, request, tally)[0]
    *shape, entries = sizes
    if not banner.startswith("%%matrixmarket"):
        found = f"the banner {quoted(banner)}" if banner else "no banner"
        tally.note("banner", f"{file} has {found} in place of %%MatrixMarket, and was read as Matrix Market.")
    width = len(rows[0].fields or ()) if rows else 2
    valued = "pattern" not in banner and "complex" not in banner and width > 2
    request.refuse_measures(file, MEASURES if width < 3 else ["times"])
    layout = Layout(
        WHITESPACE,
        max(width, 2),
        Columns((0, 1), dict.fromkeys(request.measured, 2)),
        skip=skip,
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


def _commented_sizes(comments: list[str], first: list[int], entries: list[Row]) -> list[int] | None:
    """The sizes in the last comment, if the first row cannot be the sizes of the entries below it."""
    found = re.fullmatch(r"\s*%+" + r"\s*([0-9]{1,18})\b" * 3 + r"\s*", comments[-1]) if comments else None
    if found and len(first) == 3 and len(entries) <= first[2]:
        ids = [pair for row in entries for pair in zip(row.fields or (), first[:2], strict=False)]
        if all(value.isdecimal() and int(value[:19]) <= most for value, most in ids):
            return None
    return found and [int(size) for size in found.groups()]


def _check_entries(reader: TableReader, declared: int, tally: Tally) -> None:
    found = tally.counts[reader.row_count]
    message = f"{reader.text.file} declares {declared:,} entries and holds {found:,}"
    if found < declared and not reader.skip_bad_lines:
        raise InputError(f"{message}, so it is truncated. Copy it again, or pass --skip-bad-lines.")
    if found != declared:
        tally.note("entries", f"{message}. All of those were read.")


def _dense_reading(text: Text, request: ReadRequest, tally: Tally) -> Reading:
    import scipy.io

    data = b"".join(block.data for block in text.blocks())
    with parsing(text.file, "Matrix Market"):
        rows, columns, *_, symmetry = scipy.io.mminfo(io.BytesIO(data))
        # SciPy makes room for all of them before it reads any. Each takes a digit and a line feed.
        if (declared := rows * columns if symmetry == "general" else rows * (rows - 1) // 2) > len(data) // 2:
            raise InputError(
                f"{text.file} declares {declared:,} entries in {len(data):,} bytes, so it is truncated. "
                "Copy it again."
            )
        matrix = scipy.io.mmread(io.BytesIO(data), spmatrix=False)
    reading = matrix_reading(str(text.file), matrix, request, tally, first=1)
    reading.facts["format"] = "mtx"
    return reading
