"""The one path for tables whose columns have types, whatever holds them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lcn_dist.ingest.batches import BATCH_ROWS, Batch, Part, Reading, Tally
from lcn_dist.ingest.readers.values import Converter
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.columns import choose_columns, table_reading
from lcn_dist.ingest.text.sample import Sample

SAMPLE_ROWS = 300
ROW_BYTES = 16
PART_ROWS = 8 * BATCH_ROWS


@dataclass(frozen=True)
class Table:
    """`parts` reads the columns at the given places, and hands them to the converter in that order.

    `as_frame` gives a pandas DataFrame of the first rows, or with True of all, if the table may be a matrix.
    """

    format: str
    sample: Sample
    parts: Callable[[Sequence[int], Converter], list[Part]]
    as_frame: Callable[[bool], Any] | None = None


def typed_reading(table: Table, request: ReadRequest, tally: Tally) -> Reading:
    sample = table.sample
    columns = choose_columns(sample, request, tally)
    converter = Converter(sample.name, request.ids, request.skip_bad_lines, tuple(request.measured))

    reading = table_reading(table.parts(columns.used, converter), {"format": table.format}, sample, columns)
    are_strings = [index in sample.strings for index in columns.ids]
    return replace(reading, string_ids=(are_strings[0], are_strings[-1]))


def sample_of(name: str, header: Sequence[Any] | None, columns: Sequence[Sequence[Any]]) -> Sample:
    """From the first values of each column, as Python objects."""
    return Sample(
        name,
        None if header is None else list(map(str, header)),
        as_rows(columns),
        len(columns),
        strings=frozenset(index for index, values in enumerate(columns) if are_strings(values)),
    )


def as_rows(columns: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [["" if _is_missing(value) else str(value) for value in row] for row in zip(*columns, strict=True)]


def _is_missing(value: Any) -> bool:
    return value is None or (not isinstance(value, str) and str(value) in ("nan", "<NA>", "NaT"))


def are_strings(values: Sequence[Any]) -> bool:
    present = [value for value in values if not _is_missing(value)]
    return bool(present) and all(isinstance(value, str) for value in present)


def held_columns(converter: Converter, columns: Sequence[Any]) -> list[Part]:
    rows = range(len(columns[0]))
    spans = [rows[start : start + PART_ROWS] for start in rows[::PART_ROWS]]
    return [Part(partial(read_held, converter, columns, span), ROW_BYTES * len(span), True) for span in spans]


def read_held(
    converter: Converter, columns: Sequence[Any], rows: range, tally: Tally, rows_before: int = 0
) -> Iterator[Batch]:
    for start in rows[::BATCH_ROWS]:
        pieces = [getattr(values, "iloc", values)[start : start + BATCH_ROWS] for values in columns]
        yield converter.batch(pieces, rows_before + start, tally)
