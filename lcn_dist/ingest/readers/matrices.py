"""Adjacency matrices and arrays of pairs, in memory or from `.npz`, `.npy` and `.mat` files."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.amounts import amount_problem, are_valid, note_negative_entries, weights_remedy
from lcn_dist.ingest.batches import BATCH_ROWS, Batch, Part, Reading, Tally
from lcn_dist.ingest.files import File
from lcn_dist.ingest.request import ReadRequest

_MATRIX_NAMES = ("A", "network", "adjacency", "adj", "W")


@contextmanager
def parsing(file: File, kind: str, remedy: str = "Check the file, or pass --format.") -> Iterator[None]:
    """Libraries fail on a damaged file in more ways than they document."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(f"Cannot read {file} as {kind}: {cause}. {remedy}") from None


def is_sparse(value: Any) -> bool:
    return hasattr(value, "tocoo")


def matrix_reading(name: str, matrix: Any, request: ReadRequest, tally: Tally, first: int = 0) -> Reading:
    """Row or column i is node `first + i`, and every entry that is not zero is an edge."""
    if matrix.ndim != 2:
        raise InputError(f"{name} has shape {matrix.shape}. Give a matrix, or an M x 2 array of pairs.")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {matrix.dtype} values. Give an adjacency matrix of real numbers.")
    if is_sparse(matrix):
        # Entries of a COO matrix stay as they are, so that its repeats are counted.
        entries = matrix.tocoo()
        rows, columns, values = entries.row, entries.col, entries.data
    else:
        rows, columns = np.nonzero(matrix)
        values = np.asarray(matrix)[rows, columns]
    request.refuse_measures(f"{name} is a matrix, which", ["times"])

    kind = request.amounts
    wrong = ~are_valid(kind, values) if kind else np.isnan(values)
    if wrong.any():
        at = int(wrong.argmax())
        problem = amount_problem(kind, values[at]) if kind else "found NaN"
        remedy = (kind and weights_remedy(kind, values[at])) or "Use 0 for no edge."
        raise InputError(f"{name}, entry ({rows[at]}, {columns[at]}): {problem}. {remedy}")
    if request.wanted == "edges" and not kind:
        note_negative_entries(name, values, tally)

    if first:
        rows, columns = rows + first, columns + first
    read, step = partial(_entries, rows, columns, values, kind is not None), 8 * BATCH_ROWS
    spans = [range(start, min(start + step, len(values))) for start in range(0, len(values), step)]
    parts = [Part(partial(read, span), 16 * len(span), holds_data=True) for span in spans]
    return reading_of_matrix(parts, "matrix", matrix.shape, first)


def reading_of_matrix(parts: list[Part], format: str, shape: Sequence[int], first: int) -> Reading:
    numbered = range(first, first + shape[0]), range(first, first + shape[1])
    return Reading(
        parts,
        {"format": format},
        mirrored=True,
        numbered=numbered,
        two_sided=shape[0] != shape[1],
        directed=True,
    )


def _entries(
    rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any], has_amounts: bool, span: range, _: Tally
) -> Iterator[Batch]:
    for start in span[::BATCH_ROWS]:
        these = slice(start, start + BATCH_ROWS)
        edge = values[these] != 0
        amounts = values[these][edge].astype(np.float64) if has_amounts else None
        yield Batch(rows[these][edge].astype(np.int64), columns[these][edge].astype(np.int64), amounts)


def load_npy(file: File) -> Any:
    with parsing(file, "a NumPy array", "Save it with numpy.save, as numbers or fixed-width text."):
        if file.is_seekable and file.location.is_local:
            return np.load(file.location.url, mmap_mode="r", allow_pickle=False)
        return np.load(io.BytesIO(file.read()), allow_pickle=False)


def load_npz(file: File) -> Any:
    import scipy.sparse

    data = file.read()
    with parsing(file, "a SciPy matrix", "Save it with scipy.sparse.save_npz."):
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            if len(arrays.files) == 1:
                return _upright(arrays.files[0], arrays[arrays.files[0]])
            if "format" not in arrays.files:
                return _graph_among(file, arrays)
        return _checked(scipy.sparse.load_npz(io.BytesIO(data)))


def _upright(name: str, array: Any) -> Any:
    """PyTorch Geometric's `edge_index` has one edge in each column."""
    return array.T if name == "edge_index" and array.ndim == 2 and len(array) == 2 else array


def _graph_among(file: File, arrays: Any) -> Any:
    """Data sets for graph neural networks keep features and labels beside the graph."""
    import scipy.sparse

    for prefix in ("adj_", "adj_matrix.", "adj_matrix_", ""):
        members = [prefix + member for member in ("data", "indices", "indptr", "shape")]
        if set(members) <= set(arrays.files):
            *csr, shape = (arrays[member] for member in members)
            return _checked(scipy.sparse.csr_array(tuple(csr), tuple(shape)))
    if found := [name for name in ("edge_index", "edges", *_MATRIX_NAMES) if name in arrays.files]:
        return _upright(found[0], arrays[found[0]])
    raise InputError(
        f"{file} holds the arrays {', '.join(arrays.files[:20])}, and none is named as a graph. Save the "
        "pairs under the name edges, or a matrix with scipy.sparse.save_npz."
    )


def _checked(matrix: Any) -> Any:
    """SciPy's compiled code trusts the indices."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def mat_variables(file: File, names: list[str] | None = None) -> dict[str, Any]:
    import scipy.io

    data = file.read()
    with parsing(file, "a MATLAB file", "Save it again with `save -v7`."):
        loaded = scipy.io.loadmat(io.BytesIO(data), variable_names=names, spmatrix=False)
        return {name: _checked(value) for name, value in loaded.items() if not name.startswith("__")}


def load_mat(file: File) -> Any:
    variables = mat_variables(file)
    for name, value in list(variables.items()):
        if value.dtype.names and "A" in value.dtype.names and value.size == 1:  # SuiteSparse's Problem.A
            variables[name] = _checked(value["A"].item())
    arrays = {
        name: value for name, value in variables.items() if value.ndim == 2 and value.dtype.kind in "biuf"
    }
    square = {name: value for name, value in arrays.items() if value.shape[0] == value.shape[1] > 1}
    pairs = {name: value for name, value in arrays.items() if value.shape[1] == 2}
    wide = {name: value for name, value in arrays.items() if min(value.shape) > 1}
    found = square or pairs or wide
    if usual := [
        name for name in _MATRIX_NAMES if name in square or (name in wide and is_sparse(wide[name]))
    ]:
        return wide[usual[0]]
    if len(found) == 1:
        return next(iter(found.values()))
    raise InputError(
        f"{file} has {'several' if found else 'no'} adjacency matrices among its variables "
        f"({', '.join(variables)}). Save the matrix under the name A."
    )
