"""What a user gives as the graph: a graph store, or something to import."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.ingest.importer import import_graph, source_signature
from lcn_dist.ingest.options import ImportOptions
from lcn_dist.ingest.summary import in_one_line
from lcn_dist.ingest.tables import Pairs, first_facts
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphKind, GraphStore
from lcn_dist.storage.group import GRAPH_FORMAT, METADATA, RUN_FORMAT, format_of
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import headings_in
from lcn_dist.storage.run import INPUTS


@dataclass(frozen=True)
class Source:
    data: Any
    options: ImportOptions
    storage_options: Mapping[str, Any] | None = field(repr=False)
    unknown: Pairs | None = None
    """Their ends are added to a graph that has to be imported."""
    undirected_only: str = ""
    """The option, if any, that rules out other kinds of graph."""

    def stored(self) -> GraphStore | None:
        """The graph, if it is a graph store already."""
        data = self.data
        if isinstance(data, list | tuple) and len(data) == 1:
            data = data[0]
        if isinstance(data, str | os.PathLike):
            data = self._open_if_store(Location.of(data, self.storage_options))

        if not isinstance(data, GraphStore):
            return None
        self.check_kind(data.kind)
        return data

    def headings(self) -> tuple[str, str] | None:
        """Of the two columns of ids, before any import."""
        graph = self.stored()
        return headings_in(
            graph.summary if graph else first_facts(self.data, self.options, self.storage_options)
        )

    def _open_if_store(self, location: Location) -> GraphStore | None:
        if location.is_file() or not (location / METADATA).exists():
            return None
        if format_of(location) == RUN_FORMAT:
            raise InputError(f"{location} is a run, not a graph. Continue it with `lcn resume`.")
        if self.options:
            option = min(self.options).replace("_", "-")
            raise InputError(f"{location} is already imported. Leave out --{option}.")
        return GraphStore.open(location)

    def check_kind(self, kind: GraphKind) -> None:
        if self.undirected_only and kind != "undirected":
            remedy = "without --directed" if kind == "directed" else "with --no-two-mode"
            raise InputError(
                f"This is a {kind.replace('_', '-')} graph, and {self.undirected_only} needs an "
                f"undirected one. Leave that option out, or read the graph {remedy}."
            )

    def import_inside(self, run: Location, runtime: Runtime, token: str) -> GraphStore:
        """The folder is named after the files, so that a repeated command finds the import done."""
        place = run / f"{INPUTS}/graph-{(self._signature() or token)[:16]}"
        if format_of(place) == GRAPH_FORMAT:
            try:
                return GraphStore.open(place)
            except InputError:
                place.remove()  # It was cut short.
        return self._import(place, runtime)

    def _import(self, place: Location, runtime: Runtime) -> GraphStore:
        return import_graph(
            self.data,
            place,
            runtime,
            self.options,
            unknown=self.unknown,
            storage_options=self.storage_options,
            check_kind=self.check_kind,
        )

    def _signature(self) -> str | None:
        """Of all that the import depends on, or None for data that is not in files."""
        signature = source_signature(self.data, self.options, self.storage_options)
        if not signature or self.unknown is None:
            return signature

        added_nodes = [sorted(map(str, ends.tolist())) for ends in self.unknown]
        return hashlib.sha256(repr((signature, added_nodes)).encode()).hexdigest()

    def announce(self, graph: GraphStore) -> None:
        """Say what was understood, if the graph was imported on the way."""
        if self.stored() is None:
            emit(Note(in_one_line(graph.summary)))
