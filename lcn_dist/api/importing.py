"""The Python call behind `lcn import`."""

from collections.abc import Mapping
from typing import Any, Unpack

from lcn_dist.docstrings import documented
from lcn_dist.ingest import importer
from lcn_dist.ingest.keywords import SourceOptions, split_options
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.storage.location import Location, PathLike


@documented
def import_graph(
    source: Any,
    out: PathLike,
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[SourceOptions],
) -> dict[str, Any]:
    """Turn a graph into a graph store, which fits can share.

    Parameters
    ----------
    source : path, URL, list, array, sparse matrix, DataFrame or NetworkX graph
        A file, a glob, a folder of parts or a list of those; or in memory, a SciPy sparse matrix, an M x 2
        array, a list of pairs, a pandas or Dask DataFrame, or a NetworkX graph.
    out : path or URL
        The graph store to write.

    Returns
    -------
    dict
        A summary of what was read, with the `graph_kind` and the numbers of `nodes` and `edges`.

    Examples
    --------
    >>> import lcn_dist as lcn
    >>> summary = lcn.import_graph([("ann", "bob"), ("bob", "ann"), ("bob", "eve")], "friends.zarr")
    >>> summary["nodes"], summary["edges"]
    (3, 2)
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
