"""A fit under way: what its stages are given, and what they share while one driver lasts."""

import math
import uuid
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any

from lcn_dist.core.timeline import Timeline
from lcn_dist.core.training_graph import Draw, TrainingGraph
from lcn_dist.errors import warn
from lcn_dist.fitting.checkpoints import CheckpointWriter, State
from lcn_dist.fitting.control import Callback, Control
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.opening import open_level, training_graph
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.order.arrangement import Arrangement, OrderedLinks
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.start.warm import EarlierRun
from lcn_dist.fitting.start.warm_rows import WarmStart
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.withheld import withheld_draw
from lcn_dist.progress import Sweep
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.manifest import SMOOTHING, SWEEPS, Manifest
from lcn_dist.storage.run import INPUTS, RunStore
from lcn_dist.units import format_bytes


class Fit:
    def __init__(
        self,
        writer: CheckpointWriter,
        graph: GraphStore,
        control: Control,
        further_fits: Sequence[LevelFit],
        init: Any = None,
        panels: int | None = None,
    ) -> None:
        """`further_fits` are the trials and the other levels, in order.

        `init` and `panels` are the user's, and are given only to a new run.
        """
        self.writer = writer
        self.graph = graph
        self.control = control
        self.runtime = control.runtime
        self.further_fits = further_fits
        self.init = init
        self.asked_panels = panels

        self.options = Options.from_stored(self.manifest.options)
        self.main = LevelFit.main_of(self.manifest)
        self.token = uuid.uuid4().hex[:12]
        """It is in the name of every folder that this driver writes, so no two drivers share one."""

        self._ordered_links = OrderedLinks(self.run.inputs, self.token, self.runtime)
        self._open: tuple[LevelFit, Arrangement] | None = None
        self._closing = ExitStack()

    @property
    def run(self) -> RunStore:
        return self.writer.run

    @property
    def manifest(self) -> Manifest:
        return self.writer.run.manifest

    @property
    def knows_its_channels(self) -> bool:
        return Findings.of_run(self.manifest) is not None

    @property
    def withheld(self) -> Draw:
        manifest = self.manifest
        share, since = manifest.withheld_share or 0, math.inf
        if manifest.timeline and share:
            since, share = Timeline(tuple(manifest.timeline)).latest(share)
        return withheld_draw(share, self.options.seed, manifest.drawn_node_share)._replace(since=since)

    @cached_property
    def warm_start(self) -> WarmStart:
        """For a run whose `init` is an earlier one."""
        assert isinstance(self.init, EarlierRun)
        return self.init.matched(self.run, self.training(self.main), self.runtime)

    def new_folder(self, name: str) -> Location:
        """For a stage's own arrays. The next commit deletes it, unless that stage's outcome names it."""
        return self.run.location / f"{INPUTS}/{name}-{self.token}"

    def training(self, level: LevelFit) -> TrainingGraph:
        """The graph as a level's fit sees it."""
        training = training_graph(self.run, self.graph)
        if not level.is_trial:
            return training
        return replace(training, withheld=self.withheld)

    # Sessions

    def open(self, level: LevelFit) -> Arrangement:
        """The level's session. It stays open for the next stage, which then finds its rows in the caches."""
        if self._open and self._open[0] == level:
            return self._open[1]
        self.close_session()

        recorded = self.manifest.record(level.stage_name(SWEEPS)).outputs.get("panels")
        session = self._closing.enter_context(
            open_level(
                self.run,
                self.training(level),
                level.settings(self.manifest),
                self.runtime,
                required_panels=self.asked_panels if level.is_main else None,
                preferred_panels=recorded or self.manifest.panels,
            )
        )
        if recorded and session.plan.panels != recorded:
            self._note_new_panels(level, recorded, session.plan.panels)

        # The sweep loop can go back to a checkpoint, so workers may keep new rows to themselves.
        session.locations.trusted = self.runtime.workers_reach_each_other
        arrangement = Arrangement(self.run.location, session, self._ordered_links, self.runtime)
        self._closing.callback(arrangement.close)
        self._open = level, arrangement
        return arrangement

    def _note_new_panels(self, level: LevelFit, before: int, now: int) -> None:
        name = level.stage_name(SWEEPS)
        record = replace(self.manifest.record(name), outputs={"panels": now})
        self.writer.amend(stages=self.manifest.stages | {name: record})
        warn(
            f"With {format_bytes(self.runtime.memory_limit)} of memory the run was planned again, with "
            f"{now} panels in place of {before}. Its result will differ slightly from an unbroken run's."
        )

    def open_unswept(self, settings: Settings, training: TrainingGraph) -> AbstractContextManager[Session]:
        """A session on a p that is written or scored, but never updated, and so needs no column sums."""
        panels = self.manifest.panels
        return open_level(self.run, training, settings, self.runtime, preferred_panels=panels, sums=False)

    def close_session(self, unless_of: LevelFit | None = None) -> None:
        if self._open and self._open[0] == unless_of:
            return
        self._open = None
        self._closing.close()

    def end_sweeping(self) -> None:
        """Free the disk of the ordered edges and rows, once no stage will sweep again."""
        if self._open:
            self._open[1].forget()
        self._ordered_links.remove()

    def close(self) -> None:
        try:
            self.close_session()
        finally:
            self._ordered_links.remove()

    # The history, in which the sweeps of all other fits follow those of the main one

    def history(self) -> list[Sweep]:
        history = self.main.result(self.run).history
        for sweeps in self._further_sweeps().values():
            history += [_as_further(sweep, len(history)) for sweep in sweeps]
        return history

    def callback_of(self, level: LevelFit) -> Callback:
        """The user's callback, given each of a level's sweeps as the history will have it."""
        callback = self.control.callback
        if callback is None:
            return lambda _: None
        if level.is_main:
            return callback

        own = self._further_sweeps().get(level.name, [])
        before = len(self.history()) - len(own)
        return lambda sweep: callback(_as_further(sweep, before))

    def _further_sweeps(self) -> dict[str, list[Sweep]]:
        """By the name of the fit. The history of its smoothing includes that of its sweeps."""
        histories = {}
        for level in self.further_fits:
            for stage in (SWEEPS, SMOOTHING):
                if self.manifest.record(level.stage_name(stage)).checkpoints:
                    histories[level.name] = State.newest(self.run, level.stage_name(stage)).history
        return histories


def _as_further(sweep: Sweep, sweeps_before: int) -> Sweep:
    return replace(sweep, sweep=sweeps_before + sweep.sweep, phase="level")
