"""What a graph or a run says about itself, also while a fit is under way."""

from typing import Any

from lcn_dist.analysis.levels import levels_of
from lcn_dist.errors import DamagedStoreError
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.findings import Findings
from lcn_dist.storage.graph import GraphStore, sizes_of
from lcn_dist.storage.labels import LabelLayout
from lcn_dist.storage.lease import is_held
from lcn_dist.storage.location import Location
from lcn_dist.storage.manifest import SEARCH, Manifest
from lcn_dist.storage.run import RunStore
from lcn_dist.storage.tree import describe_scales


def open_newest(location: Location) -> tuple[RunStore, State]:
    """The final model, or else the last checkpoint."""
    run = RunStore.open(location)
    while True:
        try:
            return run, State.open(run, run.manifest.final or run.manifest.checkpoints[0])
        except DamagedStoreError:
            # A running fit may have replaced the checkpoint since the manifest was read.
            before = run
            run = RunStore.open(location)
            if run.manifest == before.manifest:
                raise


def summarise_graph(graph: GraphStore) -> dict[str, Any]:
    counts = {"kind": "graph", "path": str(graph.location), **graph.sizes}
    return counts | graph.summary | {"blocks": graph.blocks, "fingerprint": graph.fingerprint}


def summarise_labels(layout: LabelLayout | None) -> dict[str, Any]:
    """Each column's number of values."""
    return {"label_nodes": dict(zip(layout.columns, layout.sizes, strict=True))} if layout else {}


def summarise_run(run: RunStore, state: State) -> dict[str, Any]:
    """An unfinished run's log-likelihood is its last sweep's running estimate."""
    manifest = run.manifest
    layout = run.labels.layout if run.labels else None
    graph_blocks = layout.graph_blocks if layout else None
    levels = levels_of(run, state.generation.shape.channels)
    return {
        "kind": "run",
        "path": str(run.location),
        "state": _state(run),
        **sizes_of(run.names.kind, [len(side) for side in run.names.sides], manifest.graph["edges"]),
        **summarise_labels(layout),
        **_measures_and_update(manifest),
        "method": manifest.options["method"],
        "communities_found": _communities_found(manifest),
        **_tree(run),
        "channels": state.generation.shape.channels,
        "levels": [level.described() for level in levels],
        "ranker": manifest.ranker is not None,
        "seed": manifest.options["seed"],
        "panels": manifest.panels,
        "entries": sum(state.generation.entries[:graph_blocks]),
        "iterations": len(state.fitted),
        "stop_reason": manifest.stop_reason,
        "sweep_seconds": sum(sweep.seconds for sweep in state.history),
        "stages": _stages(manifest),
        "log_likelihood": state.history[-1].log_likelihood if state.history else None,
        **manifest.results,
        "warnings": manifest.all_warnings,
    }


def _measures_and_update(manifest: Manifest) -> dict[str, Any]:
    """Each key is there only for the runs that it applies to."""
    described: dict[str, Any] = {}
    if manifest.weighing:
        described["weighted"] = True
    if manifest.timeline:
        described["timed"] = True
    if manifest.update:
        changes = {
            name: manifest.graph["summary"][name] for name in ("added_nodes", "added_edges", "removed_edges")
        }
        described |= {"update_of": manifest.update["of"], **changes}
    return described


def _state(run: RunStore) -> str:
    if run.manifest.final:
        return "finished"
    if not run.manifest.stop_reason and is_held(run.location):
        return "running"
    return "stopped"


def _communities_found(manifest: Manifest) -> int | None:
    """None if the user gave K."""
    findings = Findings.of_run(manifest)
    if findings is None or manifest.options["channels"] is not None:
        return None
    return findings.communities


def _tree(run: RunStore) -> dict[str, Any]:
    """A run without a search, or of an earlier version, has no verdict and no scales."""
    record = run.manifest.record(SEARCH)
    scales = describe_scales(run.location / record.paths["tree"]) if "tree" in record.paths else []
    return {"evidence": record.outputs.get("verdict"), "scales": scales}


def _stages(manifest: Manifest) -> list[dict[str, Any]]:
    """Those that have begun. A run of an earlier format was not timed by stage."""
    return [
        {"name": name, "state": record.state, "seconds": record.seconds}
        for name, record in manifest.stages.items()
        if record.seconds is not None
    ]
