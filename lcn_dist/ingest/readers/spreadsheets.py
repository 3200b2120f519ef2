"""An Excel workbook as delimited text, so that titles, headers and padding are treated as in a CSV file."""

import datetime
import io
import warnings
from typing import Any

from lcn_dist.ingest.batches import Tally
from lcn_dist.ingest.files import File
from lcn_dist.ingest.readers.matrices import parsing
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.lines import Text, held_text
from lcn_dist.ingest.text.vocabulary import named_pairs

_EXCEL_DIGITS = 15


def sheet_as_text(file: File, request: ReadRequest, tally: Tally) -> Text:
    """Comma-separated, with one line for each row of the sheet."""
    import openpyxl

    data = file.read()
    with parsing(file, "an Excel workbook", "Save it again as .xlsx or CSV."), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs declare too few rows.
        sheets = {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}
    sheets = {
        title: rows for title, rows in sheets.items() if any(c is not None for row in rows for c in row)
    }
    title = max(sheets, key=lambda title: _merit(title, sheets[title], request), default="")
    if len(sheets) > 1:
        tally.note("sheets", f"{file}: read only the sheet {title}, of {', '.join(sheets)}.")
    rows = sheets.get(title, [])
    width = max((i + 1 for row in rows for i, cell in enumerate(row) if cell is not None), default=0)
    lines = [",".join(_field(cell) for cell in (*row, *[None] * width)[:width]) for row in rows]
    _note_damaged_ids(file, rows, tally)
    return held_text(file, "\n".join(lines))


def _merit(title: str, rows: list[Any], request: ReadRequest) -> tuple[bool, bool]:
    titled = title.casefold().rstrip("s") in (
        request.wanted.rstrip("s"),
        *(("edge", "link") * (request.ids - 1)),
    )
    paired = any(pair.sure for row in rows[:10] for pair in named_pairs([str(cell) for cell in row]))
    return titled, paired == (request.ids == 2)


def _field(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        cell = cell.date()
    text = "" if cell is None else " ".join(str(cell).splitlines())
    return '"' + text.replace('"', '""') + '"' if '"' in text or "," in text else text


def _note_damaged_ids(file: File, rows: list[Any], tally: Tally) -> None:
    for number, row in enumerate(rows, 1):
        for cell in row[:3]:
            if isinstance(cell, int | float) and abs(cell) >= 10**_EXCEL_DIGITS:
                tally.note(
                    "long numbers",
                    f"{file}, row {number}: Excel keeps only {_EXCEL_DIGITS} digits of {cell}. "
                    "Store it as text if it is an id.",
                )
