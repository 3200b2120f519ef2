"""The stages before a level's first sweep: the search for communities, and the order of the rows."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from lcn_dist.errors import DamagedStoreError
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.needs import Forecast, Needs
from lcn_dist.fitting.order.permutation import ordering_bytes, write_order
from lcn_dist.fitting.request import digest
from lcn_dist.fitting.stages.base import Outcome, Stage
from lcn_dist.fitting.start.partition.merging import MOST_LINKS_OF_A_TASK
from lcn_dist.fitting.start.partition.search import find_partition
from lcn_dist.fitting.start.parts import PartRows
from lcn_dist.progress import Note, emit
from lcn_dist.storage.location import Location
from lcn_dist.storage.manifest import SEARCH, SWEEPS, StageRecord
from lcn_dist.storage.run import SEARCHES

_CACHED_LINK_BYTES = 8
"""A neighbour, and in a coarse graph its weight."""
_SORTED_LINK_BYTES = 40
"""While the links between parts are sorted, if every link leaves its part."""
_HUB_LINK_BYTES = 64
"""A block cannot be split, so the largest needs this much whatever the limit."""


def part_rows(fit: Fit, level: LevelFit) -> PartRows:
    """What the level's search left."""
    record = fit.manifest.record(level.stage_name(SEARCH))
    return PartRows.open(fit.run.location / record.paths["parts"])


def _has_begun_to_sweep(fit: Fit, level: LevelFit) -> bool:
    return bool(fit.manifest.record(level.stage_name(SWEEPS)).checkpoints)


@dataclass(frozen=True)
class Search(Stage):
    """Partitions the nodes. That settles K, and each part starts as a channel."""

    level: LevelFit

    @property
    def name(self) -> str:
        return self.level.stage_name(SEARCH)

    @property
    def title(self) -> str:
        if self.level.is_main:
            return "Finding communities"
        return f"Finding communities for {self.level.subject}"

    def needs(self, forecast: Forecast) -> Needs:
        runtime = forecast.runtime
        links = sum(forecast.links)

        # Every process knows each row's part, and each part's volume and cut.
        counter_bytes = 4 if links < 2**32 else 8
        state = 2 * forecast.rows * (4 + counter_bytes)
        largest_block = _HUB_LINK_BYTES * max(forecast.links)

        # The driver holds as much again while it judges the parts.
        driver = 2 * state + 8 * forecast.rows + largest_block

        # With room to spare, a worker also keeps the links, and sorts more of them at a time.
        cache = _CACHED_LINK_BYTES * links + 16 * forecast.rows
        sorting = _SORTED_LINK_BYTES * min(links, runtime.threads * MOST_LINKS_OF_A_TASK)
        worker = max(min(driver + cache + sorting, runtime.budget), state + largest_block)

        disk = 16 * links + 20 * forecast.rows
        return Needs(driver, worker, disk, kept_disk=20 * forecast.rows)

    def run(self, fit: Fit) -> Outcome:
        options = fit.options
        training = replace(fit.training(self.level), use_counts=False)
        partition = find_partition(training, options.seed, fit.runtime, self._progress_folder(fit), fit.token)

        if self.level.is_trial and options.chooses_channels:
            # A trial stands for the model, so a graph near the threshold must not get two verdicts.
            verdict = fit.main.findings(fit.manifest).communities != 0
            partition = partition._replace(structured=verdict)

        findings = Findings.of_search(options, partition.communities)
        if self.level.is_main and options.chooses_channels and partition.communities:
            emit(Note(f"Found {partition.communities:,} communities, so K is {findings.channels:,}."))

        folder = fit.new_folder(self.name)
        PartRows.write(folder, partition, findings.channels, fit.graph.sides)
        return Outcome(asdict(findings), {"parts": fit.run.path_of(folder)})

    def _progress_folder(self, fit: Fit) -> Location:
        """The search saves its rounds there, even before the run has a manifest to name the folder.

        So it is named after all that the result depends on, and a repeated command finds it.
        """
        options = fit.options
        digests = sorted(fit.manifest.digests.items())
        withheld = fit.training(self.level).withheld
        identity = repr((fit.graph.fingerprint, options.seed, options.holdout, digests, withheld))
        return fit.run.location / f"{SEARCHES}{digest(np.frombuffer(identity.encode(), np.uint8))}"

    def repaired(self, fit: Fit) -> StageRecord:
        record = fit.manifest.record(self.name)
        if _has_begun_to_sweep(fit, self.level):
            return record

        if "parts" in record.paths:
            try:
                part_rows(fit, self.level).require_sound()
                return record
            except DamagedStoreError:
                pass  # It only costs the time to search again.
        return StageRecord(seconds=record.seconds)


@dataclass(frozen=True)
class Order(Stage):
    """Chooses the order in which all later sweeps take the rows, which keeps each community together."""

    level: LevelFit

    name = "order"
    title = "Ordering the rows"

    def needs(self, forecast: Forecast) -> Needs:
        return Needs(driver=ordering_bytes(forecast.rows), kept_disk=8 * forecast.rows)

    def run(self, fit: Fit) -> Outcome:
        write_order(fit.run.inputs, fit.training(self.level), part_rows(fit, self.level).read_parts())
        return Outcome()

    def is_done(self, fit: Fit) -> bool:
        """Sweeps must end in the order in which they began, even if that is the graph's own."""
        return _has_begun_to_sweep(fit, self.level)
