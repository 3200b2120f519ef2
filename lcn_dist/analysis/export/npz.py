"""A file for `scipy.sparse.load_npz`, with more arrays: the names, the background, any sides and levels.

`save_npz` would need all of p in memory.
"""

import zipfile
from collections.abc import Iterable, Iterator
from itertools import pairwise
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.analysis.statistics.blockwise import rows_by_block
from lcn_dist.analysis.tables import check_writable, whole_file
from lcn_dist.core.parameters import Parameters
from lcn_dist.errors import InputError
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import SIDES, Names
from lcn_dist.text import clipped
from lcn_dist.units import MiB

MEMBERS = ("format", "shape", "_is_array", "data", "indices", "indptr", "background", "nodes")


def write_npz(
    parameters: Parameters,
    names: Names,
    levels: NDArray[np.int8] | None,
    dtype: np.dtype[Any],
    out: Location,
    runtime: Runtime,
) -> int:
    """Returns the number of entries."""
    nodes, name_type, entries = parameters.starts[-1], _name_type(names), 0
    with (
        whole_file(out) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        TemporaryFile(dir=check_writable(out)) as waiting,
    ):

        def add(name: str, kind: Any, shape: tuple[int, ...], parts: Iterable[Any]) -> None:
            header = {"descr": np.dtype(kind).str, "fortran_order": False, "shape": shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for part in parts:
                    member.write(np.asarray(part, kind).tobytes())

        def saved(position: int) -> Iterator[NDArray[Any]]:
            waiting.seek(0)
            for _ in range(parameters.blocks):
                yield [np.load(waiting) for _ in range(4)][position]

        # An archive takes one array at a time, and each starts with its length.
        for block, (p, background) in enumerate(rows_by_block(parameters, runtime, "Exporting")):
            offsets = p.indptr[min(block, 1) :].astype(np.int64) + entries
            for array in (p.data.astype(dtype), p.indices, offsets, background):
                np.save(waiting, array)
            entries += p.nnz
        index_type = sp.get_index_dtype(maxval=max(entries, nodes, parameters.channels))
        add("format", "S3", (), [b"csr"])
        add("shape", np.int64, (2,), [nodes, parameters.channels])
        add("_is_array", np.bool_, (), [True])
        add("data", dtype, (entries,), saved(0))
        add("indices", index_type, (entries,), saved(1))
        add("indptr", index_type, (nodes + 1,), saved(2))
        add("background", dtype, (nodes,), saved(3))
        add("nodes", name_type, (nodes,), _name_parts(names, max(MiB // name_type.itemsize, 1)))
        if names.has_sides:
            rows = (np.arange(*ends) for ends in pairwise(names.starts))
            add("sides", f"<U{max(map(len, SIDES))}", (nodes,), map(names.side_at, rows))
        if levels is not None:
            add("channel_levels", levels.dtype, levels.shape, [levels])
    return entries


def _name_type(names: Names) -> np.dtype[Any]:
    """Text of fixed width, which NumPy loads without unpickling."""
    if not names.is_text:
        return np.dtype(np.int64)
    longest = 1
    for block in range(names.blocks):
        for name in names.read_alike(block):
            longest = max(longest, len(name))
            if name.endswith("\0"):
                raise InputError(f"NumPy would cut the end off {clipped(name, 60)!r}. Export to .parquet.")
    return np.dtype(f"<U{longest}")


def _name_parts(names: Names, step: int) -> Iterator[NDArray[Any]]:
    for stored in map(names.read_alike, range(names.blocks)):
        yield from (stored[start : start + step] for start in range(0, len(stored), step))
