"""Choosing an export's format, and leaving alone whatever is not an earlier export."""

import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.export.dense import write_dense
from lcn_dist.analysis.export.npz import MEMBERS, write_npz
from lcn_dist.analysis.export.xml_graphs import OPENING, WRITERS
from lcn_dist.analysis.node_names import node_cells, node_columns
from lcn_dist.analysis.statistics.blockwise import rows_by_block
from lcn_dist.analysis.tables import FORMATS, Batch, check_writable, in_batches, write_table
from lcn_dist.core.method import Method
from lcn_dist.core.parameters import Parameters
from lcn_dist.errors import InputError
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names

BACKGROUND = -1
"""Its channel, and its level, in a table."""

NETWORK_KINDS = tuple(WRITERS)
_KINDS = (*FORMATS, "npz", "zarr", *NETWORK_KINDS)
_HEADERS = [["node", *side, "channel", "p", *level] for side in ([], ["side"]) for level in ([], ["level"])]
_TEXT_STARTS = (
    *(f"{delimiter.join(header)}\n".encode() for header in _HEADERS for delimiter in ",\t"),
    b'{"background_channel": ',
    OPENING.encode(),
)


def export_kind(out: Location, wants_communities: bool) -> str:
    """Checked before any work is done."""
    if (kind := out.url.rpartition(".")[2].lower()) not in _KINDS:
        raise InputError(f"Cannot tell a format from {out}. End the name with .{', .'.join(_KINDS)}.")
    if wants_communities and kind not in NETWORK_KINDS:
        raise InputError(
            f"A .{kind} export holds p, so --community-graph and --groups do not apply to it. "
            "End the name with .graphml or .gexf, or leave them out."
        )
    if kind != "zarr":
        _require_replaceable(out, kind)
    return kind


def export_p(
    parameters: Parameters,
    names: Names,
    levels: NDArray[np.int8] | None,
    method: Method,
    out: Location,
    kind: str,
    raw: bool,
    runtime: Runtime,
) -> dict[str, Any]:
    """`levels` has each channel's, if there are several."""
    nodes = parameters.starts[-1]
    dtype = np.dtype(method.dtype)
    if kind == "zarr":
        entries = write_dense(parameters, names, levels, method.name, dtype, out, runtime)
    elif kind == "npz":
        entries = write_npz(parameters, names, levels, dtype, out, runtime)
    else:
        columns = [*node_columns(names), "channel", "p", *(() if levels is None else ["level"])]
        rows = _rows(parameters, names, levels, dtype, runtime)
        entries = write_table(columns, rows, out, raw=raw, extra={"background_channel": BACKGROUND}) - nodes

    sizes = {
        "nodes": nodes // (2 if names.directed else 1),
        "channels": parameters.channels,
        "entries": entries,
    }
    return {"path": str(out), "format": kind} | sizes


def _rows(
    parameters: Parameters,
    names: Names,
    levels: NDArray[np.int8] | None,
    dtype: np.dtype[Any],
    runtime: Runtime,
) -> Iterator[Batch]:
    """Each node's background, and then its entries."""
    for block, (p, background) in enumerate(rows_by_block(parameters, runtime, "Exporting")):
        yield from in_batches(
            *node_cells(names, block, np.diff(p.indptr) + 1),
            np.insert(p.indices.astype(np.int32), p.indptr[:-1], BACKGROUND),
            np.insert(p.data, p.indptr[:-1], background).astype(dtype),
            *(() if levels is None else [np.insert(levels[p.indices], p.indptr[:-1], BACKGROUND)]),
        )


def _require_replaceable(out: Location, kind: str) -> None:
    check_writable(out)
    if not out.exists():
        return
    if out.is_file():
        with out.stream() as file:
            if _is_export_or_empty(file, kind):
                return
    raise InputError(f"{out} exists, and is not an earlier export. Choose another name, or delete it first.")


def _is_export_or_empty(file: IO[bytes], kind: str) -> bool:
    import pyarrow.parquet

    if not (start := file.read(64)):
        return True
    try:
        if kind == "parquet":
            return bool(pyarrow.parquet.read_schema(file).names in _HEADERS)
        if kind == "npz":
            with zipfile.ZipFile(file) as archive:
                return set(archive.namelist()) - {"sides.npy", "channel_levels.npy"} == {
                    f"{name}.npy" for name in MEMBERS
                }
    except (pyarrow.ArrowException, zipfile.BadZipFile, OSError):
        return False
    return start.startswith(_TEXT_STARTS)
