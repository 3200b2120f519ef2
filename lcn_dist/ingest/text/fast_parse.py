"""The fast reading of a block of delimited text, by Arrow. It declines whatever it might read differently
from the exact reading, line by line."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from lcn_dist.ingest.amounts import are_valid
from lcn_dist.ingest.batches import Tally
from lcn_dist.ingest.dates import Readings, read_times
from lcn_dist.ingest.ids import (
    MAX_ID_BYTES,
    Ids,
    buffers_of,
    is_text,
    narrowed,
    numbers_of,
    text_from,
    text_of,
)
from lcn_dist.ingest.request import DOUBLE_COLON, WHITESPACE
from lcn_dist.ingest.text.fields import ONE_COLUMN, PADDING
from lcn_dist.ingest.text.layout import Layout

_LEADING_MARK = re.compile(rb"(?m)^[^0-9\n]*[#%]")
_POSSIBLE_COMMENT = re.compile(rb"[#%](?:[ \t#%!\n=*-])|//[ \t]")


class Parsed(NamedTuple):
    ids: list[Ids]
    numbers: NDArray[np.float64] | None
    """Counts, weights or a matrix's values."""
    times: Readings | None


def parse_fast(data: bytes, layout: Layout, tally: Tally) -> Parsed | None:
    """None unless every line is a plain row."""
    if b"\0" in data or _may_hold_comment(data, layout):
        return None
    delimiter = "\x01" if layout.delimiter == ONE_COLUMN else layout.delimiter
    if delimiter == DOUBLE_COLON:
        if b'"' in data or b"\x01" in data:
            return None
        data, delimiter = data.replace(b"::", b"\x01"), "\x01"
    if b'"' in data and not _is_plainly_quoted(data, delimiter):
        return None
    further = [index for index in (layout.number_column, layout.time_column) if index is not None]
    wanted = [*layout.columns.ids, *further]
    table = (
        _spaced_table(data, layout, wanted)
        if delimiter == WHITESPACE
        else _table(data, delimiter, layout, wanted)
    )
    if table is None:
        return None
    ids = [_ids(table[place], layout, index) for place, index in enumerate(layout.columns.ids)]
    if any(found is None for found in ids):
        return None

    numbers = times = None
    if layout.number_column is not None and (numbers := _numbers(table[len(ids)], layout)) is None:
        return None
    if layout.time_column is not None:
        times, good = read_times(table[-1], tally)
        if not good.all():
            return None
    return Parsed(ids, numbers, times)


def _numbers(text: Any, layout: Layout) -> NDArray[np.float64] | None:
    try:
        values = numbers_of(pc.utf8_trim(text, PADDING).cast(pa.float64()), np.float64)
    except pa.ArrowInvalid:
        return None
    good = are_valid(layout.amounts, values) if layout.amounts else ~np.isnan(values)
    return values if good.all() and not _may_hold_thousands(text, layout) else None


def _may_hold_thousands(numbers: Any, layout: Layout) -> bool:
    if layout.amounts != "counts" or layout.largest_ids:
        return False
    return bool(pc.any(pc.match_substring_regex(numbers, r"^\s*[1-9][0-9]{0,2}\.000\s*$")).as_py())


def _may_hold_comment(data: bytes, layout: Layout) -> bool:
    if not (b"#" in data or b"%" in data or b"/" in data):
        return False
    return bool(_POSSIBLE_COMMENT.search(data) or (layout.integer_ids and _LEADING_MARK.search(data)))


def _is_plainly_quoted(data: bytes, delimiter: str) -> bool:
    """Whether quotes only ever surround a whole field, on one line."""
    mark = f"\\x{ord(delimiter):02x}"
    field = f'(?:"(?:[^"\\n]|"")*"|[^"\\n{mark}]*)'
    whole = text_from(np.array([0, len(data)]), data).view(pa.large_binary())
    return bool(pc.match_substring_regex(whole, f"\\A(?:{field}[\\n{mark}])*\\z")[0].as_py())


def _spaced_table(data: bytes, layout: Layout, wanted: Sequence[int]) -> list[Any] | None:
    data = data.replace(b"\t", b" ")
    table = _table(data, " ", layout, range(layout.width))
    if table is None or not all(np.diff(buffers_of(values)[0]).all() for values in table):
        table = None if b'"' in data else _table(_squeezed(data), " ", layout, range(layout.width))
    # Padding other than spaces can stand alone, and is then no field.
    if table is None or (not data.isascii() and any(mark.encode() in data for mark in PADDING[2:])):
        return None
    return [table[index] for index in wanted] if max(wanted) < layout.width else None


def _squeezed(data: bytes) -> bytes:
    """With single spaces, and none at either end of a line."""
    characters = np.frombuffer(b"\n" + data, np.uint8)
    blank = (characters == ord(" ")) | (characters == ord("\n"))
    characters = characters[1:][~((characters[1:] == ord(" ")) & blank[:-1])]
    return bytes(characters.data).replace(b" \n", b"\n")


def _table(data: bytes, delimiter: str, layout: Layout, wanted: Sequence[int]) -> list[Any] | None:
    names = [str(index) for index in range(layout.width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), include_columns=[str(i) for i in wanted]
            ),
        )
    except (pa.ArrowInvalid, pa.ArrowKeyError):
        return None
    return [values.chunk(0) for values in table.columns] if table.num_rows else None


def _ids(text: Any, layout: Layout, index: int) -> Ids | None:
    ids = narrowed(text)
    if is_text(ids):
        ids = narrowed(pc.utf8_trim(text, PADDING))
    if not is_text(ids):
        return (
            ids
            if layout.largest_ids is None or 1 <= ids.min() <= ids.max() <= layout.largest_ids[index]
            else None
        )
    lengths = np.diff(buffers_of(ids)[0])
    if layout.largest_ids or lengths.min() == 0 or lengths.max() > MAX_ID_BYTES:
        return None
    heading = layout.header[index : index + 1] if layout.header else ()
    return None if heading and pc.any(pc.equal(ids, text_of(heading)[0])).as_py() else ids
