"""A level's fit as a stage of the run, with checkpoints of its own inside the run's one pointer."""

import uuid
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from lcn_dist.core.training_graph import Draw
from lcn_dist.errors import DamagedStoreError
from lcn_dist.fitting.checkpoints import Ledger, State, fitted_checkpoints, last_fitted, require_sound
from lcn_dist.fitting.driver import Control, Driver, new_generation
from lcn_dist.fitting.levels.design import Design
from lcn_dist.fitting.levels.replies import fit_replies
from lcn_dist.fitting.levels.walk import fit_walk
from lcn_dist.fitting.sessions import open_session
from lcn_dist.fitting.settings import Settings, Stopping
from lcn_dist.fitting.start.initial import write_start
from lcn_dist.fitting.start.parts import start_from_parts
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.progress import Event, Sweep, Swept, filtering
from lcn_dist.runtime.base import Cancelled
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.run import RunStore

_TRIAL_SWEEPS, _FINAL_SWEEPS = 11, 20
"""Of a seeded level. The levels share few errors, so their mean is good before each has converged."""
_OWN_FIELDS = ("settings", "panels", "checkpoints")


class _StageLedger(Ledger):
    def __init__(self, main: Ledger, name: str, run: RunStore) -> None:
        self.run, self._main, self._name = run, main, name

    def commit(self, **changes: Any) -> None:
        self.run = RunStore(self.run.location, replace(self.run.pointer, **changes))
        own = {field: getattr(self.run.pointer, field) for field in _OWN_FIELDS}
        self._main.commit(stages=self._main.run.pointer.stages | {self._name: own})


class Stages:
    """Fits levels one after another, or finds them done."""

    def __init__(self, ledger: Ledger, graph: GraphStore, control: Control, history: list[Sweep]) -> None:
        self._ledger, self._graph, self._control = ledger, graph, control
        self._settings = Settings.from_stored(ledger.run.pointer.settings)
        self.history = list(history)
        """The run's sweeps, and then those of the stages so far."""

    def trial(self, design: Design, withheld: Draw) -> RunStore:
        """The level without the withheld edges."""
        stopping = Stopping(_TRIAL_SWEEPS, 0, 0)
        if design.kind == "communities":
            stopping = Stopping.default(self._settings.method)
        return self._fit(f"{design.name}-trial", design, stopping, withheld)

    def final(self, design: Design, trial: RunStore) -> RunStore:
        """The level with every edge. A seeded one goes on from where its trial was before smoothing."""
        return self._fit(
            design.name, design, Stopping(_FINAL_SWEEPS, 0, 0), None, None if design.steps else trial
        )

    def _fit(
        self,
        name: str,
        design: Design,
        stopping: Stopping,
        withheld: Draw | None,
        begun: RunStore | None = None,
    ) -> RunStore:
        main, runtime = self._ledger.run, self._control.runtime
        fresh = replace(
            main.pointer,
            settings=design.settings(self._settings).to_stored(),
            stopping=asdict(stopping),
            digests=main.pointer.digests | {"init": None},
            checkpoints=fitted_checkpoints(begun)[:1] if begun else [],
            lean=None,
        )
        for pointer in (replace(fresh, **main.pointer.stages.get(name, {})), fresh):
            ledger, state = _StageLedger(self._ledger, name, RunStore(main.location, pointer)), None
            with suppress(DamagedStoreError):  # Nothing is lost by fitting it again.
                state = self._recovered(ledger, stopping) if pointer.checkpoints else None
                break
        start = None
        if state is None and design.kind == "communities":
            ledger.run, start = start_from_parts(
                ledger.run, self._graph, runtime, uuid.uuid4().hex[:12], withheld
            )
        with open_session(
            ledger.run, self._graph, runtime, withheld=withheld, sums=not design.steps
        ) as session:
            ledger.run = RunStore(main.location, replace(ledger.run.pointer, panels=session.plan.panels))
            if state is None:
                if design.kind == "replies":
                    generation = fit_replies(session, runtime, main.location)
                elif design.steps:
                    generation = fit_walk(session, runtime, main.location, design)
                else:
                    generation = write_start(
                        session, runtime, new_generation(main.location, session, "fit", 0), start
                    )
                del start
                ledger.checkpoint(state := State(generation, []))
            if not design.steps:
                self._sweep(session, ledger, state, _TRIAL_SWEEPS if begun else 0)
        return ledger.run

    def _recovered(self, ledger: Ledger, stopping: Stopping) -> State:
        settings = Settings.from_stored(ledger.run.pointer.settings)
        state, changes = ledger.recover(self._control.runtime, settings, stopping, check_final=True)
        ledger.commit(**changes)
        if state.smoothed:  # Later stages and the model read the p from before the smoothing.
            require_sound(last_fitted(ledger.run).generation, self._control.runtime)
        return state

    def _sweep(self, session: Session, ledger: Ledger, state: State, inherited: int) -> None:
        def renumbered(sweep: Sweep) -> Sweep:
            return replace(sweep, sweep=len(self.history) + sweep.sweep - inherited, phase="level")

        def relabelled(event: Event) -> Event:
            return (
                Swept(renumbered(event.sweep), len(self.history) + event.last - inherited)
                if isinstance(event, Swept)
                else event
            )

        callback = self._control.callback
        control = replace(self._control, callback=callback and (lambda sweep: callback(renumbered(sweep))))
        with filtering(relabelled):
            if not Driver(session, ledger, state, control).run():
                raise Cancelled
        self.history += [renumbered(sweep) for sweep in newest(ledger.run).history[inherited:]]


def newest(run: RunStore) -> State:
    return State.open(run, run.pointer.checkpoints[0])
