"""Sweeping in one order, while checkpoints and the model stay in the graph's own."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from lcn_dist.errors import InputError, LcnError
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.order.ordered_graph import ordered_graph
from lcn_dist.fitting.order.permutation import Permutation
from lcn_dist.fitting.order.shuffle import Cut, Lists, Shuffle
from lcn_dist.fitting.plan import make_plan
from lcn_dist.fitting.sweep.session import Session, Workspace, workspace_of
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.location import Location
from lcn_dist.storage.run import GENERATIONS, RunStore

_SCRATCH = "scratch-"


class Arrangement:
    """A driver's passage between the two orders. It does nothing for a run that has no order of its own.

    Sweeps write their generations under `root`, as they would under the run.
    """

    def __init__(self, run: RunStore, session: Session, runtime: Runtime) -> None:
        self._run, self._plain, self._runtime = run.location, session, runtime
        self._order = Permutation.open_if_any(run.inputs) if session.settings.sparse else None
        self.root = self._order.location / f"{_SCRATCH}{session.token}" if self._order else run.location
        self._ordered: Session | None = None
        self._twin: tuple[Location, Generation] | None = None
        """A generation in the graph's order, and the same in the sweeps'."""

    def for_sweep(self, generation: Generation) -> tuple[Session, Generation]:
        if not (order := self._order):
            return self._plain, generation
        session = self._ordered = self._ordered or self._open(order)
        if not self._twin or self._twin[0] != generation.location:
            self.forget()
            if self._is_ordered(generation):
                return session, generation
            ordered = self._moved(generation, self.root, self._plain, session, order.places)
            self._twin = generation.location, ordered
        return session, self._twin[1]

    def put_back(self, state: State) -> None:
        """Bring a sweep's result into the graph's order, and save it."""
        if self._order and self._ordered and self._is_ordered(ordered := state.generation):
            self.forget()
            state.generation = self._moved(ordered, self._run, self._ordered, self._plain, self._order.rows)
            state.durable, self._twin = True, (state.generation.location, ordered)

    def forget(self) -> None:
        if self._twin:
            ordered, self._twin = self._twin[1], None
            workspace_of(self._plain).forget(ordered)
            ordered.location.remove()

    def close(self) -> None:
        if self._order:
            with suppress(LcnError, OSError):  # The next driver tries again.
                self.root.remove()

    def _is_ordered(self, generation: Generation) -> bool:
        return generation.location.url.startswith(self.root.url)

    def _open(self, order: Permutation) -> Session:
        for name in order.location.children():
            if name.startswith(_SCRATCH):
                (order.location / name).remove()
        plain, runtime = self._plain, self._runtime
        training = ordered_graph(plain, runtime, order, self.root)
        footprint = replace(plain.plan.footprint, starts=training.starts, link_counts=training.links)
        try:
            plan = make_plan(footprint, runtime, plain.plan.panels, not self.root.is_local)
        except InputError:
            plan = make_plan(footprint, runtime, remote=not self.root.is_local)
        return replace(plain, training=training, plan=plan)

    def _moved(
        self, source: Generation, root: Location, before: Session, after: Session, destinations: BlockArray
    ) -> Generation:
        location = root / GENERATIONS / source.location.url.rpartition("/")[2]
        target = Generation(location, replace(source.shape, starts=after.training.starts), source.ceiling)
        durable, footprint = root == self._run, after.plan.footprint
        widest = [rows * (source.shape.width or 0) for rows in footprint.rows]
        shuffle = Shuffle(
            self._ordered or before,
            Cut(source.shape.starts, before.plan.footprint.stored(source.entries)),
            Cut(target.shape.starts, footprint.stored(widest)),
            destinations,
            partial(_reader, source),
            partial(_write, target, durable),
        )
        entries = shuffle.run(
            self._runtime, self.root, "Saving a checkpoint" if durable else "Ordering the rows"
        )
        columns = workspace_of(before).read_columns(source)
        workspace_of(before).write_columns(target, *columns, durable)
        return replace(target, entries=entries)


def _reader(source: Generation, workspace: Workspace) -> Callable[[int], Lists]:
    def read(block: int) -> Lists:
        lengths, channel, value, background = workspace.read_block(source, block, Sums())
        offsets, one_each = offsets_of(lengths), np.arange(len(lengths) + 1)
        return (offsets, channel), (offsets, value.view(np.uint32)), (one_each, background.view(np.uint32))

    return read


def _write(target: Generation, durable: bool, workspace: Workspace, block: int, lists: Lists) -> int:
    (offsets, channel), (_, value), (_, background) = lists
    values = np.diff(offsets).astype(np.uint32), channel, value.view(np.float32), background.view(np.float32)
    if durable:
        target.write_block(block, values, sync=True)
    else:
        workspace.write_block(target, block, values, False, Sums())
    return len(channel)
