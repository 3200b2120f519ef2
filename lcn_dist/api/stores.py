"""Opening graphs and runs."""

from collections.abc import Mapping
from typing import Any

from lcn_dist.errors import warn
from lcn_dist.model import Model
from lcn_dist.model.summary import summarise_graph
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import GRAPH_FORMAT, format_of
from lcn_dist.storage.location import Location, PathLike


def load(run: PathLike, *, storage_options: Mapping[str, Any] | None = None) -> Model:
    """The model of a run. An unfinished run gives its last checkpoint, with a warning."""
    model = Model(Location.of(run, storage_options))
    if not model.finished:
        warn(f"{model.path} is unfinished, so this is its checkpoint after sweep {model.iterations:,}.")
    return model


def info(path: PathLike, *, storage_options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A summary of a graph or a run, also while it is being fitted."""
    location = Location.of(path, storage_options)
    if format_of(location) == GRAPH_FORMAT:
        return summarise_graph(GraphStore.open(location))
    return Model(location).info()
