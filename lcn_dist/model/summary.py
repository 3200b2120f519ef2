"""What a graph or a run says about itself, also while a fit is under way."""

from typing import Any

from lcn_dist.analysis.levels import level_numbered, levels_of
from lcn_dist.errors import DamagedStoreError
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.start.parts import NO_STRUCTURE
from lcn_dist.storage.graph import GraphStore, sizes_of
from lcn_dist.storage.labels import LabelLayout
from lcn_dist.storage.lease import is_held
from lcn_dist.storage.location import Location
from lcn_dist.storage.run import RunStore


def open_newest(location: Location) -> tuple[RunStore, State]:
    """The final model, or else the last checkpoint."""
    run = RunStore.open(location)
    while True:
        try:
            return run, State.open(run, run.pointer.final or run.pointer.checkpoints[0])
        except DamagedStoreError:
            # A running fit may have replaced the checkpoint since the pointer was read.
            before, run = run, RunStore.open(location)
            if run.pointer == before.pointer:
                raise


def summarise_graph(graph: GraphStore) -> dict[str, Any]:
    counts = {"kind": "graph", "path": str(graph.location), **graph.sizes}
    return counts | graph.summary | {"blocks": graph.blocks, "fingerprint": graph.fingerprint}


def summarise_labels(layout: LabelLayout | None) -> dict[str, Any]:
    """Each column's number of values."""
    return {"label_nodes": dict(zip(layout.columns, layout.sizes, strict=True))} if layout else {}


def summarise_run(run: RunStore, state: State) -> dict[str, Any]:
    """An unfinished run's log-likelihood is its last sweep's running estimate."""
    pointer, settings = run.pointer, run.pointer.settings
    stopped = "finished" if pointer.final else "stopped" if pointer.stop_reason else None
    layout = run.labels.layout if run.labels else None
    levels = levels_of(run, state.generation.shape.channels)
    found = 0 if NO_STRUCTURE in pointer.warnings else level_numbered(levels, None).channels
    return {
        "kind": "run",
        "path": str(run.location),
        "state": stopped or ("running" if is_held(run.location) else "stopped"),
        **sizes_of(run.names.kind, [len(side) for side in run.names.sides], pointer.graph["edges"]),
        **summarise_labels(layout),
        "method": settings["method"],
        "communities_found": found if settings.get("chosen") else None,
        "channels": state.generation.shape.channels,
        "levels": [level.described() for level in levels],
        "seed": settings["seed"],
        "panels": pointer.panels,
        "entries": sum(state.generation.entries[: layout.graph_blocks if layout else None]),
        "iterations": len(state.fitted),
        "stop_reason": pointer.stop_reason,
        "sweep_seconds": sum(sweep.seconds for sweep in state.history),
        "log_likelihood": state.history[-1].log_likelihood if state.history else None,
        **pointer.results,
        "warnings": pointer.warnings,
    }
