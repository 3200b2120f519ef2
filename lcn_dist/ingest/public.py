"""The Python call behind `lcn import`."""

from collections.abc import Mapping
from typing import Any, Unpack, cast

from lcn_dist.ingest import importer
from lcn_dist.ingest.options import ImportOptions
from lcn_dist.runtime.placement import Placement, open_runtime
from lcn_dist.storage.location import Location, PathLike


class SourceOptions(ImportOptions, Placement, total=False):
    """How to read the source, and where to run."""


def split_options(options: SourceOptions) -> tuple[ImportOptions, Placement]:
    reading = {name: value for name, value in options.items() if name in ImportOptions.__optional_keys__}
    placement = {name: value for name, value in options.items() if name not in reading}
    given = {name: value for name, value in reading.items() if value is not None}
    return cast(ImportOptions, given), cast(Placement, placement)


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
