"""The Python call behind `lcn import`."""

from collections.abc import Mapping
from typing import Any, Unpack

from lcn_dist.ingest import importer
from lcn_dist.ingest.keywords import SourceOptions, split_options
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.storage.location import Location, PathLike


def import_graph(
    source: Any,
    out: PathLike,
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[SourceOptions],
) -> dict[str, Any]:
    """Write a graph store at `out`, and return a summary of what was read, with `nodes` and `edges`.

    `source` is a path, URL, glob or folder, a list of those, a SciPy sparse matrix, an M x 2 array, a list of
    pairs, a pandas or Dask DataFrame, or a NetworkX graph. The keywords are the options of `lcn import`.
    """
    reading, placement = split_options(options)
    location = Location.of(out, storage_options)
    with open_runtime(**placement) as runtime:
        graph = importer.import_graph(
            source,
            location,
            runtime,
            reading,
            overwrite=overwrite,
            storage_options=storage_options,
        )
    return {"graph": str(location), **graph.summary, "fingerprint": graph.fingerprint}
