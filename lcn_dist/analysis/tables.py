"""Tables of results, written batch by batch as CSV, TSV, JSON or Parquet."""

import csv
import io
import json
import math
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import IO, Any

from numpy.typing import NDArray

from lcn_dist.errors import InputError, warn
from lcn_dist.storage.location import Location

Batch = Sequence[NDArray[Any]]
"""One array for each column."""

_FORMATS = ("csv", "tsv", "json", "parquet")
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def write_table(
    columns: Sequence[str],
    batches: Iterable[Batch],
    out: Location | None = None,
    *,
    as_json: bool = False,
    raw: bool = False,
    extra: Mapping[str, Any] | None = None,
) -> int:
    """To a file in the format of its extension, or else to standard output. Returns the number of rows.

    JSON is one object, with `rows` and whatever is in `extra`. A file appears only once it is complete.
    """
    kind = ("json" if as_json else "csv") if out is None else out.url.rpartition(".")[2].lower()
    if kind not in _FORMATS:
        raise InputError(f"Cannot tell a format from {out}. End the name with .{', .'.join(_FORMATS)}.")
    if out is None:
        return _write_text(sys.stdout, kind, columns, batches, raw, extra or {})
    with whole_file(out) as file:
        if kind == "parquet":
            return _write_parquet(file, columns, batches)
        text = io.TextIOWrapper(file, encoding="utf-8", newline="", write_through=True)
        try:
            return _write_text(text, kind, columns, batches, raw, extra or {})
        finally:
            text.detach()


@contextmanager
def whole_file(out: Location) -> Iterator[IO[bytes]]:
    """A file of any size that takes its place only if the block succeeds."""
    folder = os.path.dirname(out.url) if out.is_local else tempfile.gettempdir()
    if not os.path.isdir(folder) or (out.is_local and os.path.isdir(out.url)):
        raise InputError(f"Cannot write {out}. Give the name of a file in a folder that exists.")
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
    writer = csv.writer(file, delimiter="," if kind == "csv" else "\t", lineterminator="\n")
    writer.writerow(columns)
    rows = defused = 0
    for batch in batches:
        cells = [column.tolist() for column in batch]
        for column, values in zip(batch, cells, strict=True):
            if column.dtype.kind in "OU" and not raw:
                defused += _defuse(values)
        writer.writerows(zip(*cells, strict=True))
        rows += len(batch[0])
    if defused:
        warn(f"Put ' before {defused:,} names that a spreadsheet would run. --raw keeps them exact.")
    return rows


def _started(batches: Iterable[Batch]) -> Iterable[Batch]:
    """Make the first batch now, so that a mistake in the input comes before any output."""
    iterator = iter(batches)
    return chain(list(islice(iterator, 1)), iterator)


def _defuse(values: list[Any]) -> int:
    risky = [
        i
        for i, v in enumerate(values)
        if isinstance(v, str) and _FORMULA.match(v) and not _NUMBER.fullmatch(v)
    ]
    for index in risky:
        values[index] = "'" + values[index]
    return len(risky)


def _write_json(
    file: IO[str], columns: Sequence[str], batches: Iterable[Batch], extra: Mapping[str, Any]
) -> int:
    file.write(json.dumps({**extra, "rows": []})[:-2])
    rows = 0
    for batch in batches:
        cells = [_json_values(column) for column in batch]
        for row in zip(*cells, strict=True):
            file.write(("," if rows else "") + "\n" + json.dumps(dict(zip(columns, row, strict=True))))
            rows += 1
    file.write("\n]}\n")
    return rows


def _json_values(column: NDArray[Any]) -> list[Any]:
    values: list[Any] = column.tolist()
    return [v if math.isfinite(v) else None for v in values] if column.dtype.kind == "f" else values


def _write_parquet(file: IO[bytes], columns: Sequence[str], batches: Iterable[Batch]) -> int:
    import pyarrow
    import pyarrow.parquet

    tables = (pyarrow.table(dict(zip(columns, batch, strict=True))) for batch in batches if len(batch[0]))
    first = next(tables, pyarrow.table({name: [] for name in columns}))
    rows = 0
    with pyarrow.parquet.ParquetWriter(file, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table.cast(first.schema))
            rows += len(table)
    return rows
