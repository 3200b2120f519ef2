"""A blueprint from a p that is in memory."""

import hashlib
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.errors import InputError
from lcn_dist.ingest.pipeline.build import EdgePart
from lcn_dist.runtime.base import packed_ranges
from lcn_dist.simulate.blueprint import PART_MEMBERS, Blueprint, meetings, row_shape
from lcn_dist.storage.generation import Block


def from_p(p: Any, seed: int, recipe: dict[str, Any]) -> Blueprint:
    """p is rounded to float32 first, so that what is kept is exactly what was drawn from."""
    rows = _checked(p)
    (nodes, channels), columns = rows.shape, rows.tocsc()
    shape, lengths = row_shape(nodes, channels, int(np.diff(rows.indptr).max())), np.diff(columns.indptr)
    wide = columns.astype(np.float64)
    digest = hashlib.sha256()
    for array in (rows.indptr.astype("<i8"), rows.indices.astype("<i8"), rows.data):
        digest.update(array.tobytes())
    return Blueprint(
        shape,
        [partial(_block, rows[slice(*shape.starts[block : block + 2])]) for block in range(shape.blocks)],
        [_part(columns, span, seed) for span in packed_ranges(lengths.tolist(), PART_MEMBERS)],
        float(np.square(wide.sum(axis=0)).sum() - np.square(wide.data).sum()) / 2,
        16 * int(lengths.max()),
        recipe | {"nodes": nodes, "channels": channels, "p_digest": digest.hexdigest()[:16], "seed": seed},
    )


def _checked(p: Any) -> Any:
    try:
        rows = sp.csr_array(p if sp.issparse(p) else np.asarray(p, np.float64), dtype=np.float64, copy=True)
    except (TypeError, ValueError):
        raise InputError("p is not a matrix of numbers. Give an N x K array or sparse matrix.") from None
    if rows.ndim != 2 or rows.shape[0] < 2:
        raise InputError(f"p has the shape {rows.shape}. Give an N x K array with at least two rows.")
    rows.sum_duplicates()
    if len(bad := rows.data[~((rows.data >= 0) & (rows.data <= 1))]):
        raise InputError(f"p holds {bad[0]:g}. Give probabilities, from 0 to 1.")
    rows = rows.astype(np.float32)
    rows.eliminate_zeros()
    if not rows.nnz:
        raise InputError("p is all zeros, so the graph would have no edges. Give some positive entries.")
    return rows


def _block(rows: Any) -> Block:
    return np.diff(rows.indptr), rows.indices, rows.data, np.zeros(rows.shape[0], np.float32)


def _part(columns: Any, channels: range, seed: int) -> EdgePart:
    part = columns[:, channels.start : channels.stop]
    order = np.lexsort((-part.data, np.repeat(np.arange(len(channels)), np.diff(part.indptr))))
    members = part.indices[order].astype(np.uint32)
    return partial(meetings, seed, channels.start, part.indptr.astype(np.int64), members, part.data[order])
