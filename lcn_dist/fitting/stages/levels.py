"""The stages that make one p of several levels: weighing them on withheld edges, and joining them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from lcn_dist.core.parameters import Parameters
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.generations import new_generation
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.levels.design import joined_settings
from lcn_dist.fitting.levels.joining import joined_rows
from lcn_dist.fitting.levels.sample import draw_sample, sample_bytes
from lcn_dist.fitting.levels.weights import Weights, fit_weights
from lcn_dist.fitting.needs import Forecast, Needs
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.stages.base import Outcome, Stage, without_damage
from lcn_dist.fitting.start.initial import write_start
from lcn_dist.storage.manifest import Manifest, StageRecord
from lcn_dist.storage.run import RunStore


def _parameters(run: RunStore, levels: tuple[LevelFit, ...]) -> list[Parameters]:
    return [Parameters(level.result(run).generation, False) for level in levels]


@dataclass(frozen=True)
class Weigh(Stage):
    """Finds how much each level counts, by how well its trial predicts the withheld edges."""

    trials: tuple[LevelFit, ...]

    name = "weigh"
    title = "Weighing the levels"

    def needs(self, forecast: Forecast) -> Needs:
        levels = [forecast.settings(trial) for trial in self.trials]
        driver, worker = sample_bytes(levels, forecast.rows, forecast.withheld_edges)
        return Needs(driver, min(worker, forecast.runtime.budget))  # Pairs are scored in batches that fit.

    def run(self, fit: Fit) -> Outcome:
        training = fit.training(self.trials[0])
        sample = draw_sample(training, _parameters(fit.run, self.trials), fit.options.seed, fit.runtime)
        return Outcome(fit_weights(sample, len(fit.graph.sides)).to_stored())


@dataclass(frozen=True)
class Join(Stage):
    """Puts the levels' weighted columns side by side, with those of the communities first."""

    levels: tuple[LevelFit, ...]

    @property
    def is_trial(self) -> bool:
        return self.levels[0].is_trial

    @property
    def name(self) -> str:
        return "join-trials" if self.is_trial else "join"

    @property
    def title(self) -> str:
        return "Joining the trials" if self.is_trial else "Joining the levels"

    def needs(self, forecast: Forecast) -> Needs:
        return forecast.of_joining(self.settings_in(forecast))

    def settings_in(self, forecast: Forecast) -> Settings:
        return joined_settings([forecast.settings(level) for level in self.levels])

    def settings(self, manifest: Manifest) -> Settings:
        return joined_settings([level.settings(manifest) for level in self.levels])

    def run(self, fit: Fit) -> Outcome:
        rows = partial(joined_rows, _parameters(fit.run, self.levels), _weights(fit.manifest))
        history = [] if self.is_trial else fit.history()

        with fit.open_unswept(self.settings(fit.manifest), fit.training(self.levels[0])) as session:
            target = new_generation(fit.run.location, session, "joined", len(history))
            generation = write_start(session, fit.runtime, target, rows)

        fit.writer.checkpoint(State(generation, history))
        return Outcome()

    def repaired(self, fit: Fit) -> StageRecord:
        return without_damage(fit, fit.manifest.record(self.name))

    def is_done(self, fit: Fit) -> bool:
        return bool(fit.manifest.record(self.name).checkpoints)

    def result(self, run: RunStore) -> State:
        return State.newest(run, self.name)

    def described(self, run: RunStore) -> list[dict[str, Any]]:
        """From coarse to fine. Each level keeps its own p, from which its communities are read."""
        described = []
        first = 0
        for level, share in zip(self.levels, _weights(run.manifest).shares.tolist(), strict=False):
            alone = level.unsmoothed(run).generation
            described.append(
                {
                    "kind": "seeded" if level.design else "communities",
                    "channels": alone.shape.channels,
                    "first": first,
                    "share": share,
                    "alone": run.path_of(alone.location),
                }
            )
            first += alone.shape.channels
        return sorted(described, key=lambda level: level["channels"])


def _weights(manifest: Manifest) -> Weights:
    return Weights.from_stored(manifest.record(Weigh.name).outputs)
