"""Giving a run its graph, its node names, its hidden pairs and its labels."""

import json
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.fitting.holdout import hold_out
from lcn_dist.fitting.labels import Labels
from lcn_dist.fitting.pair_names import pair_rows
from lcn_dist.fitting.request import Request, digest
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.start.warm import EarlierRun
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import write_group
from lcn_dist.storage.labels import LabelStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names
from lcn_dist.storage.pairs import Keys, PairLists, undirected_keys
from lcn_dist.storage.run import INPUTS, Pointer, graph_reference


def unknown_keys(request: Request, graph: GraphStore) -> Keys:
    if request.unknown is None:
        return np.empty(0, np.uint64)
    pairs = pair_rows(graph, *request.unknown)
    return np.unique(undirected_keys(pairs[pairs[:, 0] != pairs[:, 1]]))


def new_pointer(
    request: Request, graph: GraphStore, unknown: Keys, labels: Labels | None, run: Location, token: str
) -> Pointer:
    settings = request.settings.for_nodes(graph.nodes)
    digests = {
        "unknown": digest(unknown),
        "init": _init_digest(request, graph),
        "labels": labels and digest(labels.codes, json.dumps([labels.layout.columns, labels.values])),
    }
    return Pointer(
        f"{INPUTS}/{token}",
        graph_reference(graph, run),
        settings.to_stored(),
        asdict(request.stopping),
        digests,
    )


def _init_digest(request: Request, graph: GraphStore) -> str | None:
    if (init := request.init) is None:
        return None
    if isinstance(init, EarlierRun):
        return init.digest
    if init.shape[0] != graph.nodes:
        raise InputError(f"init has {init.shape[0]:,} rows. Give one for each of {graph.nodes:,} nodes.")
    return digest(init)


def require_same(run: Location, stored: Pointer, new: Pointer, panels: int | None) -> None:
    """A repeated command may change the stopping rules, and nothing that changes the result."""
    before, now = (Settings.from_stored(each.settings).as_asked() for each in (stored, new))
    differences = [
        f"{name.replace('_', '-')} {before[name]}, not {value}"
        for name, value in now.items()
        if before[name] != value and name != "smooth_fill"
    ]
    if not differences and before != now:
        differences.append("another smooth-width")
    if stored.graph["fingerprint"] != new.graph["fingerprint"]:
        sizes = [f"{each.graph['nodes']:,} nodes and {each.graph['edges']:,} edges" for each in (stored, new)]
        differences = [f"another graph ({sizes[0]}; this one has {sizes[1]})"]
    else:
        differences += [
            f"another --{name}" for name, value in new.digests.items() if stored.digests.get(name) != value
        ]
    if panels and panels != stored.panels:
        differences.append(f"panels {stored.panels}, not {panels}")
    if differences:
        raise InputError(
            f"{run} was fitted with {'; '.join(differences)}. Choose another output, or pass --overwrite."
        )


def write_inputs(
    place: Location,
    graph: GraphStore,
    unknown: Keys,
    labels: Labels | None,
    settings: Settings,
    runtime: Runtime,
) -> None:
    if settings.holdout:
        held = hold_out(graph, runtime, settings.holdout, settings.seed, unknown)
        for name, keys in zip(("held_edges", "held_non_edges"), held, strict=True):
            PairLists.create(place / name, graph.starts, keys)
        unknown = np.concatenate([unknown, *held])
    PairLists.create(place / "unknown", graph.starts, unknown)
    if labels:
        LabelStore.create(place / "labels", labels.layout, labels.values, labels.codes)
    # A copy, so that a run that is moved away from its graph still answers by name.
    names = replace(graph.names, location=place / "nodes")
    runtime.map(
        partial(_copy_names, graph.names, names),
        balanced_ranges(np.diff(graph.starts).tolist(), runtime.slots),
    )
    names.commit()
    write_group(place)


def _copy_names(source: Names, target: Names, blocks: range) -> None:
    for block in blocks:
        first, *text = source.block_arrays(block)
        values = first.read(block, source.starts[block + 1] - source.starts[block])
        stored = (values, *(array.read(block, int(values.sum())) for array in text))
        for array, part in zip(target.block_arrays(block), stored, strict=True):
            array.write(block, part)
