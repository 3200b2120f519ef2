"""JSON lines: an object on each line, whose keys are the columns. `user.id` is a key within a key.

Our own JSON tables are such lines too, with commas between them and a line of brackets at each end.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Batch, Part, Tally, quoted
from lcn_dist.ingest.readers.typed import Table, as_rows, sample_of
from lcn_dist.ingest.readers.values import Converter
from lcn_dist.ingest.text.lines import LineBlock, Text
from lcn_dist.ingest.text.parse import BadLine

MOST_NESTING = 32
MOST_KEYS = 1000

Path = tuple[str, ...]

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_BRACKET = re.compile(r"[\[\]{}]")


def json_lines_table(text: Text) -> Table:
    head = text.head()
    records = _sound_records(head)
    if not records:
        _block_records(next(text.blocks()), False, Tally())
        raise InputError(f"{text.file} has no rows. Give a JSON object on each line.")

    paths = list(dict.fromkeys(path for record in records for path in _paths(record)))
    if len(paths) > MOST_KEYS:
        raise InputError(
            f"{text.file} has more than {MOST_KEYS:,} keys, the limit. Give each edge an object of its own."
        )

    sample = sample_of(str(text.file), [".".join(path) for path in paths], _columns(records, paths))
    sample = replace(sample, later=lambda: as_rows(_columns(_sound_records(text.later_lines(head)), paths)))
    return Table("jsonl", sample, partial(_parts, text, paths))


def json_lines_frame(text: Text, tally: Tally) -> Any:
    """The whole file as a pandas DataFrame."""
    import pandas

    records = [record for block in text.blocks() for record in _block_records(block, False, tally)[0]]
    paths = list(dict.fromkeys(path for record in records for path in _paths(record)))
    return pandas.DataFrame(
        dict(zip(map(".".join, paths), _columns(records, paths), strict=True)), dtype=object
    )


def _record(line: str) -> dict[str, Any]:
    if line.count("{") + line.count("[") > MOST_NESTING and _nests_too_deep(line):
        raise BadLine(f"its values are nested more than {MOST_NESTING} deep, the limit")
    try:
        record = json.loads(line.removesuffix(","))
    except ValueError:
        record = None
    if not isinstance(record, dict):
        raise BadLine(f"expected a JSON object, found {quoted(line)}")
    return record


def _nests_too_deep(line: str) -> bool:
    depth = 0
    for bracket in _BRACKET.finditer(_STRING.sub("", line)):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MOST_NESTING:
            return True
    return False


def _sound_records(lines: Sequence[str]) -> list[dict[str, Any]]:
    """Bad lines are reported when the file is read."""
    records = []
    for line in lines:
        try:
            records.append(_record(line))
        except BadLine:
            continue
    return records


def _paths(record: dict[str, Any]) -> Iterator[Path]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from ((key, *path) for path in _paths(value))
        else:
            yield (key,)


def _columns(records: list[dict[str, Any]], paths: Sequence[Path]) -> list[list[Any]]:
    columns = []
    for path in paths:
        values: list[Any] = records
        for key in path:
            values = [value.get(key) if isinstance(value, dict) else None for value in values]
        columns.append(values)
    return columns


def _parts(text: Text, paths: list[Path], used: Sequence[int], converter: Converter) -> list[Part]:
    read = partial(_read, text, [paths[index] for index in used], converter)
    return [
        Part(partial(read, start, stop), (stop or text.file.size) - start) for start, stop in text.spans()
    ]


def _read(
    text: Text, paths: list[Path], converter: Converter, start: int, stop: int | None, tally: Tally
) -> Iterator[Batch]:
    for block in text.blocks(start, stop):
        records, numbers = _block_records(block, converter.skip_bad_lines, tally)
        columns = [np.fromiter(values, object, len(values)) for values in _columns(records, paths)]
        yield converter.placed_batch(columns, partial(_place, block, numbers), tally)


def _block_records(block: LineBlock, skip_bad: bool, tally: Tally) -> tuple[list[dict[str, Any]], list[int]]:
    """Also the numbers of their lines."""
    records, numbers = [], []
    for number, line in enumerate(block.lines()):
        if line.strip() not in ("", "]}") and not line.endswith('"rows": ['):
            try:
                records.append(_record(line))
                numbers.append(number)
            except BadLine as problem:
                tally.bad_line(block.place(number), str(problem), skip_bad)
    return records, numbers


def _place(block: LineBlock, numbers: list[int], row: int) -> object:
    return block.place(numbers[row])
