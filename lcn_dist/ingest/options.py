"""The options of the readers. No numerical library is imported here."""

from collections.abc import Sequence
from typing import Any, TypedDict

FORMATS = (
    "edgelist",
    "adjlist",
    "sif",
    "matrix",
    "mtx",
    "metis",
    "parquet",
    "jsonl",
    "knn",
    "npz",
    "npy",
    "mat",
    "graphml",
    "gml",
    "pajek",
    "xlsx",
)


class ReadOptions(TypedDict, total=False):
    """Each overrides what would be recognised from the file. Columns are names, or numbers from 1."""

    format: str | None
    columns: str | Sequence[str | int] | None
    delimiter: str | None
    header: bool | None
    encoding: str | None
    skip_bad_lines: bool | None


class ImportOptions(ReadOptions, total=False):
    """`counts`, `weights` and `times` are columns. `nodes` is a file or a list of further nodes.
    `node_names` is the attribute that names the nodes of a GraphML, GML or NetworkX graph.

    `two_mode` makes the two columns separate sets of nodes; if it is False, they are one set whatever the
    source declares. `directed` keeps the direction of each edge.
    """

    counts: str | int | None
    weights: str | int | None
    min_weight: float | None
    times: str | int | None
    nodes: Any
    node_names: str | None
    two_mode: bool | None
    directed: bool | None
