"""Starting from another run: whether it can serve, and how its nodes match this graph's."""

import operator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lcn_dist import tuning
from lcn_dist.core.method import Method, method_named
from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.errors import InputError
from lcn_dist.fitting.checkpoints import last_fitted
from lcn_dist.fitting.request import digest
from lcn_dist.fitting.start.warm_rows import WarmStart
from lcn_dist.kernels.arrays import Longs
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.labels import LabelStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names
from lcn_dist.storage.run import RunStore


@dataclass(frozen=True)
class EarlierRun:
    """A run at its last checkpoint before any smoothing."""

    run: RunStore
    parameters: Parameters
    digest: str

    @classmethod
    def open(cls, location: Location, new_method: Method, new_channels: int) -> "EarlierRun":
        run = RunStore.open(location)
        method = method_named(run.manifest.options["method"])
        generation = last_fitted(run).generation
        channels = generation.shape.channels
        if channels != new_channels:
            raise InputError(
                f"{location} has {channels:,} channels, not {new_channels:,}. "
                f"Give -k {channels}, or leave out --init."
            )
        _require_compatible(method, new_method, location)

        identity = [run.manifest.graph["fingerprint"], generation.entries, *generation.read_columns()]
        return cls(run, Parameters(generation, method.poisson), digest(*identity))

    def matched(self, new: RunStore, training: TrainingGraph, runtime: Runtime) -> WarmStart:
        old = self.run
        names = training.graph.names
        if old.names.kind != names.kind:
            before, now = (each.kind.replace("_", "-") for each in (old.names, names))
            raise InputError(
                f"The graph of {old.location} is {before}, and this one is {now}. "
                "Read both in the same way, or leave out --init."
            )
        runtime.require_visible(old.location / METADATA, "Give an --init that every worker can reach.")

        ranges = balanced_ranges(np.diff(names.starts).tolist(), runtime.slots)
        known = runtime.reduce(
            partial(_count_known, names, old.names), ranges, operator.add, "Matching nodes"
        )
        if not known:
            raise InputError(
                f"{old.location} has no node in common with this graph: its first is "
                f"{old.names.firsts[0]!r}, and the graph's is {names.firsts[0]!r}. "
                "Name the nodes alike, or leave out --init."
            )
        emit(Note(f"Starting from {old.location}: {_changes(old.names, names, known)}."))

        floor = 0.0 if _data_of(old) == _data_of(new) else tuning.WARM_START_FLOOR
        return WarmStart(self.parameters, old.names, names, _label_rows(old.labels, training.labels), floor)


def _require_compatible(old: Method, new: Method, location: Location) -> None:
    if old.name in new.starts_from:
        return
    if old.poisson != new.poisson:
        reason = "bkn has rates where the others have probabilities"
    else:
        reason = "em has no background, and would keep its sparse rows"
    raise InputError(
        f"{new} cannot start from {location}, which was fitted by {old}: {reason}. "
        f"Give --method {old}, or leave out --init."
    )


def _changes(old: Names, new: Names, known_rows: int) -> str:
    rows_of_a_node = 2 if new.directed else 1
    matched = known_rows // rows_of_a_node
    added = (len(new) - known_rows) // rows_of_a_node
    gone = (len(old) - known_rows) // rows_of_a_node
    return f"{matched:,} nodes are matched, {added:,} are new and {gone:,} are gone"


def _data_of(run: RunStore) -> tuple[Any, ...]:
    """Whatever decides which pairs are edges."""
    manifest = run.manifest
    held_out = None
    if manifest.options["holdout"]:
        held_out = manifest.options["holdout"], manifest.options["seed"]
    given = manifest.digests.get("unknown"), manifest.digests.get("labels")
    return manifest.graph["fingerprint"], given, held_out


def _count_known(names: Names, old: Names, blocks: range) -> int:
    known = 0
    for block in blocks:
        stop_if_abandoned()
        side = 0 if block in names.sides[0].blocks else 1
        old_rows = old.sides[side].find(names.read(block))
        known += int((old_rows >= 0).sum())
    return known


def _label_rows(old: LabelStore | None, new: LabelStore | None) -> Longs:
    """Each new label node's row in the old run, or -1."""
    first_row = old.layout.graph_nodes if old else 0
    old_rows = {label: row for row, label in enumerate(_labels_in(old), first_row)}
    return np.array([old_rows.get(label, -1) for label in _labels_in(new)], np.int64)


def _labels_in(store: LabelStore | None) -> list[tuple[str, str]]:
    """The column and the value of each label node."""
    if store is None:
        return []
    columns = zip(store.layout.columns, store.read_values(), strict=True)
    return [(column, value) for column, values in columns for value in values]
