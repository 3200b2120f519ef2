"""The run store. Its root attributes are the manifest: writing them commits, and all else is immutable."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import METADATA, RUN_FORMAT, VERSIONS, header, read_store, write_group
from lcn_dist.storage.labels import LabelStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.manifest import Manifest
from lcn_dist.storage.migration import migrated
from lcn_dist.storage.names import Names
from lcn_dist.storage.pairs import PairLists

INPUTS = "inputs"
GENERATIONS = "generations"
SEARCHES = f"{INPUTS}/parts-"
"""How the folder of a search for communities begins."""


@dataclass(frozen=True)
class RunStore:
    location: Location
    manifest: Manifest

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
        if stored["version"] < 3:
            return cls(location, migrated(stored))
        return cls(location, Manifest.from_stored(stored))

    @property
    def inputs(self) -> Location:
        return self.location / self.manifest.inputs

    def path_of(self, folder: Location) -> str:
        """A folder of the run, as the manifest names it."""
        return folder.url.removeprefix(self.location.url + "/")

    @cached_property
    def names(self) -> Names:
        return Names.open(self.inputs / "nodes", self.manifest.graph["summary"])

    @cached_property
    def labels(self) -> LabelStore | None:
        return LabelStore.open(self.inputs / "labels") if self.manifest.digests.get("labels") else None

    def pairs(self, name: str) -> PairLists:
        """`unknown`, which includes the held-out pairs; `held_edges`; or `held_non_edges`."""
        return PairLists.open(self.inputs / name)

    def open_graph(self) -> GraphStore:
        """The graph that was fitted, whether or not it has moved along with the run."""
        reference = self.manifest.graph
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
        """Switch to this manifest."""
        for folder in (INPUTS, GENERATIONS):
            (self.location / folder).sync_folder()
        write_group(self.location, header(RUN_FORMAT, VERSIONS[RUN_FORMAT]) | asdict(self.manifest))

    def collect_garbage(self, confirm_lease: Callable[[], None]) -> None:
        """Delete whatever the manifest does not name, including the leavings of earlier drivers."""
        folders = (INPUTS, GENERATIONS)
        paths = [f"{folder}/{name}" for folder in folders for name in (self.location / folder).children()]
        # After the listing, so that nothing on it can be the work of a driver that has since taken over.
        confirm_lease()

        needed = self.manifest.folders
        if not self.manifest.final:  # A trial's search may have to go on from its progress.
            needed |= {path for path in paths if path.startswith(SEARCHES)}

        for path in paths:
            if path not in needed and METADATA not in path:
                (self.location / path / METADATA).remove()  # First, so that a reader can tell.
                (self.location / path).remove()


def claim(location: Location) -> None:
    """The first writes of a run: they let a repeat of the command recognise the folder as its own."""
    write_group(location, header(RUN_FORMAT, VERSIONS[RUN_FORMAT]), exclusive=True)


def graph_reference(graph: GraphStore, run: Location) -> dict[str, Any]:
    place = graph.location
    relative = None
    inside = place.url.startswith(run.url + "/")
    if inside:
        relative = place.url.removeprefix(run.url + "/")
    elif place.is_local and run.is_local:
        with suppress(ValueError):  # On Windows, no relative path leads to another drive.
            relative = os.path.relpath(place.url, run.url)
    return {
        "url": None if inside else str(place),
        "relative": relative,
        "fingerprint": graph.fingerprint,
        "nodes": graph.nodes,
        "edges": graph.edges,
        "summary": graph.summary,
    }
