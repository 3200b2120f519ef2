"""Tables that are folders of files: Hive's partitions, and the formats whose files alone mislead."""

import glob
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from urllib.parse import unquote

from lcn_dist.errors import InputError, LcnError
from lcn_dist.ingest.batches import Part
from lcn_dist.ingest.files import File
from lcn_dist.ingest.readers.typed import SAMPLE_ROWS, Table
from lcn_dist.ingest.readers.values import Converter
from lcn_dist.ingest.text.sample import Sample
from lcn_dist.storage.location import Location

Partition = dict[str, str | None]
"""The values that a file's folders give to all its rows."""

_SEPARATOR = re.compile(r"[/\\]")
_KEYED_FOLDER = re.compile(r"([^=]+)=(.*)")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_SAMPLED_FILES = 100


def partitions_of(files: Sequence[File], given: Sequence[Location]) -> list[Partition]:
    """From folders such as `user=7`. Those above what the user named are no part of the table."""
    levels = zip(*(_SEPARATOR.split(location.url) for location in given), strict=False)
    shared = takewhile(lambda names: len(set(names)) == 1 and not glob.has_magic(names[0]), levels)
    depth = len(list(shared))

    partitions = []
    for file in files:
        folders = _SEPARATOR.split(file.member or file.location.url)[0 if file.member else depth : -1]
        keyed = filter(None, map(_KEYED_FOLDER.fullmatch, folders))
        partitions.append({unquote(m[1]): None if m[2] == _HIVE_NULL else unquote(m[2]) for m in keyed})
    return partitions


def partitioned_table(name: str, tables: Sequence[Table], partitions: Sequence[Partition]) -> Table:
    """One table, whose last columns are the keys of the partitions."""
    first = tables[0].sample
    headings = list(first.header or ())
    for table, partition in zip(tables, partitions, strict=True):
        if partition.keys() != partitions[0].keys() or not {*headings} <= {*(table.sample.header or ())}:
            raise InputError(
                f"{table.sample.name} and {first.name} differ in their columns or their folders. "
                "Give the folder of one table."
            )

    keys = [key for key in partitions[0] if key not in headings]
    step = len(tables) // _SAMPLED_FILES + 1
    rows = []
    for table, partition in zip(tables[::step], partitions[::step], strict=True):
        places = _places(table, headings)
        for row in table.sample.rows[: SAMPLE_ROWS * step // len(tables) + 1]:
            rows.append([row[place] for place in places] + [str(partition[key]) for key in keys])

    width = len(headings) + len(keys)
    key_places = (*first.keys, *range(len(headings), width))
    sample = Sample(name, headings + keys, rows, width, keys=key_places, strings=first.strings)
    return Table(tables[0].format, sample, partial(_parts, tables, partitions, headings, keys))


def _places(table: Table, headings: Sequence[str]) -> list[int]:
    own = list(table.sample.header or ())
    return [own.index(heading) for heading in headings]


def _parts(
    tables: Sequence[Table],
    partitions: Sequence[Partition],
    headings: list[str],
    keys: list[str],
    used: Sequence[int],
    converter: Converter,
) -> list[Part]:
    stored = [headings[index] for index in used if index < len(headings)]
    keyed = {place: keys[index - len(headings)] for place, index in enumerate(used) if index >= len(headings)}

    parts = []
    for table, partition in zip(tables, partitions, strict=True):
        constants = {place: partition[key] for place, key in keyed.items()}
        of_file = replace(converter, name=table.sample.name, constants=constants)
        # If the folders hold all that is wanted, any column shows how many rows there are.
        parts += table.parts(_places(table, stored) or [0], of_file)
    return parts


def refuse_versioned_table(files: Sequence[File]) -> None:
    """Such a table keeps the files of deleted rows, and only its log says which files count."""
    stored = [file for file in files if file.suffix == ".parquet"]
    for file in dict.fromkeys(stored[:1] + stored[-1:]):
        folder = file.location.url
        while (above := os.path.dirname(folder)) != folder and not above.endswith(":"):
            root = Location(above, file.location.options)
            if kind := _versioned_kind(root, os.path.basename(folder)):
                raise InputError(
                    f"{root} is {kind} table, whose files include rows that were deleted or replaced. "
                    "Read it with its own library and pass the table, or save its rows as plain Parquet."
                )
            folder = above


def _versioned_kind(root: Location, child: str) -> str | None:
    with suppress(OSError, LcnError):  # The user may have no right to look at a folder further up.
        if (root / "_delta_log").exists():
            return "a Delta Lake"
        if (root / ".hoodie").exists():
            return "a Hudi"
        if child == "data" and any(
            name.endswith(".metadata.json") for name in (root / "metadata").children()
        ):
            return "an Iceberg"
    return None
