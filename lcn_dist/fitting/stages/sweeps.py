"""The stages that sweep: fitting a level until a rule stops it, and then smoothing it."""

from dataclasses import dataclass
from typing import Any

from lcn_dist.errors import DamagedStoreError, warn
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.driver import SweepLoop
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.generations import new_generation, require_sound
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.needs import Forecast, Needs
from lcn_dist.fitting.stages.base import Outcome, Stage, cause_of, without_damage
from lcn_dist.fitting.stages.start import part_rows
from lcn_dist.fitting.start.initial import write_start
from lcn_dist.fitting.start.updated import UpdatedRows
from lcn_dist.fitting.start.warm import EarlierRun
from lcn_dist.progress import Event, Sweep, Swept
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.manifest import SMOOTHING, SWEEPS, StageRecord


@dataclass(frozen=True)
class Sweeps(Stage):
    level: LevelFit

    @property
    def name(self) -> str:
        return self.level.stage_name(SWEEPS)

    @property
    def title(self) -> str:
        return f"Fitting {self.level.subject}"

    @property
    def session_of(self) -> LevelFit:
        return self.level

    @property
    def is_part_of_the_model(self) -> bool:
        """Communities are read from the p before smoothing, and more sweeps would go on from it."""
        return self.level.is_main

    def needs(self, forecast: Forecast) -> Needs:
        return forecast.of_sweeps(self.level, smoothing=False)

    def run(self, fit: Fit) -> Outcome:
        level = self.level
        arrangement = fit.open(level)
        fit.writer.amend_record(outputs={"panels": arrangement.session.plan.panels})

        state, sweep_seconds = self._first_state(fit)
        rules = level.rules(fit.manifest)
        schedule = arrangement.session.settings.schedule

        def progress(state: State) -> Event:
            expected = rules.expected_sweeps(schedule, state.fitted)
            last = state.history[-1]
            return Swept(last.sweep, expected, last.seconds, shown=last if level.is_main else None)

        loop = SweepLoop(arrangement, fit.writer, fit.control, "fit", state, sweep_seconds)
        loop.run(lambda state: bool(rules.reason(schedule, state.fitted)), progress, fit.callback_of(level))
        return Outcome()

    def _first_state(self, fit: Fit) -> tuple[State, float | None]:
        """The p to go on from, and the seconds of the sweep that made it."""
        if fit.writer.record.checkpoints:
            state = State.newest(fit.run, self.name)
            return state, _last_seconds(state.history)

        if isinstance(self.level.start, LevelFit):
            earlier = self.level.start.unsmoothed(fit.run)
            return State(earlier.generation, []), _last_seconds(earlier.history)

        session = fit.open(self.level).session
        target = new_generation(fit.run.location, session, "fit", 0)
        state = State(write_start(session, fit.runtime, target, self._first_rows(fit)), [])
        fit.writer.checkpoint(state)
        return state, None

    def _first_rows(self, fit: Fit) -> Any:
        """What `write_start` takes, which is None for random rows."""
        if self.level.start == "search" and fit.options.method.sparse:
            return part_rows(fit, self.level)
        if self.level.start == "update":
            return UpdatedRows.of(fit.warm_start, part_rows(fit, self.level))
        if self.level.start != "init":
            return None
        if isinstance(fit.init, EarlierRun):
            return fit.warm_start
        return fit.init

    def repaired(self, fit: Fit) -> StageRecord:
        # The user's `init` is not stored, so the main fit cannot be started again.
        return without_damage(fit, fit.manifest.record(self.name), can_begin_again=not self.level.is_main)

    def is_done(self, fit: Fit) -> bool:
        if not fit.manifest.record(self.name).checkpoints:
            return False
        return self.level.stop_reason(fit.manifest, self.level.unsmoothed(fit.run)) is not None


@dataclass(frozen=True)
class Smoothing(Stage):
    """Widens the rows with faint entries, without which most missing links would tie."""

    level: LevelFit

    @property
    def name(self) -> str:
        return self.level.stage_name(SMOOTHING)

    @property
    def title(self) -> str:
        return f"Smoothing {self.level.subject}"

    @property
    def session_of(self) -> LevelFit:
        return self.level

    def needs(self, forecast: Forecast) -> Needs:
        return forecast.of_sweeps(self.level, smoothing=True)

    def run(self, fit: Fit) -> Outcome:
        arrangement = fit.open(self.level)
        total = arrangement.session.settings.schedule.smoothings
        state = self.level.result(fit.run)

        seconds = _last_seconds(state.history)
        loop = SweepLoop(
            arrangement, fit.writer, fit.control, "smooth", state, seconds, self._has_members(fit)
        )
        loop.run(
            lambda state: state.smoothed >= total,
            lambda state: Swept(state.smoothed, total, state.history[-1].seconds),
            fit.callback_of(self.level),
        )
        return Outcome()

    def _has_members(self, fit: Fit) -> bool:
        """Whether its only sweep starts from the p that the model's communities are read from."""
        schedule = self.level.settings(fit.manifest).schedule
        is_the_model = self.level.is_main and fit.options.level_count == 1 and fit.run.labels is None
        return is_the_model and schedule.smoothings == 1 and schedule.phases[-1].lean

    def repaired(self, fit: Fit) -> StageRecord:
        record = fit.manifest.record(self.name)
        try:
            if path := record.paths.get("connections"):
                require_sound(Generation.open(fit.run.location / path)[0], fit.runtime)
        except DamagedStoreError as error:
            warn(f"{cause_of(error)}. Its stage begins again.")
            return StageRecord(seconds=record.seconds)
        return without_damage(fit, record)

    def is_done(self, fit: Fit) -> bool:
        if not fit.manifest.record(self.name).checkpoints:
            return False
        total = self.level.settings(fit.manifest).schedule.smoothings
        return State.newest(fit.run, self.name).smoothed >= total


def _last_seconds(history: list[Sweep]) -> float | None:
    return history[-1].seconds if history else None
