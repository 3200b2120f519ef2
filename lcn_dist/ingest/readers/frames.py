"""Typed tables in memory: arrays, pandas and Dask DataFrames, and whatever offers an Arrow stream."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Batch, Part, Tally
from lcn_dist.ingest.readers.typed import (
    PART_ROWS,
    ROW_BYTES,
    SAMPLE_ROWS,
    Table,
    as_rows,
    held_columns,
    read_held,
    sample_of,
)
from lcn_dist.ingest.readers.values import Converter
from lcn_dist.ingest.text.sample import Sample


def array_table(name: str, array: Any) -> Table:
    def parts(used: Sequence[int], converter: Converter) -> list[Part]:
        return held_columns(converter, [np.asarray(array[:, index]) for index in used])

    return Table("array", sample_of(name, None, array[:SAMPLE_ROWS].T.tolist()), parts)


def frame_sample(name: str, frame: Any) -> Sample:
    def values(rows: Any) -> list[list[Any]]:
        return [rows.iloc[:, index].tolist() for index in range(frame.shape[1])]

    later = frame.iloc[SAMPLE_ROWS :: max(len(frame) // SAMPLE_ROWS, 1)]
    sample = sample_of(name, frame.columns, values(frame.iloc[:SAMPLE_ROWS]))
    return replace(sample, later=lambda: as_rows(values(later)))


def frame_table(name: str, frame: Any) -> Table:
    whole = _with_index(frame)

    def parts(used: Sequence[int], converter: Converter) -> list[Part]:
        return held_columns(converter, [whole.iloc[:, index] for index in used])

    keys = range(frame.shape[1], whole.shape[1])
    return Table("dataframe", replace(frame_sample(name, whole), keys=tuple(keys)), parts)


def _with_index(frame: Any) -> Any:
    """The levels of an index that says something come last, so that the columns keep their numbers."""
    index = frame.index
    if index.nlevels == 1 and index.name is None:
        return frame

    whole = frame.copy(deep=False)
    for level, heading in enumerate(index.names):
        if heading is None or heading not in frame.columns:
            named = f"level_{level}" if heading is None else heading
            whole.insert(whole.shape[1], named, index.get_level_values(level), allow_duplicates=True)
    return whole


def dask_table(name: str, frame: Any) -> Table:
    """Nothing is computed to judge the columns, so only their headings and types speak."""
    empty = _with_index(frame._meta)
    strings = frozenset(index for index, dtype in enumerate(empty.dtypes) if dtype == "string")
    keys = tuple(range(len(frame.columns), empty.shape[1]))
    sample = Sample(name, list(map(str, empty.columns)), [], empty.shape[1], keys=keys, strings=strings)
    return Table("dataframe", sample, partial(_dask_parts, frame, list(empty.columns)))


def _dask_parts(frame: Any, headings: list[Any], used: Sequence[int], converter: Converter) -> list[Part]:
    whole = frame.reset_index() if max(used) >= len(frame.columns) else frame
    partitions = whole[[headings[index] for index in used]].to_delayed()

    # Partitions that a cluster already holds are fetched through their client, one at a time.
    held = any(type(task).__name__ == "Future" for task in dict(partitions[0].dask).values())
    parts = []
    for number, partition in enumerate(partitions):
        named = replace(converter, name=f"{converter.name}, partition {number}")
        read = partial(_read_partition, named, _culled(partition), held)
        parts.append(Part(read, ROW_BYTES * PART_ROWS, held))
    return parts


def _culled(partition: Any) -> Any:
    """Otherwise every partition would carry the tasks and the data of all."""
    from dask.delayed import Delayed
    from dask.optimization import cull

    return Delayed(partition.key, cull(dict(partition.dask), [partition.key])[0])


def _read_partition(converter: Converter, partition: Any, held: bool, tally: Tally) -> Iterator[Batch]:
    future = next((task for task in dict(partition.dask).values() if type(task).__name__ == "Future"), None)
    frame = partition.compute(scheduler=future.client if held and future else "synchronous")
    columns = [frame.iloc[:, index] for index in range(frame.shape[1])]
    yield from read_held(converter, columns, range(len(frame)), tally)


def is_arrow_table(source: Any) -> bool:
    """A single column offers a stream too, but has neither of these."""
    return hasattr(source, "__arrow_c_stream__") and any(
        hasattr(source, each) for each in ("schema", "columns")
    )


def is_lazy_frame(source: Any) -> bool:
    """Polars' queries, which give their rows only when asked."""
    return hasattr(source, "collect_schema") and hasattr(source, "collect")


def open_stream(name: str, source: Any) -> Any:
    with _streaming(name):
        return pa.RecordBatchReader.from_stream(source)


@contextmanager
def _streaming(name: str) -> Iterator[None]:
    """Whatever goes wrong in the program that makes the batches arrives here."""
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        cause = " ".join(str(error).split())[:200].rstrip(".")
        raise InputError(f"{name} could not give its rows: {cause}. Check the query behind it.") from None


def stream_table(name: str, source: Any) -> Table:
    """A stream can be read only once, so the batches that make the sample are kept for their turn."""
    stream = open_stream(name, source)
    opening: list[Any] = []
    with _streaming(name):
        while sum(map(len, opening)) < SAMPLE_ROWS and (batch := next(stream, None)) is not None:
            opening.append(batch)

    def parts(used: Sequence[int], converter: Converter) -> list[Part]:
        read = partial(_read_stream, converter, chain(opening, stream), used)
        return [Part(read, ROW_BYTES * PART_ROWS, holds_data=True)]

    start = pa.Table.from_batches(opening, stream.schema)

    def as_frame(whole: bool) -> Any:
        with _streaming(name):
            rows = pa.concat_tables([start, stream.read_all()]) if whole else start.slice(0, SAMPLE_ROWS)
            return rows.to_pandas()

    return Table("arrow", arrow_sample(name, start), parts, as_frame)


def arrow_sample(name: str, table: Any) -> Sample:
    """pandas notes in the schema which columns were its index."""

    def later() -> list[list[str]]:
        rows = range(SAMPLE_ROWS, len(table), max(len(table) // SAMPLE_ROWS, 1))
        return as_rows([[values[row].as_py() for row in rows] for values in table.columns])

    headings = table.schema.names
    sample = sample_of(name, headings, [values.to_pylist() for values in table.slice(0, SAMPLE_ROWS).columns])
    indexed = (table.schema.pandas_metadata or {}).get("index_columns", [])
    keys = tuple(index for index, heading in enumerate(headings) if heading in indexed)
    return replace(sample, later=later, keys=keys)


def _read_stream(
    converter: Converter, batches: Iterable[Any], used: Sequence[int], tally: Tally
) -> Iterator[Batch]:
    rows_before = 0
    with _streaming(converter.name):
        for batch in batches:
            columns = [batch.column(index) for index in used]
            yield from read_held(converter, columns, range(len(batch)), tally, rows_before)
            rows_before += len(batch)
