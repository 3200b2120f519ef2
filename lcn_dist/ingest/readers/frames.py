"""Tables whose columns have types: Parquet files, DataFrames, and arrays or lists of pairs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from lcn_dist.ingest.batches import BATCH_ROWS, Batch, Part, Reading, Tally
from lcn_dist.ingest.files import File
from lcn_dist.ingest.readers.matrices import parsing
from lcn_dist.ingest.readers.values import Converter
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.columns import Columns, Sample, choose_columns, table_reading

SAMPLE_ROWS = 300
_ROW_BYTES = 16
_PART_ROWS = 8 * BATCH_ROWS


def sample_of(name: str, header: Sequence[Any] | None, columns: Sequence[Sequence[Any]]) -> Sample:
    rows = [[str(value) for value in row] for row in zip(*columns, strict=True)]
    return Sample(name, None if header is None else list(map(str, header)), rows, len(columns))


def frame_sample(name: str, frame: Any) -> Sample:
    def sampled(rows: Any) -> Sample:
        return sample_of(
            name, frame.columns, [rows.iloc[:, index].tolist() for index in range(frame.shape[1])]
        )

    later = frame.iloc[SAMPLE_ROWS :: max(len(frame) // SAMPLE_ROWS, 1)]
    return replace(sampled(frame.iloc[:SAMPLE_ROWS]), later=lambda: sampled(later).rows)


def _choose(sample: Sample, request: ReadRequest, tally: Tally) -> tuple[Columns, Converter]:
    converter = Converter(sample.name, request.ids, request.skip_bad_lines, tuple(request.measured))
    return choose_columns(sample, request, tally), converter


def _read_held(converter: Converter, columns: Sequence[Any], rows: range, tally: Tally) -> Iterator[Batch]:
    for start in rows[::BATCH_ROWS]:
        pieces = [getattr(values, "iloc", values)[start : start + BATCH_ROWS] for values in columns]
        yield converter.batch(pieces, start, tally)


def held_columns(converter: Converter, columns: Sequence[Any]) -> list[Part]:
    rows = range(len(columns[0]))
    spans = [rows[start : start + _PART_ROWS] for start in rows[::_PART_ROWS]]
    return [
        Part(partial(_read_held, converter, columns, span), _ROW_BYTES * len(span), True) for span in spans
    ]


def array_reading(name: str, array: Any, request: ReadRequest, tally: Tally) -> Reading:
    sample = sample_of(name, None, array[:SAMPLE_ROWS].T.tolist())
    columns, converter = _choose(sample, request, tally)
    parts = held_columns(converter, [np.asarray(array[:, index]) for index in columns.used])
    return table_reading(parts, {"format": "array"}, sample, columns)


def frame_reading(name: str, frame: Any, request: ReadRequest, tally: Tally) -> Reading:
    sample = frame_sample(name, frame)
    columns, converter = _choose(sample, request, tally)
    parts = held_columns(converter, [frame.iloc[:, index] for index in columns.used])
    return table_reading(parts, {"format": "dataframe"}, sample, columns)


def dask_reading(name: str, frame: Any, request: ReadRequest, tally: Tally) -> Reading:
    sample = Sample(name, list(map(str, frame.columns)), [], len(frame.columns))
    columns, converter = _choose(sample, request, tally)
    partitions = frame[[frame.columns[index] for index in columns.used]].to_delayed()
    # Partitions that a cluster already holds are fetched through their client, one at a time.
    held = any(type(task).__name__ == "Future" for task in dict(partitions[0].dask).values())
    parts = []
    for number, partition in enumerate(partitions):
        named = replace(converter, name=f"{name}, partition {number}")
        parts.append(
            Part(partial(_read_partition, named, _culled(partition), held), _ROW_BYTES * _PART_ROWS, held)
        )
    return table_reading(parts, {"format": "dataframe"}, sample, columns)


def _culled(partition: Any) -> Any:
    """Otherwise every partition would carry the tasks and the data of all."""
    from dask.delayed import Delayed
    from dask.optimization import cull

    return Delayed(partition.key, cull(dict(partition.dask), [partition.key])[0])


def _read_partition(converter: Converter, partition: Any, held: bool, tally: Tally) -> Iterator[Batch]:
    future = next((task for task in dict(partition.dask).values() if type(task).__name__ == "Future"), None)
    frame = partition.compute(scheduler=future.client if held and future else "synchronous")
    columns = [frame.iloc[:, index] for index in range(frame.shape[1])]
    yield from _read_held(converter, columns, range(len(frame)), tally)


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


def parquet_reading(file: File, request: ReadRequest, tally: Tally) -> Reading:
    with open_parquet(file) as parquet:
        names, metadata = parquet.schema_arrow.names, parquet.metadata
        first = (
            next(parquet.iter_batches(SAMPLE_ROWS, use_threads=False), None) if metadata.num_rows else None
        )
        sample = sample_of(
            str(file), names, [values.to_pylist() for values in first] if first else [[]] * len(names)
        )
    columns, converter = _choose(sample, request, tally)
    read = partial(_read_row_groups, file, converter, [names[index] for index in columns.used])
    parts, groups, rows_before, rows = [], [], 0, 0
    for group in range(metadata.num_row_groups):
        groups.append(group)
        rows += metadata.row_group(group).num_rows
        if (rows >= _PART_ROWS and file.is_seekable) or group == metadata.num_row_groups - 1:
            parts.append(Part(partial(read, groups, rows_before), _ROW_BYTES * rows))
            groups, rows_before, rows = [], rows_before + rows, 0
    return table_reading(parts, {"format": "parquet"}, sample, columns)


def _read_row_groups(
    file: File, converter: Converter, names: list[str], groups: list[int], rows_before: int, tally: Tally
) -> Iterator[Batch]:
    with open_parquet(file) as parquet:
        for table in parquet.iter_batches(BATCH_ROWS // 2, groups, names, use_threads=False):
            yield converter.batch([table[name] for name in names], rows_before, tally)
            rows_before += table.num_rows
