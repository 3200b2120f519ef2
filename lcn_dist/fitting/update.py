"""What an update asks for: an earlier run's graph with some changes, and how much of that run can be kept."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from lcn_dist import tuning
from lcn_dist.errors import InputError, warn, with_flags
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.holdout import are_edges
from lcn_dist.fitting.request import digest
from lcn_dist.fitting.source import Source
from lcn_dist.ingest.importer import NoEdges, import_graph
from lcn_dist.ingest.options import ImportOptions
from lcn_dist.ingest.pipeline.numbering import Numbering
from lcn_dist.ingest.pipeline.union import unite_graphs
from lcn_dist.ingest.request import MEASURES
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphKind, GraphStore, read_changes, sizes_of
from lcn_dist.storage.group import METADATA, Attributes
from lcn_dist.storage.location import Location
from lcn_dist.storage.manifest import Manifest
from lcn_dist.storage.pairs import Keys
from lcn_dist.storage.ranker import read_network, write_network
from lcn_dist.storage.run import RunStore

KEPT_NETWORK = "network"
"""The folder among a run's inputs that has the earlier ranker's network."""

_INHERITED_FACTS = ("columns", *MEASURES, "min_weight", "times_are", "date_order")


@dataclass(frozen=True, kw_only=True, eq=False)
class ChangedGraph(Source):
    """`data` has the edges that are added, or is None."""

    earlier: GraphStore
    removed: Keys
    """Sorted, in the earlier graph's rows."""

    def stored(self) -> None:
        return None

    def check_kind(self, kind: GraphKind) -> None:
        if kind != self.earlier.kind:
            before, now = (each.replace("_", "-") for each in (self.earlier.kind, kind))
            raise InputError(
                f"The run's graph is {before}, and these edges are read as {now}. Read both alike."
            )

    def _import(self, place: Location, runtime: Runtime) -> GraphStore:
        runtime.require_visible(self.earlier.location / METADATA)
        removed_edges = int(are_edges(self.earlier, runtime, self.removed).sum())
        if strays := len(self.removed) - removed_edges:
            warn(f"Pairs of --remove that are no edge of the graph: {strays:,} of {len(self.removed):,}.")

        folder = Location.of(f"{place.url}-added", place.options)
        try:
            added = None if self.data is None else self._added(folder, runtime)
            summarise = partial(self._summary, added, removed_edges)
            return unite_graphs(self.earlier, self.removed, added, place, runtime, summarise)
        finally:
            folder.remove()

    def _imported(self, folder: Location, runtime: Runtime) -> GraphStore | None:
        """None for a table without rows, as a quiet month gives."""
        try:
            return import_graph(
                self.data,
                folder,
                runtime,
                self.options,
                overwrite=True,
                storage_options=self.storage_options,
                check_kind=self.check_kind,
                earlier=self.earlier.summary,
                needs_edges=False,
            )
        except NoEdges as error:
            if "nodes" in self.options:
                raise
            warn(f"{with_flags(error).rpartition('. ')[0]}, so none were added.")
            return None
        except InputError as error:
            flags = [f"--{name}" for name in MEASURES if name in self.options]
            if not any(flag in with_flags(error) for flag in flags):
                raise
            raise InputError(
                f"{with_flags(error)} The new edges need {' and '.join(flags)}, as the run's had."
            ) from None

    def _added(self, folder: Location, runtime: Runtime) -> GraphStore | None:
        added = Source(self.data, {}, self.storage_options).stored() or self._imported(folder, runtime)
        if added is None:
            return None
        self.check_kind(added.kind)

        before, now = _measures(self.earlier), _measures(added)
        if before != now:
            raise InputError(f"The run's edges have {before}, and the new ones have {now}. Read both alike.")
        return added

    def _summary(self, added: GraphStore | None, removed: int, names: Numbering, edges: int) -> Attributes:
        earlier = self.earlier
        sizes = sizes_of(earlier.kind, [side.count for side in names.sides], edges)
        summary = {name: earlier.summary[name] for name in _INHERITED_FACTS if name in earlier.summary}
        summary |= (added.summary if added else {"warnings": []}) | sizes
        if earlier.names.headings:
            summary["columns"] = list(earlier.names.headings)
        texts = [
            now.text or before.is_text for now, before in zip(names.sides, earlier.names.sides, strict=False)
        ]
        summary["ids"] = " and ".join(dict.fromkeys("text" if text else "integer" for text in texts))
        return summary | {
            "added_nodes": sizes["nodes"] - earlier.sizes["nodes"],
            "added_edges": edges - earlier.edges + removed,
            "removed_edges": removed,
        }

    def _signature(self) -> str | None:
        of_added = "nothing" if self.data is None else super()._signature()
        described = of_added, self.earlier.fingerprint, digest(self.removed)
        return of_added and hashlib.sha256(repr(described).encode()).hexdigest()

    def announce(self, graph: GraphStore) -> None:
        summary = graph.summary
        if "first_edges" in summary:
            super().announce(graph)
        added = f"Added {summary['added_nodes']:,} nodes and {summary['added_edges']:,} edges"
        emit(Note(f"{added}, and removed {summary['removed_edges']:,}."))

        touched = int(np.count_nonzero(read_changes(graph)))
        if summary["added_edges"] > 0 and touched <= summary["added_nodes"]:
            warn("No new edge has a node of the run's graph. Check that both spell their names alike.")


