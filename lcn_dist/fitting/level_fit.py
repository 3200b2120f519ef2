"""One fit of one level: which level, on which view of the graph, from which start, and for how long."""

from dataclasses import dataclass, replace
from typing import Literal

from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.levels.design import Design
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.schedule import UPDATING
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.stopping import Stopping
from lcn_dist.storage.manifest import INIT, SEARCH, SMOOTHING, SWEEPS, Manifest
from lcn_dist.storage.run import RunStore


@dataclass(frozen=True)
class LevelFit:
    """It only describes. `pipeline.py` turns it into stages, and the manifest holds what they produce."""

    name: str
    """What the names of its stages begin with. The run's main fit has none."""
    subject: str
    """What the titles of its stages call it."""
    start: "Literal['search', 'update', 'init', 'random'] | LevelFit"
    """The parts of its own search, an earlier run's p with its communities revised, the user's `init`, random
    values, or another fit's p before smoothing."""
    design: Design | None = None
    """None for the level of communities."""
    is_trial: bool = False
    """Whether it sees the graph without the withheld edges."""
    stopping: Stopping | None = None
    """None for the user's rules."""

    @classmethod
    def main(cls, options: Options, has_init: bool) -> "LevelFit":
        """The level of communities, on every edge."""
        subject = "the communities" if options.chooses_channels else "the channels"
        if has_init:
            return cls("", subject, "init")
        return cls("", subject, "search" if options.searches else "random")

    @classmethod
    def main_of(cls, manifest: Manifest) -> "LevelFit":
        main = cls.main(Options.from_stored(manifest.options), bool(manifest.digests["init"]))
        if main.start == "init" and INIT not in manifest.stages:  # Its channels are still to be found.
            return replace(main, start="update")
        return main

    @property
    def is_main(self) -> bool:
        return not self.name

    def stage_name(self, stage: str) -> str:
        return stage if self.is_main else f"{self.name}-{stage}"

    def settings_given(self, options: Options, findings: Findings, nodes: int) -> Settings:
        if isinstance(self.start, LevelFit):
            earlier = self.start.settings_given(options, findings, nodes)
            return replace(earlier, schedule=earlier.schedule.continued())

        settings = Settings.of(options, findings, nodes)
        if self.design:
            return self.design.settings(settings)
        if self.start == "update":
            return replace(settings, schedule=replace(settings.schedule, phases=(UPDATING,)))
        if self.start == "init":  # A user's channels keep their meaning.
            return replace(settings, schedule=settings.schedule.without_restarts())
        return settings

    def settings(self, manifest: Manifest) -> Settings:
        """Once any search that it rests on is done."""
        options = Options.from_stored(manifest.options)
        return self.settings_given(options, self.findings(manifest), manifest.graph["nodes"])

    def findings(self, manifest: Manifest) -> Findings:
        if isinstance(self.start, LevelFit):
            return self.start.findings(manifest)
        if self.start == "search":
            return Findings(**manifest.record(self.stage_name(SEARCH)).outputs)

        findings = Findings.of_run(manifest)
        assert findings is not None, "The main fit's search is the first stage."
        return findings

    def stop_reason(self, manifest: Manifest, state: State) -> str | None:
        return self.rules(manifest).reason(self.settings(manifest).schedule, state.fitted)

    def rules(self, manifest: Manifest) -> Stopping:
        return self.stopping or Stopping(**manifest.stopping)

    def unsmoothed(self, run: RunStore) -> State:
        """Its last p before smoothing."""
        return State.newest(run, self.stage_name(SWEEPS))

    def result(self, run: RunStore) -> State:
        """Its last p, which is smoothed unless the options say otherwise."""
        if run.manifest.record(self.stage_name(SMOOTHING)).checkpoints:
            return State.newest(run, self.stage_name(SMOOTHING))
        return self.unsmoothed(run)
