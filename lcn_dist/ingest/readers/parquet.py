"""Parquet files, read a few row groups to a task."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import pyarrow as pa

from lcn_dist.ingest.batches import BATCH_ROWS, Batch, Part, Tally
from lcn_dist.ingest.files import File
from lcn_dist.ingest.readers.frames import arrow_sample
from lcn_dist.ingest.readers.matrices import parsing
from lcn_dist.ingest.readers.typed import PART_ROWS, ROW_BYTES, SAMPLE_ROWS, Table
from lcn_dist.ingest.readers.values import Converter


@contextmanager
def open_parquet(file: File) -> Iterator[Any]:
    import pyarrow.parquet

    # Arrow takes turns between the columns, which a read-ahead cannot follow.
    with (
        file.open_for_ranges() if file.is_seekable else file.open() as stream,
        parsing(file, "Parquet", "Copy it again, or pass --format."),
    ):
        source = stream if file.is_seekable else pa.BufferReader(file.read())
        yield pyarrow.parquet.ParquetFile(
            source, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
        )


def parquet_table(file: File) -> Table:
    with open_parquet(file) as parquet:
        schema, metadata = parquet.schema_arrow, parquet.metadata
        opening = [next(parquet.iter_batches(SAMPLE_ROWS, use_threads=False))] if metadata.num_rows else []
        start = pa.Table.from_batches(opening, schema)

    def as_frame(whole: bool) -> Any:
        if not whole:
            return start.to_pandas()
        with open_parquet(file) as parquet:
            return parquet.read().to_pandas()

    group_rows = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
    parts = partial(_parts, file, schema.names, group_rows)
    return Table("parquet", arrow_sample(str(file), start), parts, as_frame)


def _parts(
    file: File, headings: list[str], group_rows: list[int], used: Sequence[int], converter: Converter
) -> list[Part]:
    read = partial(_read_row_groups, file, converter, [headings[index] for index in used])
    parts, groups, rows_before, rows = [], [], 0, 0
    for group, length in enumerate(group_rows):
        groups.append(group)
        rows += length
        if (rows >= PART_ROWS and file.is_seekable) or group == len(group_rows) - 1:
            parts.append(Part(partial(read, groups, rows_before), ROW_BYTES * rows))
            groups, rows_before, rows = [], rows_before + rows, 0
    return parts


def _read_row_groups(
    file: File, converter: Converter, names: list[str], groups: list[int], rows_before: int, tally: Tally
) -> Iterator[Batch]:
    with open_parquet(file) as parquet:
        for table in parquet.iter_batches(BATCH_ROWS // 2, groups, names, use_threads=False):
            yield converter.batch([table[name] for name in names], rows_before, tally)
            rows_before += table.num_rows
