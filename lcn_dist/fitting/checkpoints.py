"""Committing generations, and finding the newest sound one again."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lcn_dist.core.parameters import rescaled
from lcn_dist.errors import DamagedStoreError, warn
from lcn_dist.fitting.settings import Settings, Stopping
from lcn_dist.fitting.sweep.session import Session, taking_turn, workspace_of
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.progress import Sweep
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.history import read_history, write_history
from lcn_dist.storage.lease import Lease
from lcn_dist.storage.run import RunStore


@dataclass
class State:
    """p after the sweeps of `history`. It is `durable` once its blocks are synced to the store."""

    generation: Generation
    history: list[Sweep]
    durable: bool = True

    @classmethod
    def open(cls, run: RunStore, path: str) -> "State":
        generation, attributes = Generation.open(run.location / path)
        return cls(generation, read_history(generation.location, attributes))

    @property
    def fitted(self) -> list[Sweep]:
        """The history without the smoothing and the further levels."""
        count = len(self.history)
        while count and self.history[count - 1].phase != "fit":
            count -= 1
        return self.history[:count]

    @property
    def smoothed(self) -> int:
        return sum(sweep.phase == "smooth" for sweep in self.history[len(self.fitted) :])


def phase_of(path: str) -> str:
    """Generations are named `phase-sweep-session`."""
    return path.rpartition("/")[2].partition("-")[0]


def fitted_checkpoints(run: RunStore) -> list[str]:
    """Those from before any smoothing, with the newest first."""
    return [path for path in run.pointer.checkpoints if phase_of(path) == "fit"]


def last_fitted(run: RunStore) -> State:
    return State.open(run, fitted_checkpoints(run)[0])


class Ledger:
    """The driver's hold on its run: every change of the pointer goes through here."""

    def __init__(self, run: RunStore, lease: Lease) -> None:
        self.run, self._lease = run, lease

    def path_of(self, state: State) -> str:
        return state.generation.location.url.removeprefix(self.run.location.url + "/")

    def holds(self, state: State) -> bool:
        return self.path_of(state) in self.run.pointer.generations

    def commit(self, **changes: Any) -> None:
        run = RunStore(self.run.location, replace(self.run.pointer, **changes))
        self._lease.require_current()
        run.commit()
        self.run = run
        run.collect_garbage(self._lease.require_current)

    def describe(self, state: State) -> None:
        state.generation.commit(write_history(state.generation.location, state.history))

    def checkpoint(self, state: State, **changes: Any) -> None:
        """The previous checkpoint of each phase stays, to fall back on."""
        self.describe(state)
        path, older = self.path_of(state), self.run.pointer.checkpoints
        same = [other for other in older if phase_of(other) == phase_of(path)]
        self.commit(checkpoints=[path, *(other for other in older if other not in same[1:])], **changes)

    def recover(
        self, runtime: Runtime, settings: Settings, stopping: Stopping, *, check_final: bool
    ) -> tuple[State, dict[str, Any]]:
        """The state to go on from, and the changes to the pointer that drop everything after it.

        The blocks of a finished model are read only with `check_final`, since no sweep will need them.
        """
        pointer, damage = self.run.pointer, []
        paths = list(dict.fromkeys(filter(None, [pointer.final, *pointer.checkpoints])))
        for index, path in enumerate(paths):
            try:
                state = State.open(self.run, path)
                finished = phase_of(path) == "walk" or stopping.reason(settings, state.fitted) is not None
                if phase_of(path) != "fit" and not finished:
                    continue
                if check_final or not (finished and path == pointer.final):
                    require_sound(state.generation, runtime)
                if check_final and path == pointer.final:
                    for alone in filter(None, (level["alone"] for level in pointer.levels)):
                        require_sound(State.open(self.run, alone).generation, runtime)
            except DamagedStoreError as error:
                damage.append(error.args[0].partition(". ")[0].rstrip("."))
                continue
            if damage:
                warn(f"{damage[0]}. Going back to the checkpoint of sweep {len(state.history):,}.")
            changes: dict[str, Any] = {"checkpoints": [p for p in paths[index:] if p in pointer.checkpoints]}
            if not (finished and path == pointer.final):
                changes |= {"final": None, "stop_reason": None, "results": {}, "warnings": [], "levels": []}
            return state, changes
        raise DamagedStoreError(
            f"{damage[0]}, and no earlier checkpoint is sound. Restore it, or fit with --overwrite."
        )


def require_sound(generation: Generation, runtime: Runtime) -> None:
    shares = balanced_ranges(generation.entries, runtime.slots)
    runtime.map(partial(_read_through, generation), shares, "Checking the checkpoint")


def _read_through(generation: Generation, blocks: range) -> None:
    generation.read_columns()
    in_parallel(lambda _, block: len(generation.read_block(block)), blocks, 1)


def make_durable(session: Session, runtime: Runtime, state: State) -> None:
    if not state.durable:
        scale, sizes = workspace_of(session).read_columns(state.generation)
        _copy(session, runtime, state.generation, state.generation, "Saving a checkpoint")
        state.generation.write_columns(scale, sizes, sync=True)
        session.homes.note_stored(state.generation.location)
        state.durable = True


def write_final(session: Session, runtime: Runtime, source: Generation, target: Generation) -> Generation:
    """A copy with the scales applied, so that plain Zarr reads the true p."""
    _, sizes = workspace_of(session).read_columns(source)
    _copy(session, runtime, source, target, "Saving the model")
    target.write_columns(np.ones(len(sizes)), sizes, sync=True)
    return target


def _copy(session: Session, runtime: Runtime, source: Generation, target: Generation, stage: str) -> None:
    addresses = runtime.addresses()
    shares = session.plan.shares(len(addresses))
    with runtime.planned(session.plan.peak_bytes, source.shape.blocks):
        runtime.reduce(
            partial(_copy_blocks, session, source, target), shares, max, stage, addresses[: len(shares)]
        )


def _copy_blocks(session: Session, source: Generation, target: Generation, blocks: range) -> int:
    with taking_turn(session) as workspace:
        workspace.drop_buffer()
        scale, _ = workspace.read_columns(source)

        def copy(_: int, block: int) -> int:
            values = workspace.read_block(source, block, Sums())
            if target != source:
                values = rescaled(source, block, values, scale)
            written = target.write_block(block, values, sync=True)
            workspace.holdings.note_stored(target.location, block)
            return written

        return sum(in_parallel(copy, blocks, session.plan.threads))
