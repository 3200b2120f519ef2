"""The driver's loop: sweep, check the stopping rules, checkpoint, and at the end smooth and score."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace

from lcn_dist.errors import LcnError
from lcn_dist.fitting.checkpoints import Ledger, State, make_durable, write_final
from lcn_dist.fitting.interrupts import StopRequest
from lcn_dist.fitting.order.arrangement import Arrangement
from lcn_dist.fitting.results import finish
from lcn_dist.fitting.settings import Stopping
from lcn_dist.fitting.start.restarts import restart_channels
from lcn_dist.fitting.sweep import updates
from lcn_dist.fitting.sweep.homes import RowsLost
from lcn_dist.fitting.sweep.session import Session, workspace_of
from lcn_dist.fitting.sweep.sums import Sums, rounded
from lcn_dist.fitting.sweep.tiling import visit_all
from lcn_dist.kernels.arrays import IMBALANCE, MASS
from lcn_dist.progress import Note, Sweep, Swept, emit
from lcn_dist.runtime.base import Cancelled, Runtime
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.location import Location
from lcn_dist.storage.run import GENERATIONS

CHECKPOINT_SECONDS = 5.0
_SPACING = 30
"""A store that is slow to commit gets this many times as long between checkpoints, up to five minutes."""
_PARTING_SECONDS = 10.0
"""How long a stop waits to save the last sweeps. The workers may have been told to stop as well."""

Callback = Callable[[Sweep], object]


@dataclass(frozen=True)
class Control:
    """Where a fit runs, and who may watch or stop it."""

    runtime: Runtime
    stop: StopRequest
    callback: Callback | None = None
    unseen_remedy: str = ""


def new_generation(run: Location, session: Session, phase: str, sweep: int) -> Generation:
    shape = updates.shape_of(session.settings, session.training, phase)
    location = run / f"{GENERATIONS}/{phase}-{sweep}-{session.token}"
    return Generation(location, shape, session.settings.method.ceiling)


def _record(number: int, phase: str, log_likelihood: float, panels: int, seconds: float, sums: Sums) -> Sweep:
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


class Driver:
    def __init__(self, session: Session, ledger: Ledger, state: State, control: Control) -> None:
        self._session, self._runtime, self._ledger, self._state = session, control.runtime, ledger, state
        self._stop, self._callback = control.stop, control.callback
        self._stopping = Stopping(**ledger.run.pointer.stopping)
        self._may_restart = not ledger.run.pointer.digests["init"]  # A user's channels keep their meaning.
        self._checkpointed, self._interval = time.monotonic(), CHECKPOINT_SECONDS
        # The first sweep may be long, and saving it afterwards would write all of p a second time.
        self._sweep_seconds = state.history[-1].seconds if state.history else math.inf
        self._remover = ThreadPoolExecutor(1, "lcn-remove")
        self._removal: Future[None] | None = None
        self._saved, self._told = state, 0
        session.homes.trusted = True
        self._order = Arrangement(ledger.run, session, self._runtime)

    def run(self) -> str | None:
        """The rule that ended the fit, or None if it was stopped early. Either way p is saved, and a run of
        one level that was not stopped is finished."""
        try:
            while True:
                with suppress(RowsLost):
                    return self._run()
                self._go_back()
        except (Cancelled, KeyboardInterrupt) as cause:
            self._stop.signalled |= isinstance(cause, KeyboardInterrupt)
            self._part()
            return None
        finally:
            self._remover.shutdown()
            self._order.close()

    def _go_back(self) -> None:
        """Workers that have lost rows once may do so again, so from now on the store gets every sweep."""
        emit(Note(f"A worker's rows are lost. Going back to sweep {len(self._saved.history):,}."))
        self._session.homes.trusted = False
        self._order.forget()
        self._discard(self._state)
        self._await_removal()
        self._state = self._saved

    def _run(self) -> str:
        settings = self._session.settings
        while not (reason := self._stopping.reason(settings, self._state.fitted)):
            self._sweep("fit", self._stopping.max_iter)
        if self._ledger.run.pointer.final:
            self._ledger.commit(stop_reason=reason)
            return reason
        self._checkpoint()
        while self._state.smoothed < settings.smoothing_sweeps:
            self._sweep("smooth", len(self._state.fitted) + settings.smoothing_sweeps)
        if settings.levels == 1:
            self._finish(reason)
        else:
            self._checkpoint()
        return reason

    def _sweep(self, phase: str, last: int) -> None:
        if self._stop():
            raise Cancelled
        session, arranged = self._order.for_sweep(self._state.generation)
        old, began = self._state, time.monotonic()
        number = len(old.history) + 1
        durable = began + self._sweep_seconds - self._checkpointed >= self._interval
        durable |= number == session.settings.lean_sweeps
        place = new_generation(self._order.root, session, phase, number)
        target = updates.Target(place, durable and session is self._session)
        make, candidates = updates.updater(session.settings, number, phase, target)
        stage = f"Sweep {number:,}" if self._sweep_seconds > 5 * CHECKPOINT_SECONDS else ""
        source = arranged
        if phase == "fit" and self._may_restart and session.settings.restarts(number):
            place = new_generation(self._order.root, session, "restart", number)
            source = restart_channels(session, self._runtime, source, place, number)
        sums, panels = visit_all(session, self._runtime, source, make, candidates, stage)
        if source is not arranged:
            self._discard(State(source, old.history))

        scale, sizes, log_likelihood = updates.conclude(session.settings, target.generation.shape, sums)
        entries = tuple(sums.entries[block] for block in range(session.training.blocks))
        generation = replace(target.generation, entries=entries)
        workspace_of(session).write_columns(generation, scale, sizes, target.durable)
        self._sweep_seconds = time.monotonic() - began
        sweep = _record(number, phase, log_likelihood, panels, self._sweep_seconds, sums)
        self._state = State(generation, [*old.history, sweep], durable)
        self._discard(old)
        if durable or time.monotonic() - self._checkpointed >= 1.5 * self._interval:
            self._checkpoint()
        self._stop.progressed = True
        if number <= self._told:
            return
        self._told = number
        emit(Swept(sweep, last))
        if self._callback:
            self._callback(sweep)

    def _discard(self, state: State) -> None:
        workspace_of(self._session).forget(state.generation)
        if not self._ledger.holds(state):
            self._await_removal()
            self._removal = self._remover.submit(state.generation.location.remove)

    def _await_removal(self) -> None:
        """An old p is deleted during the next sweep, so that the workers do not stand idle."""
        removal, self._removal = self._removal, None
        if removal:
            removal.result()

    def _checkpoint(self) -> None:
        self._await_removal()
        if not self._ledger.holds(self._state):
            began = time.monotonic()
            self._order.put_back(self._state)
            make_durable(self._session, self._runtime, self._state)
            lean = len(self._state.fitted) == self._session.settings.lean_sweeps and not self._state.smoothed
            changes = {"lean": self._ledger.path_of(self._state)} if lean else {}
            self._ledger.checkpoint(self._state, **changes)
            self._saved = self._state
            spaced = min(_SPACING * (time.monotonic() - began), 60 * CHECKPOINT_SECONDS)
            self._interval = max(spaced, CHECKPOINT_SECONDS)
        self._checkpointed = time.monotonic()

    def _finish(self, reason: str) -> None:
        session, state, ledger = self._session, self._state, self._ledger
        self._await_removal()
        self._order.put_back(state)
        self._order.forget()
        if session.settings.method.rescales:
            place = new_generation(ledger.run.location, session, "final", len(state.history)).location
            final = write_final(
                session, self._runtime, state.generation, replace(state.generation, location=place)
            )
            state = State(final, state.history)
            ledger.describe(state)
        finish(session, self._runtime, ledger, state, reason)

    def _part(self) -> None:
        deadline = time.monotonic() + _PARTING_SECONDS
        self._runtime.should_stop = lambda: time.monotonic() > deadline
        with suppress(Cancelled, LcnError):  # The checkpoint before will do.
            self._checkpoint()
        if not self._ledger.run.pointer.final:
            self._ledger.commit(stop_reason=self._stop.reason)
