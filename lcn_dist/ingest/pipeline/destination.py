"""The output folder of an import: what may be replaced, and what a failure leaves behind."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from lcn_dist.errors import DamagedStoreError, InputError, LcnError
from lcn_dist.ingest.pipeline.assembly import Assembly, fingerprint_of, write_graph
from lcn_dist.ingest.pipeline.task_pool import TaskPool
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import TRUTH_PREFIX, GraphStore, mark_unfinished
from lcn_dist.storage.group import GRAPH_FORMAT, METADATA, abandon_new, read_store, require_ours_or_empty
from lcn_dist.storage.location import Location

_SPILL = ".spill-"
_CONTENTS = ("nodes", "degree", "neighbours", "counts", "weights", "times", "seen_degree", "seen")


@dataclass
class Destination:
    """`protected` is a complete graph that is already there and may not be replaced."""

    location: Location
    work: TaskPool
    protected: GraphStore | None

    def finish(self, assembly: Assembly, summary: dict[str, Any]) -> GraphStore:
        if self.protected:
            if fingerprint_of(self.work, assembly) != self.protected.fingerprint:
                raise InputError(
                    f"{self.location} already holds a different graph, of {self.protected.sizes['nodes']:,} "
                    f"nodes and {self.protected.edges:,} edges. Pass --overwrite to replace it."
                )
            return self.protected
        if old := [name for name in self.location.children() if name in _CONTENTS]:
            mark_unfinished(self.location)
            for name in old:
                (self.location / name).remove()
        graph = write_graph(self.work, assembly, self.location, summary)
        self.work.spill.folder.remove()
        graph.commit()
        for name in self.location.children():  # A simulated graph that was replaced leaves its true p.
            if name.startswith(TRUTH_PREFIX) and name != summary.get("truth"):
                (self.location / name).remove()
        return GraphStore.open(self.location)


@contextmanager
def writing(location: Location, runtime: Runtime, overwrite: bool) -> Iterator[Destination]:
    """An existing graph is not touched before the new one is known to be good."""
    # A name of its own, so that a late task of a killed import cannot write into this one.
    work = TaskPool(location / f"{_SPILL}{uuid.uuid4().hex[:8]}", runtime)
    existed = require_ours_or_empty(location, GRAPH_FORMAT)
    output = Destination(location, work, _complete_graph(location) if existed and not overwrite else None)
    created = location.missing_folders()
    try:
        if not existed:
            mark_unfinished(location)
        for name in location.children():
            if name.startswith((_SPILL, f".{METADATA}.")):
                (location / name).remove()
        runtime.require_visible(location / METADATA)
        yield output
    except BaseException as error:
        with suppress(OSError, LcnError):
            work.spill.folder.remove()
            # Other failures may leave tasks running, and the marker lets a repeat clear up after them.
            if not existed and (runtime.in_process or isinstance(error, InputError)):
                abandon_new(location, created, (*_CONTENTS, METADATA))
        raise
    work.spill.folder.remove()


def _complete_graph(location: Location) -> GraphStore | None:
    try:
        return GraphStore.open(location) if read_store(location, GRAPH_FORMAT)["complete"] else None
    except DamagedStoreError:
        raise InputError(f"{location} holds a damaged graph. Pass --overwrite to replace it.") from None
