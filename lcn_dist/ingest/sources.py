"""Which reader a source needs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lcn_dist.ingest.batches import Batch, Reading, Tally, held_parts
from lcn_dist.ingest.files import is_path, list_files, unpacked
from lcn_dist.ingest.ids import narrowed, text_of
from lcn_dist.ingest.matrices import is_sparse, load_mat, matrix_reading
from lcn_dist.ingest.request import Request


def plan_reading(
    source: Any, request: Request, tally: Tally, storage_options: Mapping[str, Any] | None
) -> list[Reading]:
    paths = source if isinstance(source, list | tuple) else [source]
    if not (paths and all(map(is_path, paths))):
        return [_in_memory("The array", source, request)]
    readings = []
    for file in (f for path in paths for g in list_files(path, storage_options) for f in unpacked(g)):
        if file.suffix == ".mat":
            readings.append(_in_memory(str(file), load_mat(file), request))
        else:
            with file.open() as stream:
                readings.append(_in_memory(str(file), np.loadtxt(stream, np.int64, ndmin=2)[:, :2], request))
    return readings


def _in_memory(name: str, source: Any, request: Request) -> Reading:
    array = source if is_sparse(source) else np.asarray(source)
    if request.wanted != "nodes" and (is_sparse(array) or array.shape[1] != 2):
        reading = matrix_reading(name, array, request)
    else:
        ids = [
            column.astype(np.int64) if column.dtype.kind == "i" else narrowed(text_of(list(map(str, column))))
            for column in np.atleast_2d(array.T)
        ]
        reading = Reading(held_parts(Batch(*ids) if len(ids) == 2 else Batch.of_nodes(ids[0])), {})
    reading.facts["source"] = name
    return reading
