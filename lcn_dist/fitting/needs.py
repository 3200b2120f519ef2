"""What a stage needs of the driver, of a worker and of the disk, worked out before it runs."""

from dataclasses import dataclass, replace

from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.opening import plan_preferring
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.order.permutation import is_worth_ordering
from lcn_dist.fitting.plan import Plan, make_plan
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.traffic import predict_traffic
from lcn_dist.kernels.sweep import likelihood
from lcn_dist.runtime.base import PROCESS_BYTES, Runtime
from lcn_dist.storage.graph import GraphStore


@dataclass(frozen=True)
class Needs:
    """Upper bounds in bytes. Memory is that of arrays, without Python and its libraries.

    On threads, one process is both the driver and the worker, and needs the larger of the two.
    """

    driver: int = 0
    worker: int = 0
    disk: int = 0
    """The most that it has on the disk at one time, including what it keeps."""
    kept_disk: int = 0
    """What it leaves there until the run is finished."""
    least_disk: int = 0
    """What it leaves there even if every row has one entry. A fit is refused only for lack of this."""
    for_store: int = 0
    """The part of `worker` that an object store adds. It may come out of the margin below the limit."""


@dataclass(frozen=True)
class Forecast:
    """All that the needs depend on. A trial is taken to find as many communities as the main fit."""

    options: Options
    findings: Findings
    graph: GraphStore
    starts: tuple[int, ...]
    """Of all blocks, with those of any label nodes."""
    links: tuple[int, ...]
    withheld_edges: int
    runtime: Runtime
    driver_limit: int
    remote: bool
    required_panels: int | None = None
    preferred_panels: int | None = None

    @property
    def rows(self) -> int:
        return self.starts[-1]

    def settings(self, level: LevelFit) -> Settings:
        return level.settings_given(self.options, self.findings, self.graph.nodes)

    def footprint(self, settings: Settings, *, sums: bool = True) -> Footprint:
        return Footprint(
            settings, self.starts, self.links, len(self.graph.sides), sums, self.graph.has_amounts
        )

    def main_plan(self) -> Plan:
        footprint = self.footprint(Settings.of(self.options, self.findings, self.graph.nodes))
        if self.required_panels:
            return make_plan(footprint, self.runtime, self.required_panels, self.remote)
        return plan_preferring(footprint, self.runtime, self.preferred_panels, self.remote)

    def plan(self, settings: Settings, *, sums: bool = True) -> Plan:
        footprint = self.footprint(settings, sums=sums)
        return plan_preferring(footprint, self.runtime, self.main_plan().panels, self.remote)

    def of_sweeps(self, level: LevelFit, *, smoothing: bool) -> Needs:
        plan = self.plan(self.settings(level))
        footprint = plan.footprint
        generation = footprint.generation_bytes(smoothed=smoothing)

        # Two checkpoints stay. The sweeps also keep a lean one, and have a restart's generation on its way.
        kept = generation * (min(footprint.settings.schedule.smoothings, 2) if smoothing else 3)
        disk = kept + 2 * generation + predict_traffic(plan, self.runtime.workers).scattered
        if footprint.settings.sparse and is_worth_ordering(self.rows):
            disk += 2 * sum(footprint.links) + 3 * generation

        least = footprint.least_generation_bytes * (1 if smoothing or not level.is_main else 2)
        worker = plan.peak_bytes - PROCESS_BYTES
        return Needs(footprint.driver_bytes(self.runtime), worker, disk, kept, least, plan.store_bytes)

    def of_joining(self, settings: Settings) -> Needs:
        plan = self.plan(settings, sums=False)
        footprint = plan.footprint
        generation = footprint.generation_bytes(smoothed=True)
        worker = plan.peak_bytes - PROCESS_BYTES
        least = footprint.least_generation_bytes
        return Needs(
            footprint.driver_bytes(self.runtime), worker, generation, generation, least, plan.store_bytes
        )

    def of_scoring(self, settings: Settings, *, joined: bool) -> Needs:
        plan = self.plan(settings, sums=not joined)
        footprint = plan.footprint
        generation = footprint.generation_bytes(smoothed=True)

        # Every bin of every channel's histogram. With less memory, the channels are taken in parts.
        octaves = likelihood.octaves_below(settings.method.ceiling or 0)
        histograms = likelihood.histogram_bytes(octaves) * settings.channels
        worker = min(plan.peak_bytes - PROCESS_BYTES + histograms, self.runtime.budget)

        # A copy sorted by column, and for a single level the model itself.
        needs = Needs(footprint.driver_bytes(self.runtime), worker, disk=generation)
        if joined:
            return needs
        return replace(needs, disk=2 * generation, kept_disk=generation)
