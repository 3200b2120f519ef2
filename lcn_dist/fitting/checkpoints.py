"""A p with its history, and the writer through which a driver changes its run."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from lcn_dist.errors import recording_warnings
from lcn_dist.progress import Sweep
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.group import write_group
from lcn_dist.storage.history import read_history, write_history
from lcn_dist.storage.lease import Lease
from lcn_dist.storage.manifest import SWEEPS, StageRecord
from lcn_dist.storage.run import GENERATIONS, INPUTS, RunStore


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

    @classmethod
    def newest(cls, run: RunStore, stage: str) -> "State":
        return cls.open(run, run.manifest.record(stage).checkpoints[0])

    @property
    def fitted(self) -> list[Sweep]:
        """The history without the smoothing, the trials and the further levels."""
        return [sweep for sweep in self.history if sweep.phase == "fit"]

    @property
    def smoothed(self) -> int:
        return sum(sweep.phase == "smooth" for sweep in self.history)

    def describe(self) -> None:
        """Write what makes the generation readable by itself."""
        self.generation.commit(write_history(self.generation.location, self.history))


def last_fitted(run: RunStore) -> State:
    """The level of communities before any smoothing."""
    return State.newest(run, SWEEPS)


class CheckpointWriter:
    """The driver's hold on its run: every change of the manifest goes through here.

    A new run's manifest stays in memory until it names a checkpoint. So every run that can be opened has a p,
    and an `--overwrite` whose input is refused leaves the old run whole.
    """

    def __init__(self, run: RunStore, lease: Lease, warnings: list[str]) -> None:
        """`warnings` is a list that gains those which come from outside any stage."""
        self.run = run
        self._lease = lease
        self._warnings = warnings
        self._stage: str | None = None
        self._stage_warnings: list[str] = []
        self._timed_until = time.monotonic()

    @property
    def is_published(self) -> bool:
        return bool(self.run.manifest.checkpoints)

    def holds(self, state: State) -> bool:
        return self.run.path_of(state.generation.location) in self.run.manifest.folders

    @contextmanager
    def running(self, stage: str) -> Iterator[None]:
        """Within, checkpoints, seconds and warnings go to this stage's record."""
        self._stage = stage
        self._timed_until = time.monotonic()
        try:
            with recording_warnings() as self._stage_warnings:
                yield
        finally:
            self._stage = None

    @property
    def record(self) -> StageRecord:
        """Of the running stage."""
        return self.run.manifest.record(self._stage or "")

    def amend(self, **changes: Any) -> None:
        """Change the manifest in memory, for the next commit."""
        self.run = RunStore(self.run.location, replace(self.run.manifest, **changes))

    def amend_record(self, **changes: Any) -> None:
        self.amend(stages=self.run.manifest.stages | {self._stage or "": replace(self.record, **changes)})

    def checkpoint(self, state: State, **paths: str) -> None:
        """The checkpoint before stays, to fall back on."""
        state.describe()
        if not self.is_published:
            for folder in (INPUTS, GENERATIONS):
                write_group(self.run.location / folder)

        checkpoints = [self.run.path_of(state.generation.location), *self.record.checkpoints[:1]]
        self.amend_record(checkpoints=checkpoints, paths=self.record.paths | paths)
        self.commit()

    def commit(self, **changes: Any) -> None:
        self.amend(warnings=_merged(self.run.manifest.warnings, self._warnings), **changes)
        if self._stage:
            self._bring_record_up_to_date()

        if self.is_published:
            self._lease.require_current()
            self.run.commit()
            self.run.collect_garbage(self._lease.require_current)

    def commit_if_changed(self) -> None:
        """For a finished run. One that is left alone can still be read by the version that wrote it."""
        stored = RunStore.open(self.run.location).manifest
        now = self.run.manifest
        if (now.graph, now.stopping, now.stop_reason) != (stored.graph, stored.stopping, stored.stop_reason):
            self.commit()
        else:
            self.run.collect_garbage(self._lease.require_current)

    def _bring_record_up_to_date(self) -> None:
        now = time.monotonic()
        seconds = (self.record.seconds or 0.0) + now - self._timed_until
        self._timed_until = now
        self.amend_record(seconds=seconds, warnings=_merged(self.record.warnings, self._stage_warnings))


def _merged(old: list[str], new: list[str]) -> list[str]:
    return list(dict.fromkeys([*old, *new]))