def _measures(graph: GraphStore) -> str:
    """In words."""
    amounts = ["counts" if graph.has_counts else "weights"] * graph.has_amounts
    times = [f"times as {graph.summary.get('times_are')}"] * graph.has_times
    return " and ".join(amounts + times) or "no weights or times"


def inherited_options(graph: GraphStore, given: ImportOptions, edges: Any) -> ImportOptions:
    """New edges are read as the graph's were, unless the user says otherwise."""
    options: dict[str, Any] = {graph.kind: True} if graph.kind != "undirected" else {}
    options |= {name: graph.summary[name] for name in (*MEASURES, "min_weight") if name in graph.summary}
    if graph.has_counts:
        options.setdefault("counts", True)  # Earlier versions did not record it for a matrix.
    if "weights" in given or "counts" in given:
        options = {name: each for name, each in options.items() if name not in ("weights", "counts")}

    # Rows without headings have their measures after the pair, and a matrix had no column to name.
    is_listed = isinstance(edges, list | tuple) and all(isinstance(row, list | tuple) for row in edges[:1])
    has_no_headings = is_listed or (isinstance(edges, np.ndarray) and not edges.dtype.names)
    for column, name in enumerate((name for name in MEASURES if name in options), 3):
        if has_no_headings or options[name] is True:
            options[name] = column
    return cast(ImportOptions, options | dict(given))


def describe_update(earlier: RunStore, new: RunStore, graph: GraphStore) -> Attributes:
    """For the new run's manifest. Changes add up from update to update, until they call for a fresh step."""
    before = earlier.manifest
    share = float(read_changes(graph).sum(dtype=np.int64)) / (2 * min(graph.edges, before.graph["edges"]))
    history: Mapping[str, Any] = before.update or {}
    since_search = history.get("change_since_search", 0) + share
    since_training = history.get("change_since_training", 0) + share

    findings = Findings.of_run(before)
    searches = since_search > tuning.MOST_CHANGE_WITHOUT_SEARCH or not (findings and findings.communities)
    keeps_ranker = (
        before.ranker is not None
        and len(before.levels) <= 1  # Further levels start afresh, and the network would not know them.
        and since_training <= tuning.MOST_CHANGE_WITHOUT_TRAINING
        and _marks_of(before) == _marks_of(new.manifest)
    )
    if keeps_ranker:
        write_network(new.inputs / KEPT_NETWORK, *read_network(earlier.location / (before.ranker or "")))

    return {
        "of": str(earlier.location),
        "searches_afresh": searches,
        "keeps_ranker": keeps_ranker,
        "change_since_search": 0 if searches else since_search,
        "change_since_training": since_training if keeps_ranker else 0,
    }


def _marks_of(manifest: Manifest) -> tuple[bool, bool]:
    return manifest.weighing is not None, manifest.timeline is not None
