"""Sweeping in one order, while checkpoints and the model stay in the graph's own."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from lcn_dist.core.training_graph import BlockLinks, Draw
from lcn_dist.errors import LcnError
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.opening import plan_preferring
from lcn_dist.fitting.order.ordered_graph import OrderedGraph, ordered_graph
from lcn_dist.fitting.order.permutation import Permutation
from lcn_dist.fitting.order.shuffle import Cut, Lists, RowShuffle
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.workspace import Workspace, workspace_of
from lcn_dist.fitting.withheld import list_withheld
from lcn_dist.kernels.links import drop_listed
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import PairLists, undirected_keys
from lcn_dist.storage.row_array import RowArray
from lcn_dist.storage.run import GENERATIONS

_SCRATCH = "scratch-"


@dataclass(frozen=True, kw_only=True)
class OrderedTrial(OrderedGraph):
    """Edges are withheld by a hash of their rows in the graph's order, so in another they must be listed."""

    dropped: PairLists

    def read(self, block: int) -> BlockLinks:
        links = super().read(block)
        dropped = self.dropped.read(block)
        kept = drop_listed(links.edges, links.weights, (dropped.offsets, dropped.rows))
        offsets, partners = links.edges
        return links._replace(edges=(offsets, partners[:kept]), weights=links.weights[:kept])


class OrderedLinks:
    """A driver's copy of the edges in the run's order. It is sorted once for all levels and trials."""

    def __init__(self, inputs: Location, token: str, runtime: Runtime) -> None:
        self._inputs = inputs
        self._token = token
        self._runtime = runtime
        self._whole: OrderedGraph | None = None
        self._trials: dict[Draw, OrderedGraph] = {}

    @cached_property
    def order(self) -> Permutation | None:
        """It is first asked for by the first sweeps, when any order has been chosen."""
        return Permutation.open_if_any(self._inputs)

    @property
    def scratch(self) -> Location:
        assert self.order is not None
        return self.order.location / f"{_SCRATCH}{self._token}"

    def as_seen_by(self, session: Session) -> OrderedGraph:
        if self._whole is None:
            self._whole = self._sort(session)

        withheld = session.training.withheld
        if withheld is None:
            return self._whole
        if withheld not in self._trials:
            self._trials[withheld] = self._without_withheld(self._whole, session)
        return self._trials[withheld]

    def remove(self) -> None:
        if self._whole is not None:
            with suppress(LcnError, OSError):  # The next driver tries again.
                self.scratch.remove()
        self._whole = None
        self._trials = {}

    def _sort(self, session: Session) -> OrderedGraph:
        assert self.order is not None
        for name in self.order.location.children():
            if name.startswith(_SCRATCH):  # An earlier driver was killed.
                (self.order.location / name).remove()

        with_every_edge = replace(session, training=replace(session.training, withheld=None))
        try:
            return ordered_graph(with_every_edge, self._runtime, self.order, self.scratch)
        except BaseException:
            with suppress(LcnError, OSError):
                self.scratch.remove()
            raise

    def _without_withheld(self, whole: OrderedGraph, session: Session) -> OrderedGraph:
        assert self.order is not None
        if session.training.withheld and session.training.withheld.is_by_time:  # Too many to list.
            return ordered_graph(session, self._runtime, self.order, self.scratch)

        keys = undirected_keys(self.order.places.take(list_withheld(session.training, self._runtime)))
        dropped = PairLists.create(self.scratch / f"withheld-{session.token}", whole.starts, keys)

        same = {field.name: getattr(whole, field.name) for field in fields(OrderedGraph)}
        same["withheld"] = session.training.withheld
        return OrderedTrial(**same, dropped=dropped)


class Arrangement:
    """One level's passage between the two orders. It does nothing for a run that has no order of its own."""

    def __init__(self, run: Location, session: Session, links: OrderedLinks, runtime: Runtime) -> None:
        self.session = session
        """In the graph's order."""
        self._run = run
        self._links = links
        self._runtime = runtime
        self._order = links.order if session.settings.sparse else None
        self.root = links.scratch if self._order else run
        """Sweeps write their generations under this, as they would under the run."""
        self._twin: tuple[Location, Generation] | None = None
        """A generation in the graph's order, and the same in the sweeps'."""

    @property
    def has_order(self) -> bool:
        return self._order is not None

    @cached_property
    def sweeping(self) -> Session:
        """The session in the order of the sweeps."""
        if not self._order:
            return self.session

        plain = self.session
        training = self._links.as_seen_by(plain)
        footprint = replace(plain.plan.footprint, starts=training.starts, link_counts=training.links)
        plan = plan_preferring(footprint, self._runtime, plain.plan.panels, not self.root.is_local)
        return replace(plain, training=training, plan=plan)

    def for_sweep(self, generation: Generation) -> Generation:
        """The same p in the order of the sweeps."""
        if not self._order:
            return generation
        if self._twin and self._twin[0] == generation.location:
            return self._twin[1]

        self.forget()
        if self._is_ordered(generation):
            return generation
        ordered = self._moved(generation, self.session, self.sweeping, self._order.places)
        self._twin = generation.location, ordered
        return ordered

    def put_back(self, state: State) -> None:
        """Bring a sweep's result into the graph's order, and save it."""
        ordered = state.generation
        if not (self._order and self._is_ordered(ordered)):
            return

        self.forget()
        state.generation = self.in_graph_order(ordered)
        state.durable = True
        self._twin = state.generation.location, ordered

    def in_graph_order(self, generation: Generation) -> Generation:
        """Of anything that a sweep has written."""
        if not self._order:
            return generation
        return self._moved(generation, self.sweeping, self.session, self._order.rows)

    def forget(self) -> None:
        if self._twin:
            _, ordered = self._twin
            self._twin = None
            workspace_of(self.session).forget(ordered)
            ordered.location.remove()

    def close(self) -> None:
        with suppress(LcnError, OSError):  # The whole scratch folder goes in the end.
            self.forget()

    def _is_ordered(self, generation: Generation) -> bool:
        return generation.location.url.startswith(self.root.url)

    def _moved(
        self, source: Generation, before: Session, after: Session, destinations: RowArray
    ) -> Generation:
        durable = after is self.session
        root = self._run if durable else self.root
        location = root / GENERATIONS / source.location.url.rpartition("/")[2]
        target = Generation(location, replace(source.shape, starts=after.training.starts), source.ceiling)

        footprint = after.plan.footprint
        widest = [rows * (source.shape.width or 0) for rows in footprint.rows]
        shuffle = RowShuffle(
            self.sweeping,
            Cut(source.shape.starts, before.plan.footprint.stored(source.entries)),
            Cut(target.shape.starts, footprint.stored(widest)),
            destinations,
            partial(_reader, source),
            partial(_write, target, durable),
        )
        step = "Saving a checkpoint" if durable else "Ordering the rows"
        entries = shuffle.run(self._runtime, self.root, step)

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
