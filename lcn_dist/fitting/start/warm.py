"""Starting from another run: rows are matched by name, and new nodes take the mean of their neighbours."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.method import Method, method_named
from lcn_dist.core.parameters import Parameters, Rows, stack
from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.errors import InputError
from lcn_dist.fitting.checkpoints import last_fitted
from lcn_dist.fitting.request import digest
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.start.rows import RowMaker, largest_entries, mean_rows, some_neighbours
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.kernels.arrays import Links, Longs
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Runtime, balanced_ranges, packed_ranges
from lcn_dist.runtime.threads import stop_if_abandoned
from lcn_dist.storage.blocks import by_block, offsets_of
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.labels import LabelStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names
from lcn_dist.storage.run import RunStore

_FLOOR = 1e-8
"""em and bkn never move a 0, so without this they could not explain a new edge between strangers."""
_ENTRY_BYTES, _ROW_BYTES = 60, 200
"""With the copies that gathering rows makes."""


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
        if method.name not in new_method.starts_from:
            reason = (
                "bkn has rates where the others have probabilities"
                if method.poisson != new_method.poisson
                else "em has no background, and would keep its sparse rows"
            )
            raise InputError(
                f"{new_method} cannot start from {location}, which was fitted by {method}: {reason}. "
                f"Give --method {method}, or leave out --init."
            )
        identity = [run.manifest.graph["fingerprint"], generation.entries, *generation.read_columns()]
        return cls(run, Parameters(generation, method.poisson), digest(*identity))

    def matched(self, new: RunStore, training: TrainingGraph, runtime: Runtime) -> "WarmStart":
        old, names = self.run, training.graph.names
        if old.names.kind != names.kind:
            before, now = (each.kind.replace("_", "-") for each in (old.names, names))
            raise InputError(
                f"The graph of {old.location} is {before}, and this one is {now}. "
                "Read both in the same way, or leave out --init."
            )
        runtime.require_visible(old.location / METADATA, "Give an --init that every worker can reach.")
        shares = balanced_ranges(np.diff(names.starts).tolist(), runtime.slots)
        known = runtime.reduce(
            partial(_count_known, names, old.names), shares, operator.add, "Matching nodes"
        )
        if not known:
            raise InputError(
                f"{old.location} has no node in common with this graph: its first is "
                f"{old.names.firsts[0]!r}, and the graph's is {names.firsts[0]!r}. "
                "Name the nodes alike, or leave out --init."
            )
        rows = known, len(names) - known, len(old.names) - known
        kept, added, gone = (count // (2 if names.directed else 1) for count in rows)
        counts = f"{kept:,} nodes are matched, {added:,} are new and {gone:,} are gone"
        emit(Note(f"Starting from {old.location}: {counts}."))
        floor = 0.0 if _data_of(old) == _data_of(new) else _FLOOR
        return WarmStart(self.parameters, old.names, names, _label_rows(old.labels, training.labels), floor)


def _data_of(run: RunStore) -> tuple[Any, ...]:
    """Whatever decides which pairs are edges."""
    manifest, holdout = run.manifest, run.manifest.options["holdout"]
    given = manifest.digests.get("unknown"), manifest.digests.get("labels")
    return manifest.graph["fingerprint"], given, holdout and (holdout, manifest.options["seed"])


def _count_known(names: Names, old: Names, blocks: range) -> int:
    known = 0
    for block in blocks:
        stop_if_abandoned()
        side = old.sides[block not in names.sides[0].blocks]
        known += int((side.find(names.read(block)) >= 0).sum())
    return known


def _label_rows(old: LabelStore | None, new: LabelStore | None) -> Longs:
    def labels(store: LabelStore | None) -> list[tuple[str, str]]:
        columns = zip(store.layout.columns, store.read_values(), strict=True) if store else ()
        return [(column, value) for column, values in columns for value in values]

    rows = {label: row for row, label in enumerate(labels(old), old.layout.graph_nodes if old else 0)}
    return np.array([rows.get(label, -1) for label in labels(new)], np.int64)


@dataclass(frozen=True)
class WarmStart:
    """It travels in tasks. Each row is worked out by itself, so no split of the work changes a bit."""

    old: Parameters
    old_names: Names
    names: Names
    label_rows: Longs
    """Each label node's row in the old run, or -1."""
    floor: float

    def groups(self, session: Session, blocks: range, room: int) -> Iterator[tuple[range, RowMaker]]:
        """Runs of blocks, each as long as its new nodes can share one pass over the old p in `room`."""
        starts, held, used, first = session.training.starts, {}, 0, blocks.start
        for block in blocks:
            stop_if_abandoned()
            new = np.flatnonzero(self._old_rows(np.arange(starts[block], starts[block + 1])) < 0)
            if len(new):
                held[starts[block]] = links = some_neighbours(session.training.read(block).edges, new)
                used += (len(links[1]) + len(new)) * self._row_bytes
            if used >= room // 2 or block == blocks[-1]:
                means = self._means(held, session.settings, room // 2)
                step = max(room // (session.plan.threads * self._row_bytes), 1024)
                yield range(first, block + 1), partial(self._rows, means, session.settings, step)
                held, used, first = {}, 0, block + 1

    @property
    def _row_bytes(self) -> int:
        return _ENTRY_BYTES * (self.old.generation.shape.width or self.old.channels) + _ROW_BYTES

    def _old_rows(self, rows: Longs) -> Longs:
        """-1 for a new node."""
        found, names = np.empty(len(rows), np.int64), self.names
        places = list(by_block(names.starts, rows))
        for side, old in zip(names.sides, self.old_names.sides, strict=True):
            if own := [(block, where) for block, where in places if block in side.blocks]:
                wanted = [names.read(block)[rows[where] - names.starts[block]] for block, where in own]
                found[np.concatenate([where for _, where in own])] = old.find(np.concatenate(wanted))
        found[rows >= len(names)] = self.label_rows[rows[rows >= len(names)] - len(names)]
        return found

    def _means(self, held: dict[int, Links], settings: Settings, room: int) -> dict[int, Any]:
        """The new nodes' rows, under the first row of their block as in `held`."""
        if not held:
            return {}
        lengths = np.concatenate([np.diff(offsets) for offsets, _ in held.values()])
        offsets, neighbours = offsets_of(lengths), np.concatenate([rows for _, rows in held.values()])
        parts = []
        for span in packed_ranges((lengths + 1).tolist(), room // self._row_bytes):
            cuts = offsets[span.start : span.stop + 1]
            distinct, position = np.unique(neighbours[cuts[0] : cuts[-1]], return_inverse=True)
            old = self._old_rows(distinct.astype(np.int64))[position]
            known = cuts - cuts[0] - offsets_of(old < 0)[cuts - cuts[0]], old[old >= 0]
            parts.append(_narrowed(mean_rows(known, lambda rows: self.old.gather(rows).p), settings))
        means, ends = sp.vstack(parts, "csr"), np.cumsum([len(links[0]) - 1 for links in held.values()])
        return {
            row: means[end - len(links[0]) + 1 : end]
            for (row, links), end in zip(held.items(), ends, strict=True)
        }

    def _rows(self, means: dict[int, Any], settings: Settings, step: int, rows: range, _: BlockLinks) -> Any:
        old = self._old_rows(np.arange(rows.start, rows.stop))
        known, new = np.flatnonzero(old >= 0), np.flatnonzero(old < 0)
        pieces = [known[start : start + step] for start in range(0, len(known), step)]
        mean = means.get(rows.start, sp.csr_array((0, settings.channels)))
        if not settings.sparse:
            p = np.empty((len(rows), settings.channels))
            p[new] = mean.toarray()
            for piece in pieces:
                p[piece] = self.old.gather(old[piece]).p.toarray()
            return np.maximum(p, self.floor, out=p)
        gathered = (self.old.gather(old[piece]) for piece in pieces)
        parts = [Rows(_narrowed(p, settings), background) for p, background in gathered]
        order = np.argsort(np.concatenate([known, new]))
        return stack([*parts, Rows(mean, np.zeros(len(new)))], settings.channels).take(order)


def _narrowed(p: Any, settings: Settings) -> Any:
    return largest_entries(p, settings.width) if settings.sparse else p
