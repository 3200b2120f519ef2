"""Tables of results, written batch by batch as CSV, TSV, JSON or Parquet."""

import csv
import io
import json
import math
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError, warn
from lcn_dist.storage.location import Location
from lcn_dist.text import is_formula, printable

Batch = Sequence[NDArray[Any]]
"""One array for each column."""

FORMATS = ("csv", "tsv", "json", "parquet")
_BATCH_ROWS = 2**16


def write_table(
    columns: Sequence[str],
    batches: Iterable[Batch],
    out: Location | None = None,
    *,
    as_json: bool = False,
    kind: str | None = None,
    raw: bool = False,
    extra: Mapping[str, Any] | None = None,
) -> int:
    """To a file in the format of its extension, or else to standard output. Returns the number of rows.

    JSON is one object, with `rows` and whatever is in `extra`. A file appears only once it is complete.
    """
    kind = kind or (("json" if as_json else "csv") if out is None else out.url.rpartition(".")[2].lower())
    if kind not in FORMATS:
        raise InputError(f"Cannot tell a format from {out}. End the name with .{', .'.join(FORMATS)}.")
    if out is not None and kind == "parquet":
        with whole_file(out) as file:
            return _write_parquet(file, columns, batches)
    with text_output(out) as text:
        return _write_text(text, kind, columns, batches, raw, extra or {})


def in_batches(*columns: NDArray[Any]) -> Iterator[Batch]:
    """Few enough rows at a time to become Python objects. An empty table still shows its types."""
    for start in range(0, len(columns[0]) or 1, _BATCH_ROWS):
        yield [column[start : start + _BATCH_ROWS] for column in columns]


@contextmanager
def text_output(out: Location | None) -> Iterator[IO[str]]:
    """A `whole_file` in UTF-8, or else standard output."""
    if out is None:
        yield sys.stdout
        return
    with whole_file(out) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="", write_through=True)
        try:
            yield text
        finally:
            text.detach()


def check_writable(out: Location) -> str:
    """Returns the local folder in which the file is put together."""
    folder = os.path.dirname(out.url) if out.is_local else tempfile.gettempdir()
    if not os.path.isdir(folder) or (out.is_local and os.path.isdir(out.url)):
        raise InputError(f"Cannot write {out}. Give the name of a file in a folder that exists.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write in {folder}. Choose a place that you can write to.")
    return folder


@contextmanager
def whole_file(out: Location) -> Iterator[IO[bytes]]:
    """A file of any size that takes its place only if the block succeeds."""
    folder = check_writable(out)
    partial = os.path.join(folder, f".lcn-{os.urandom(6).hex()}.partial")
    try:
        with open(partial, "wb") as file:
            yield file
        if out.is_local:
            os.replace(partial, out.url)
        else:
            filesystem, path = out.filesystem()
            filesystem.put_file(partial, path)
    finally:
        with suppress(OSError):
            os.unlink(partial)


def _write_text(
    file: IO[str],
    kind: str,
    columns: Sequence[str],
    batches: Iterable[Batch],
    raw: bool,
    extra: Mapping[str, Any],
) -> int:
    batches = _started(batches)
    if kind == "json":
        return _write_json(file, columns, batches, extra)
    dialect: Any = {"delimiter": "," if kind == "csv" else "\t", "lineterminator": "\n"}
    csv.writer(file, **dialect).writerow(columns)
    rows = defused = 0
    for batch in batches:
        cells = [_plain_values(column) for column in batch]
        texts = [values for column, values in zip(batch, cells, strict=True) if column.dtype.kind in "OU"]
        for values in [] if raw else texts:
            defused += _defuse(values)
            if file.isatty():
                values[:] = [printable(v) if isinstance(v, str) else v for v in values]
        # Before Python 3.13, csv leaves a carriage return unquoted, and readers take it for the row's end.
        returns = any(isinstance(v, str) and "\r" in v for values in texts for v in values)
        quoting: Any = csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL
        csv.writer(file, quoting=quoting, **dialect).writerows(zip(*cells, strict=True))
        rows += len(batch[0])
    if defused:
        warn(f"Put ' before {defused:,} names that a spreadsheet would run. --raw keeps them exact.")
    return rows


def _started(batches: Iterable[Batch]) -> Iterable[Batch]:
    """Make the first batch now, so that a mistake in the input comes before any output."""
    iterator = iter(batches)
    return chain(list(islice(iterator, 1)), iterator)


def _defuse(values: list[Any]) -> int:
    risky = [index for index, value in enumerate(values) if isinstance(value, str) and is_formula(value)]
    for index in risky:
        values[index] = "'" + values[index]
    return len(risky)


def _write_json(
    file: IO[str], columns: Sequence[str], batches: Iterable[Batch], extra: Mapping[str, Any]
) -> int:
    file.write(json.dumps({**extra, "rows": []})[:-2])
    rows = 0
    for batch in batches:
        cells = [_plain_values(column) for column in batch]
        for row in zip(*cells, strict=True):
            file.write(("," if rows else "") + "\n" + json.dumps(dict(zip(columns, row, strict=True))))
            rows += 1
    file.write("\n]}\n")
    return rows


def _plain_values(column: NDArray[Any]) -> list[Any]:
    """A number that is not finite becomes None: null in JSON, and an empty cell in CSV."""
    values: list[Any] = column.tolist()
    if column.dtype.kind != "f" or np.isfinite(column).all():
        return values
    return [v if math.isfinite(v) else None for v in values]


def _write_parquet(file: IO[bytes], columns: Sequence[str], batches: Iterable[Batch]) -> int:
    import pyarrow
    import pyarrow.parquet

    tables = (pyarrow.table(dict(zip(columns, batch, strict=True))) for batch in _filled(batches))
    first = next(tables, pyarrow.table({name: [] for name in columns}))
    # Objects are text, also where there is none to show it.
    fields = (
        each.with_type(pyarrow.string()) if each.type == pyarrow.null() else each for each in first.schema
    )
    schema = pyarrow.schema(fields)

    rows = 0
    with pyarrow.parquet.ParquetWriter(file, schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table.cast(schema))
            rows += len(table)
    return rows


def _filled(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Those that have rows. If none has, one that shows the types."""
    empty, any_filled = [], False
    for batch in batches:
        if len(batch[0]):
            any_filled = True
            yield batch
        else:
            empty = [batch]
    if not any_filled:
        yield from empty


def as_frames(columns: Sequence[str], batches: Iterable[Batch], stream: bool) -> Any:
    """One pandas DataFrame, or with `stream` an iterator of small ones."""
    import pandas

    parts = (part for batch in _filled(batches) for part in in_batches(*batch))
    frames = (pandas.DataFrame(dict(zip(columns, part, strict=True))) for part in parts)
    if stream:
        return frames
    whole = list(frames) or [pandas.DataFrame(columns=columns)]
    return whole[0] if len(whole) == 1 else pandas.concat(whole, ignore_index=True)
