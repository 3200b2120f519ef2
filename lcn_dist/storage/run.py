"""The run store. Its root attributes are the one pointer: writing them commits, and all else is immutable."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import METADATA, RUN_FORMAT, VERSIONS, Attributes, header, read_store, write_group
from lcn_dist.storage.labels import LabelStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names
from lcn_dist.storage.pairs import PairLists

INPUTS, GENERATIONS = "inputs", "generations"
SEARCHES = f"{INPUTS}/parts-"
"""How the folder of a search for communities begins."""


@dataclass(frozen=True)
class Pointer:
    """Paths are relative to the run."""

    inputs: str
    """The folder of the node names, the pairs and any labels."""
    graph: Attributes
    """Its `fingerprint`, `nodes`, `edges` and `summary`; `url` and `relative` say where it was."""
    settings: Attributes
    stopping: Attributes
    digests: Attributes
    """Of the other data that the run started from, to recognise a repeated command."""
    panels: int | None = None
    checkpoints: list[str] = field(default_factory=list)
    """Newest first. Once smoothing has begun, the last unsmoothed one stays among them."""
    final: str | None = None
    stop_reason: str | None = None
    results: Attributes = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    lean: str | None = None
    """The generation that communities are read from, if it is not the last checkpoint before smoothing."""
    designs: list[Attributes] = field(default_factory=list)
    """The levels to try, if there may be several."""
    stages: dict[str, Attributes] = field(default_factory=dict)
    """The `settings`, `panels` and `checkpoints` of each further fit, until the levels are joined."""
    levels: list[Attributes] = field(default_factory=list)
    """The final model's, from coarse to fine, if it was joined from levels."""

    @property
    def generations(self) -> set[str | None]:
        """All that it names."""
        staged = (path for stage in self.stages.values() for path in stage["checkpoints"])
        return {self.final, self.lean, *self.checkpoints, *staged, *(level["alone"] for level in self.levels)}


@dataclass(frozen=True)
class RunStore:
    location: Location
    pointer: Pointer

    @classmethod
    def open(cls, location: Location) -> "RunStore":
        if run := cls.open_if_started(location):
            return run
        raise InputError(
            f"{location} has not finished reading its input. Wait, or repeat the `lcn fit` command."
        )

    @classmethod
    def open_if_started(cls, location: Location) -> "RunStore | None":
        stored = read_store(location, RUN_FORMAT)
        if "inputs" not in stored:
            return None
        return cls(
            location,
            Pointer(**{each.name: stored[each.name] for each in fields(Pointer) if each.name in stored}),
        )

    @property
    def inputs(self) -> Location:
        return self.location / self.pointer.inputs

    @cached_property
    def names(self) -> Names:
        return Names.open(self.inputs / "nodes")

    @cached_property
    def labels(self) -> LabelStore | None:
        return LabelStore.open(self.inputs / "labels") if self.pointer.digests.get("labels") else None

    def pairs(self, name: str) -> PairLists:
        """`unknown`, which includes the held-out pairs; `held_edges`; or `held_non_edges`."""
        return PairLists.open(self.inputs / name)

    def open_graph(self) -> GraphStore:
        """The graph that was fitted, whether or not it has moved along with the run."""
        reference = self.pointer.graph
        places = [Location.of(reference["url"], self.location.options)] if reference["url"] else []
        if relative := reference["relative"]:
            beside = self.location / relative
            places.insert(0, Location.of(beside.url) if beside.is_local else beside)
        graphs = (GraphStore.open(place) for place in places if (place / METADATA).exists())
        other = None
        for other in graphs:
            if other.fingerprint == reference["fingerprint"]:
                return other
        problem = f"{other.location} now holds another graph" if other else f"{places[-1]} is gone"
        raise InputError(
            f"This needs the graph that {self.location} was fitted on, but {problem}. "
            "Put the graph back, or repeat `lcn fit` with its new place."
        )

    def commit(self) -> None:
        """Switch to this pointer."""
        for folder in (INPUTS, GENERATIONS):
            (self.location / folder).sync_folder()
        write_group(self.location, header(RUN_FORMAT, VERSIONS[RUN_FORMAT]) | asdict(self.pointer))

    def collect_garbage(self, confirm_lease: Callable[[], None]) -> None:
        """Delete whatever the pointer does not name, including the leavings of earlier drivers."""
        pointer = self.pointer
        needed = {pointer.inputs, pointer.graph["relative"], *pointer.generations}
        folders = (INPUTS, GENERATIONS)
        paths = [f"{folder}/{name}" for folder in folders for name in (self.location / folder).children()]
        # After the listing, so that nothing on it can be the work of a driver that has since taken over.
        confirm_lease()
        if pointer.designs and not pointer.final:  # A level's search may have to go on from its progress.
            needed |= {path for path in paths if path.startswith(SEARCHES)}
        for path in paths:
            if path not in needed and METADATA not in path:
                (self.location / path / METADATA).remove()  # First, so that a reader can tell.
                (self.location / path).remove()


def claim(location: Location) -> None:
    """The first writes of a run: they let a repeat of the command recognise the folder as its own."""
    write_group(location, header(RUN_FORMAT, VERSIONS[RUN_FORMAT]), exclusive=True)


def graph_reference(graph: GraphStore, run: Location) -> dict[str, Any]:
    place, relative = graph.location, None
    inside = place.url.startswith(run.url + "/")
    if inside:
        relative = place.url.removeprefix(run.url + "/")
    elif place.is_local and run.is_local:
        relative = os.path.relpath(place.url, run.url)
    return {
        "url": None if inside else str(place),
        "relative": relative,
        "fingerprint": graph.fingerprint,
        "nodes": graph.nodes,
        "edges": graph.edges,
        "summary": graph.summary,
    }
