"""Which reader a source needs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Reading, Tally
from lcn_dist.ingest.files import File, is_path, list_files, unpacked
from lcn_dist.ingest.readers import matrices, networks
from lcn_dist.ingest.readers.edge_lists import delimited_reading
from lcn_dist.ingest.readers.formats import format_of
from lcn_dist.ingest.readers.graphml import graphml_reading
from lcn_dist.ingest.readers.json_lines import json_lines_table
from lcn_dist.ingest.readers.matrix_market import matrix_market_reading
from lcn_dist.ingest.readers.neighbour_arrays import text_knn_reading
from lcn_dist.ingest.readers.neighbour_lists import (
    adjacency_list_reading,
    interaction_list_reading,
    metis_reading,
)
from lcn_dist.ingest.readers.objects import array_reading, object_reading, table_or_matrix_reading
from lcn_dist.ingest.readers.pajek import pajek_reading
from lcn_dist.ingest.readers.parquet import parquet_table
from lcn_dist.ingest.readers.partitions import (
    Partition,
    partitioned_table,
    partitions_of,
    refuse_versioned_table,
)
from lcn_dist.ingest.readers.spreadsheets import sheet_as_text
from lcn_dist.ingest.readers.typed import Table, typed_reading
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.layout import Layout
from lcn_dist.ingest.text.lines import open_text
from lcn_dist.ingest.text.vocabulary import may_head_an_end, words_of
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import headings_in

_LOADERS = {"npy": matrices.load_npy, "npz": matrices.load_npz, "mat": matrices.load_mat}
_NODE_WORDS = frozenset(
    [
        "nodes",
        "labels",
        "label",
        "types",
        "feat",
        "feats",
        "features",
        "attrs",
        "attributes",
        "content",
        "circles",
        "cmty",
    ]
)
_TYPED = ("parquet", "jsonl")
_TABLES = ("edgelist", "xlsx", "npy", "npz", *_TYPED)


def files_of(
    source: Any, request: ReadRequest, storage_options: Mapping[str, Any] | None
) -> list[File] | None:
    """None if the source is in memory. A list of strings holds paths, unless nodes are wanted."""
    if is_path(source):
        paths = [source]
    elif isinstance(source, list | tuple) and source and all(map(is_path, source)):
        if request.wanted == "nodes" and all(isinstance(item, str) for item in source):
            return None
        paths = list(source)
    else:
        return None
    files = dict.fromkeys(file for path in paths for file in list_files(path, storage_options))
    if len(files) > 1 or not Location.of(paths[0], storage_options).is_file():
        refuse_versioned_table(list(files))
    return [inner for file in files for inner in unpacked(file)]


def plan_reading(
    source: Any, request: ReadRequest, tally: Tally, storage_options: Mapping[str, Any] | None
) -> list[Reading]:
    """One reading for each file. Only formats that are small by nature are read at this point."""
    files = files_of(source, request, storage_options)
    if files is None:
        name, reading = object_reading(source, request, tally)
        return [replace(reading, facts={"source": name, **reading.facts})]

    given = [Location.of(path, storage_options) for path in ([source] if is_path(source) else source)]
    kinds = [_kind_of(file, request) for file in files]
    partitions = partitions_of(files, given)
    if any(partitions) and all(kind in _TYPED for kind in kinds):
        tables = [_typed_table(file, kind, request, tally) for file, kind in zip(files, kinds, strict=True)]
        reading = typed_reading(partitioned_table(str(given[0]), tables, partitions), request, tally)
        return [replace(reading, facts={"source": str(given[0]), **reading.facts})]
    _note_keys_in_folders(given[0], partitions, tally)

    readings, layout = [], None
    for file, kind in zip(files, kinds, strict=True):
        if (request.ids == 1 or request.columns) and kind not in _TABLES:
            remedy = "Leave out --columns" if request.columns else "Give a table with one node a row"
            raise InputError(f"{file} is in the {kind} format, which has no columns. {remedy}.")
        reading, layout = _file_reading(file, kind, request, tally, layout)
        # Later files may have the same columns in another order.
        request = replace(request, headings=request.headings or headings_in(reading.facts))
        kind = kind if kind in ("xlsx", *_LOADERS) else reading.facts["format"]
        readings.append(replace(reading, facts={"source": str(file), **reading.facts, "format": kind}))
    if request.wanted == "edges":
        _note_odd_files(files, readings, tally)
    return readings


def _kind_of(file: File, request: ReadRequest) -> str:
    """A matrix or a table of neighbours may be in a workbook or an array file, as well as in text."""
    return format_of(file) if request.format in (None, "matrix", "knn") else str(request.format)


def _typed_table(file: File, kind: str, request: ReadRequest, tally: Tally) -> Table:
    if kind == "parquet":
        return parquet_table(file)
    return json_lines_table(open_text(file, request.encoding, tally))


def _note_keys_in_folders(source: Location, partitions: list[Partition], tally: Tally) -> None:
    """Text files are read without their folders' values, which matters if those are nodes."""
    for key in filter(may_head_an_end, dict.fromkeys(key for each in partitions for key in each)):
        tally.note(
            "folders",
            f"{source} keeps the column {key} in the names of its folders, and that column was not read. "
            "Save the table as Parquet if it holds nodes.",
        )


