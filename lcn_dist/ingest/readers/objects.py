"""Which reader a source in memory needs, or the array in a file."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Reading, Tally
from lcn_dist.ingest.readers import frames, matrices, networks
from lcn_dist.ingest.readers.neighbour_arrays import first_node_of, knn_reading
from lcn_dist.ingest.readers.text_matrices import (
    frame_matrix_reading,
    holds_no_ids,
    matrix_in,
    may_be_matrix,
    with_labels,
)
from lcn_dist.ingest.readers.typed import Table, typed_reading
from lcn_dist.ingest.request import ReadRequest

_FRAME, _TABLE = "The DataFrame", "The table"


def is_from(value: Any, package: str) -> bool:
    """Without importing the package."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def object_reading(source: Any, request: ReadRequest, tally: Tally) -> tuple[str, Reading]:
    """Also what messages call the source."""
    if request.ids == 2 and (network := _network(source)):
        return network.name, networks.network_reading(network, request, tally)

    if frames.is_lazy_frame(source) and not frames.is_arrow_table(source):
        source = source.collect()
    if request.format != "knn":
        source = _as_frame(source, request)
        if hasattr(source, "columns") and is_from(source, "dask"):
            return _FRAME, typed_reading(frames.dask_table(_FRAME, source), request, tally)
        if hasattr(source, "columns") and is_from(source, "pandas"):
            return _FRAME, _frame_reading(source, request, tally)
        if frames.is_arrow_table(source):
            return _TABLE, table_or_matrix_reading(frames.stream_table(_TABLE, source), request, tally)

    name = "The matrix" if matrices.is_sparse(source) else "The array"
    return name, array_reading(name, _as_array(source, request), request, tally)


def _network(source: Any) -> networks.Network | None:
    if is_from(source, "networkx") and hasattr(source, "adj"):
        return networks.Network.of_networkx("The NetworkX graph", "networkx", source)
    if is_from(source, "igraph") and hasattr(source, "vs"):
        return networks.Network.of_igraph(source)
    return None


def _as_frame(source: Any, request: ReadRequest) -> Any:
    """A list of records, or a Series whose index says something. Other sources stay as they are."""
    if isinstance(source, list | tuple) and source and isinstance(source[0], Mapping):
        import pandas

        return pandas.DataFrame(source, dtype=object)
    if is_from(source, "dask") and hasattr(source, "to_frame"):
        return source.to_frame()
    if not (is_from(source, "pandas") and hasattr(source, "iloc") and source.ndim == 1 and request.ids == 2):
        return source

    if source.index.nlevels > 1:  # From `groupby`, or from `stack`, which keeps the empty cells.
        return source.dropna().to_frame("value" if source.name is None else source.name)
    is_numbered = source.index.name is None and source.index.dtype.kind in "iu"
    if is_numbered or not len(source) or isinstance(source.iloc[0], tuple):
        return source
    return source.to_frame(source.name or "target").rename_axis(source.index.name or "source")


def _frame_reading(frame: Any, request: ReadRequest, tally: Tally) -> Reading:
    if (matrix := matrix_in(frame, request)) is not None:
        return frame_matrix_reading(_FRAME, matrix, request, tally)
    return typed_reading(frames.frame_table(_FRAME, frame), request, tally)


def table_or_matrix_reading(table: Table, request: ReadRequest, tally: Tally) -> Reading:
    """A matrix is read whole."""
    is_worth_a_look = may_be_matrix(table.sample.header or (), request)
    if is_worth_a_look and table.as_frame and matrix_in(table.as_frame(False), request) is not None:
        return frame_matrix_reading(table.sample.name, with_labels(table.as_frame(True)), request, tally)
    return typed_reading(table, request, tally)


def _as_array(source: Any, request: ReadRequest) -> Any:
    if matrices.is_sparse(source):
        return source
    if request.format == "knn" or (hasattr(source, "__array__") and not is_from(source, "pandas")):
        return np.asarray(source)
    if not isinstance(source, Iterable) or isinstance(source, bytes | Mapping) or hasattr(source, "read"):
        raise InputError(
            f"Cannot read {request.wanted} from a value of type {type(source).__name__}. Give a path, "
            "an array, a list, a SciPy sparse matrix, a DataFrame, or a NetworkX or igraph graph."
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


def array_reading(name: str, array: Any, request: ReadRequest, tally: Tally) -> Reading:
    if matrices.is_sparse(array) and request.ids == 2:
        return matrices.matrix_reading(name, array, request, tally)
    if request.format == "knn":
        return knn_reading(name, array, request)
    if array.dtype.names:
        import pandas

        return typed_reading(frames.frame_table(name, pandas.DataFrame(array)), request, tally)

    if array.ndim == 1 and (request.ids == 1 or not len(array)):
        array = array.reshape(-1, request.ids)
    if array.ndim != 2 or matrices.is_sparse(array):
        raise _shapeless(name, array, request)
    if _is_edge_index(array, request):
        array = array.T

    rows, width = array.shape
    square = request.wanted == "edges" and rows == width > 2 and not request.columns
    pairs = width == request.ids + len(request.measured) or request.columns
    oblong = request.wanted == "edges" and not pairs and rows > 2
    oblong = oblong and ((request.two_mode and width > 3) or holds_no_ids(array))
    if (square or oblong or request.format == "matrix") and array.dtype.kind in "biuf":
        return matrices.matrix_reading(name, array, request, tally)
    if pairs:
        return typed_reading(frames.array_table(name, array), request, tally)
    if square and all(isinstance(value, int | float) for value in array.flat):
        return matrices.matrix_reading(name, array.astype(np.float64), request, tally)
    raise _shapeless(name, array, request)


def _is_edge_index(array: Any, request: ReadRequest) -> bool:
    """Sources above targets, as in PyTorch Geometric. Two rows of 0 and 1 may be a matrix."""
    if request.ids != 2 or request.columns or request.format == "matrix" or request.measured:
        return False
    if len(array) != 2 or array.shape[1] <= 2:
        return False
    whole = array.dtype.kind in "iu" or all(isinstance(value, int | np.integer) for value in array.flat)
    return bool(whole and array.max() > 1)


def _shapeless(name: str, array: Any, request: ReadRequest) -> InputError:
    problem = f"{name} has shape {array.shape}."
    if request.ids == 1:
        return InputError(f"{problem} Give a flat list of nodes, or pass --columns.")

    measures = " and ".join(request.measured)
    expected = f"an M x {2 + len(request.measured)} array of pairs{' and ' * bool(measures)}{measures}"
    if array.ndim == 2 and len(array) == 2:
        return InputError(f"{problem} Give {expected}, which is its transpose.")
    if request.wanted != "edges":
        return InputError(f"{problem} Give {expected}, or pass --columns.")
    if first_node_of(array) is not None and 2 * array.max(axis=0).min() >= len(array):
        return InputError(
            f"{problem} Pass --format knn if each row lists a node's nearest neighbours, "
            "or --columns if each is one edge."
        )
    return InputError(
        f"{problem} Give {expected} or a square matrix. "
        "Or pass --columns 1,2 if each row is one edge, or --format matrix if each cell is."
    )
