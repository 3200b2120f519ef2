"""Opening graphs and runs."""

from collections.abc import Mapping
from typing import Any

from lcn_dist.docstrings import documented
from lcn_dist.errors import warn
from lcn_dist.model.model import Model
from lcn_dist.model.summary import summarise_graph
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import GRAPH_FORMAT, format_of
from lcn_dist.storage.location import Location, PathLike


@documented
def load(
    run: PathLike, *, in_memory: bool = False, storage_options: Mapping[str, Any] | None = None
) -> Model:
    """Open the model of a run.

    Parameters
    ----------
    run : path or URL
        The `out` of a fit.
    in_memory : bool, default False
        Read the graph, p and the ranker now, and answer questions about links from memory. The answers are
        the same, and several threads may ask at once.

    Returns
    -------
    Model
        The fitted model. An unfinished run gives its last checkpoint, with a warning.

    Examples
    --------
    >>> import lcn_dist as lcn
    >>> _ = lcn.fit([("ann", "bob"), ("bob", "eve")], 1, "run.zarr")
    >>> lcn.load("run.zarr").nodes.tolist()
    ['ann', 'bob', 'eve']
    """
    model = Model(Location.of(run, storage_options), in_memory=in_memory)
    if not model.finished:
        warn(f"{model.path} is unfinished, so this is its checkpoint after sweep {model.iterations:,}.")
    return model


@documented
def info(path: PathLike, *, storage_options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Summarise a graph or a run, also while it is being fitted.

    Parameters
    ----------
    path : path or URL
        A graph store or a run.

    Returns
    -------
    dict
        What ``lcn info --json`` prints. Its `kind` is "graph" or "run".
    """
    location = Location.of(path, storage_options)
    if format_of(location) == GRAPH_FORMAT:
        return summarise_graph(GraphStore.open(location))
    return Model(location).info()
