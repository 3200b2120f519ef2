"""Which reader a source needs."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Reading, Tally
from lcn_dist.ingest.files import File, is_path, list_files, unpacked
from lcn_dist.ingest.readers import frames, matrices, networks
from lcn_dist.ingest.readers.edge_lists import delimited_reading
from lcn_dist.ingest.readers.formats import format_of
from lcn_dist.ingest.readers.graphml import graphml_reading
from lcn_dist.ingest.readers.matrix_market import matrix_market_reading
from lcn_dist.ingest.readers.neighbour_lists import (
    adjacency_list_reading,
    interaction_list_reading,
    metis_reading,
)
from lcn_dist.ingest.readers.pajek import pajek_reading
from lcn_dist.ingest.readers.spreadsheets import sheet_as_text
from lcn_dist.ingest.readers.text_matrices import frame_matrix_reading, holds_no_ids, is_matrix_frame
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.layout import Layout
from lcn_dist.ingest.text.lines import open_text
from lcn_dist.ingest.text.vocabulary import words_of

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
_TABLES = ("edgelist", "parquet", "xlsx", "npy", "npz")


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
    return [inner for file in files for inner in unpacked(file)]


def plan_reading(
    source: Any, request: ReadRequest, tally: Tally, storage_options: Mapping[str, Any] | None
) -> list[Reading]:
    """One reading for each file. Only formats that are small by nature are read at this point."""
    files = files_of(source, request, storage_options)
    if files is None:
        name, reading = _object_reading(source, request, tally)
        return [replace(reading, facts={"source": name, **reading.facts})]
    readings, layout = [], None
    for file in files:
        # A matrix may be in a workbook or an array file, as well as in text.
        kind = format_of(file) if request.format in (None, "matrix") else str(request.format)
        if (request.ids == 1 or request.columns) and kind not in _TABLES:
            remedy = "Leave out --columns" if request.columns else "Give a table with one node a row"
            raise InputError(f"{file} is in the {kind} format, which has no columns. {remedy}.")
        reading, layout = _file_reading(file, kind, request, tally, layout)
        kind = kind if kind in ("xlsx", *_LOADERS) else reading.facts["format"]
        readings.append(replace(reading, facts={"source": str(file), **reading.facts, "format": kind}))
    if request.wanted == "edges":
        _note_odd_files(files, readings, tally)
    return readings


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
        return _array_reading(str(file), _LOADERS[kind](file), request, tally), None
    if kind == "parquet":
        return frames.parquet_reading(file, request, tally), None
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


def _is_from(value: Any, package: str) -> bool:
    """Without importing the package."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def _object_reading(source: Any, request: ReadRequest, tally: Tally) -> tuple[str, Reading]:
    if isinstance(source, pa.Table):
        source = source.to_pandas(integer_object_nulls=True)
    if _is_from(source, "networkx") and hasattr(source, "adj") and request.ids == 2:
        network = networks.Network.of_networkx("The NetworkX graph", "networkx", source)
        return network.name, networks.network_reading(network, request, tally)
    if hasattr(source, "columns") and _is_from(source, "dask"):
        return "The DataFrame", frames.dask_reading("The DataFrame", source, request, tally)
    if hasattr(source, "columns") and _is_from(source, "pandas"):
        if is_matrix_frame(source, request):
            return "The DataFrame", frame_matrix_reading(source, request, tally)
        return "The DataFrame", frames.frame_reading("The DataFrame", source, request, tally)
    name = "The matrix" if matrices.is_sparse(source) else "The array"
    return name, _array_reading(name, _as_array(source, request), request, tally)


def _as_array(source: Any, request: ReadRequest) -> Any:
    if matrices.is_sparse(source):
        return source
    if hasattr(source, "__array__") and not _is_from(source, "pandas"):
        return np.asarray(source)
    if not isinstance(source, Iterable) or isinstance(source, bytes | Mapping) or hasattr(source, "read"):
        raise InputError(
            f"Cannot read {request.wanted} from a value of type {type(source).__name__}. Give a path, "
            "an array, a list, a SciPy sparse matrix, a DataFrame or a NetworkX graph."
        )
    # Objects, because NumPy would round a large integer that stands beside a float.
    items = list(source)
    if request.ids == 1:
        return np.fromiter(items, object, len(items))
    rows = [list(row) if isinstance(row, Iterable) and not isinstance(row, str) else [row] for row in items]
    width = len(rows[0]) if rows else 2
    if odd := [number for number, row in enumerate(rows) if len(row) != width or width < 2]:
        raise InputError(
            f"Item {odd[0]} of the list is {items[odd[0]]!r:.60}. Give a pair of nodes in each item."
        )
    return np.fromiter((value for row in rows for value in row), object, len(rows) * width).reshape(-1, width)


def _array_reading(name: str, array: Any, request: ReadRequest, tally: Tally) -> Reading:
    if matrices.is_sparse(array) and request.ids == 2:
        return matrices.matrix_reading(name, array, request, tally)
    if array.dtype.names:
        import pandas

        return frames.frame_reading(name, pandas.DataFrame(array), request, tally)
    if array.ndim == 1 and (request.ids == 1 or not len(array)):
        array = array.reshape(-1, request.ids)
    if array.ndim == 2 and not matrices.is_sparse(array):
        rows, width = array.shape
        square = request.wanted == "edges" and rows == width > 2 and not request.columns
        pairs = width == request.ids + len(request.measured) or request.columns
        oblong = (
            request.wanted == "edges"
            and not pairs
            and rows > 2
            and ((request.two_mode and width > 3) or holds_no_ids(array))
        )
        if (square or oblong or request.format == "matrix") and array.dtype.kind in "biuf":
            return matrices.matrix_reading(name, array, request, tally)
        if pairs:
            return frames.array_reading(name, array, request, tally)
        if square and all(isinstance(value, int | float) for value in array.flat):
            return matrices.matrix_reading(name, array.astype(np.float64), request, tally)
    expected = "a flat list of nodes" if request.ids == 1 else "an M x 2 array of pairs"
    if request.measured:
        expected = f"an M x {2 + len(request.measured)} array of pairs and {' and '.join(request.measured)}"
    hint = (
        ", which is its transpose"
        if array.ndim == 2 and len(array) == request.ids
        else ", or pass --columns or --format matrix"
    )
    matrix = " or a square matrix" if request.wanted == "edges" and "transpose" not in hint else ""
    raise InputError(f"{name} has shape {array.shape}. Give {expected}{matrix}{hint}.")
