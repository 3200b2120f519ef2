"""The driver's side of sweeping: make one p from another, and save a checkpoint when one is due."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from lcn_dist.errors import LcnError
from lcn_dist.fitting.checkpoints import CheckpointWriter, State
from lcn_dist.fitting.control import Control
from lcn_dist.fitting.generations import make_durable, new_generation
from lcn_dist.fitting.order.arrangement import Arrangement
from lcn_dist.fitting.start.restarts import restart_channels
from lcn_dist.fitting.sweep import updates
from lcn_dist.fitting.sweep.block_locations import RowsLost
from lcn_dist.fitting.sweep.connections import CountingConnections
from lcn_dist.fitting.sweep.sums import Sums, rounded
from lcn_dist.fitting.sweep.tiling import visit_all
from lcn_dist.fitting.sweep.workspace import workspace_of
from lcn_dist.kernels.arrays import IMBALANCE, MASS
from lcn_dist.progress import Event, Note, Sweep, emit
from lcn_dist.runtime.base import Cancelled
from lcn_dist.storage.generation import Generation

CHECKPOINT_SECONDS = 5.0
_SPACING = 30
"""A store that is slow to commit gets this many times as long between checkpoints, up to five minutes."""
_PARTING_SECONDS = 10.0
"""How long a stop waits to save the last sweeps. The workers may have been told to stop as well."""


class _CheckpointClock:
    def __init__(self) -> None:
        self._last = time.monotonic()
        self._interval = CHECKPOINT_SECONDS

    def is_due_after(self, sweep_seconds: float | None) -> bool:
        """A first sweep may be long, and saving it afterwards would write all of p a second time."""
        if sweep_seconds is None:
            return True
        return time.monotonic() + sweep_seconds - self._last >= self._interval

    def is_overdue(self) -> bool:
        return time.monotonic() - self._last >= 1.5 * self._interval

    def note_checkpoint(self, seconds: float) -> None:
        spaced = min(_SPACING * seconds, 60 * CHECKPOINT_SECONDS)
        self._interval = max(spaced, CHECKPOINT_SECONDS)
        self._last = time.monotonic()


class SweepLoop:
    """The sweeps of one stage. `phase` is "fit" or "smooth".

    `state` must be in the store. `sweep_seconds` is what a sweep is expected to take, if that is known.
    With `keeps_connections` there is one sweep, which also counts those of the p that it starts from.
    """

    def __init__(
        self,
        arrangement: Arrangement,
        writer: CheckpointWriter,
        control: Control,
        phase: str,
        state: State,
        sweep_seconds: float | None,
        keeps_connections: bool = False,
    ) -> None:
        self._arrangement = arrangement
        self._session = arrangement.session
        self._schedule = self._session.settings.schedule
        self._writer = writer
        self._runtime = control.runtime
        self._stop = control.stop
        self._phase = phase
        self._keeps_connections = keeps_connections
        self._connections: Generation | None = None

        self._state = state
        self._saved = state
        self._sweep_seconds = sweep_seconds
        self._clock = _CheckpointClock()

        self._remover = ThreadPoolExecutor(1, "lcn-remove")
        self._removal: Future[None] | None = None

    def run(
        self,
        is_done: Callable[[State], bool],
        progress: Callable[[State], Event],
        callback: Callable[[Sweep], object],
    ) -> None:
        """Ends with the last whole sweep saved, also when it is stopped early."""
        reported = len(self._state.history)
        try:
            while not (is_done(self._state) and self._state is self._saved):
                try:
                    if is_done(self._state):
                        self._checkpoint()
                    else:
                        self._sweep()
                except RowsLost:
                    self._go_back()

                if len(self._state.history) > reported:  # A sweep that is made again is not told again.
                    reported = len(self._state.history)
                    emit(progress(self._state))
                    callback(self._state.history[-1])
        except (Cancelled, KeyboardInterrupt):
            self._save_before_parting()
            raise
        finally:
            self._remover.shutdown()

    def _sweep(self) -> None:
        if self._stop():
            raise Cancelled

        old = self._state
        number = len(old.history) + 1
        source = self._arrangement.for_sweep(old.generation)
        durable = self._keeps_connections or self._ends_lean_opening(number)
        if not self._arrangement.has_order:  # Otherwise a checkpoint is written after the sweep in any case.
            durable |= self._clock.is_due_after(self._sweep_seconds)

        generation, sweep = self._update(source, number, durable)
        self._sweep_seconds = sweep.seconds
        self._state = State(generation, [*old.history, sweep], durable)
        self._discard(old)

        is_late = self._clock.is_due_after(0) if self._arrangement.has_order else self._clock.is_overdue()
        if durable or is_late:
            self._checkpoint()
        self._stop.progressed = True

    def _update(self, old: Generation, number: int, durable: bool) -> tuple[Generation, Sweep]:
        began = time.monotonic()
        session = self._arrangement.sweeping
        root = self._arrangement.root

        source = old
        if self._phase == "fit" and self._schedule.restarts(number):
            restarted = new_generation(root, session, "restart", number)
            source = restart_channels(session, self._runtime, old, restarted, number)

        # Rows in another order are no checkpoint. They are synced once they have been put back.
        synced = durable and session is self._session
        target = updates.Target(new_generation(root, session, self._phase, number), synced)
        visitor, candidates = updates.updater(session.settings, number, self._phase, target)
        if self._keeps_connections:
            self._connections = self._begin_connections(source, synced)
            visitor = partial(CountingConnections, visitor, updates.Target(self._connections, synced))
        conclude = partial(updates.conclude, session.settings, target.generation.shape)
        step = self._step_name()
        sums, panels = visit_all(session, self._runtime, source, visitor, candidates, step, conclude)
        if source is not old:
            self._discard(State(source, []))

        assert sums.conclusion is not None
        scale, sizes, log_likelihood = sums.conclusion
        entries = tuple(sums.entries[block] for block in range(session.training.blocks))
        generation = replace(target.generation, entries=entries)
        workspace_of(session).write_columns(generation, scale, sizes, synced)

        seconds = time.monotonic() - began
        return generation, _history_row(number, self._phase, log_likelihood, panels, seconds, sums)

    def _begin_connections(self, source: Generation, synced: bool) -> Generation:
        session = self._arrangement.sweeping
        location = new_generation(self._arrangement.root, session, "connections", 0).location
        connections = replace(source, location=location, ceiling=None)

        _, sizes = workspace_of(session).read_columns(source)
        workspace_of(session).write_columns(connections, np.ones(len(sizes)), sizes, synced)
        return connections

    def _step_name(self) -> str:
        """Only a sweep that may be long shows its own progress."""
        if self._sweep_seconds is None or self._sweep_seconds > 5 * CHECKPOINT_SECONDS:
            return "Sweeping"
        return ""

    def _ends_lean_opening(self, number: int) -> bool:
        return self._phase == "fit" and self._schedule.ends_lean_opening(number)

    def _checkpoint(self) -> None:
        self._await_removal()
        state = self._state
        if state is self._saved:
            return

        began = time.monotonic()
        self._arrangement.put_back(state)
        make_durable(self._session, self._runtime, state)

        paths = {}
        if self._ends_lean_opening(len(state.history)):
            paths["lean"] = self._writer.run.path_of(state.generation.location)
        if self._connections:
            kept = self._arrangement.in_graph_order(self._connections)
            kept.commit({})
            paths["connections"] = self._writer.run.path_of(kept.location)
        self._writer.checkpoint(state, **paths)

        self._saved = state
        self._clock.note_checkpoint(time.monotonic() - began)

    def _save_before_parting(self) -> None:
        deadline = time.monotonic() + _PARTING_SECONDS
        self._runtime.should_stop = lambda: time.monotonic() > deadline
        with suppress(Cancelled, LcnError):  # The checkpoint before will do.
            self._checkpoint()

    def _go_back(self) -> None:
        """Workers that have lost rows once may do so again, so from now on the store gets every sweep."""
        emit(Note(f"A worker's rows are lost. Going back to sweep {len(self._saved.history):,}."))
        self._session.locations.trusted = False
        self._arrangement.forget()
        self._discard(self._state)
        self._await_removal()
        self._state = self._saved

    def _discard(self, state: State) -> None:
        """An old p is deleted during the next sweep, so that the workers do not stand idle."""
        workspace_of(self._session).forget(state.generation)
        if not self._writer.holds(state):
            self._await_removal()
            self._removal = self._remover.submit(state.generation.location.remove)

    def _await_removal(self) -> None:
        removal = self._removal
        self._removal = None
        if removal:
            removal.result()


def _history_row(
    number: int, phase: str, log_likelihood: float, panels: int, seconds: float, sums: Sums
) -> Sweep:
    return Sweep(
        sweep=number,
        phase=phase,
        log_likelihood=log_likelihood,
        largest_change=sums.largest_change,
        imbalance=rounded(sums.totals[IMBALANCE]) / (rounded(sums.totals[MASS]) or 1),
        entries=sum(sums.entries.values()),
        panels=panels,
        seconds=seconds,
        read_seconds=sums.costs.get("read_seconds", 0.0),
        compute_seconds=sums.costs.get("compute_seconds", 0.0),
        write_seconds=sums.costs.get("write_seconds", 0.0),
        bytes_read=int(sums.costs.get("bytes_read", 0)),
        bytes_written=int(sums.costs.get("bytes_written", 0)),
        bytes_received=int(sums.costs.get("bytes_received", 0)),
    )