def _note_odd_files(files: list[File], readings: list[Reading], tally: Tally) -> None:
    """Data sets come with labels, features and splits beside their edges."""
    used = [(file, reading) for file, reading in zip(files, readings, strict=True) if reading.parts]
    traits = [reading.traits | {"name": _subject(file)} for file, reading in used]
    odd: dict[File, str] = {}
    for key in ("rows", "columns", "ids", "name"):
        values = Counter(each[key] for each in traits if key in each)
        usual = max(values, key=lambda value: (value.endswith("edges"), values[value]), default=None)
        like = next(
            (file for (file, _), each in zip(used, traits, strict=True) if each.get(key) == usual), None
        )
        for (file, _), each in zip(used, traits, strict=True):
            if each.get(key, usual) != usual:
                odd.setdefault(file, f"{file} has {each[key]}, and {like} has {usual}.")
    for difference in odd.values():
        tally.note("odd file", difference, " Both were read. Name only the files that hold edges.")


def _subject(file: File) -> str:
    words = set(words_of((file.member or file.location.url).rpartition("/")[2]))
    about_nodes = words & _NODE_WORDS and not words & {"edge", "edges", "edgelist", "links"}
    return "a name that speaks of nodes" if about_nodes else "a name that suits edges"


def _file_reading(
    file: File, kind: str, request: ReadRequest, tally: Tally, earlier: Layout | None
) -> tuple[Reading, Layout | None]:
    if kind in _LOADERS:
        return array_reading(str(file), _LOADERS[kind](file), request, tally), None
    if request.format == "knn" and kind != "edgelist":
        raise InputError(f"{file} is in the {kind} format. Save the array of neighbours as .npy or text.")
    if kind in _TYPED:
        return table_or_matrix_reading(_typed_table(file, kind, request, tally), request, tally), None
    if kind == "graphml":
        return graphml_reading(file, request, tally), None
    if kind == "xlsx":
        text = sheet_as_text(file, request, tally)
        reading, layout = delimited_reading(
            text, text.head(), replace(request, delimiter=","), tally, earlier
        )
        reading.facts = {
            key: value for key, value in reading.facts.items() if key not in ("encoding", "delimiter")
        }
        return reading, layout
    text = open_text(file, request.encoding, tally)
    if request.format == "knn":
        return text_knn_reading(text, request, tally), None
    if kind == "edgelist":
        return delimited_reading(text, text.head(), request, tally, earlier)
    readers = {
        "mtx": lambda: matrix_market_reading(text, text.head(), request, tally),
        "metis": lambda: metis_reading(text, request),
        "adjlist": lambda: adjacency_list_reading(text, request),
        "sif": lambda: interaction_list_reading(text, request),
        "gml": lambda: networks.gml_reading(text, request, tally),
        "pajek": lambda: pajek_reading(text, request, tally),
    }
    return readers[kind](), None
