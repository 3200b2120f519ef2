"""The stages before a level's first sweep: the search for communities, and the order of the rows."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from lcn_dist import tuning
from lcn_dist.errors import DamagedStoreError
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.needs import Forecast, Needs
from lcn_dist.fitting.order.permutation import ordering_bytes, write_order
from lcn_dist.fitting.request import digest
from lcn_dist.fitting.stages.base import Outcome, Stage
from lcn_dist.fitting.start.partition.cutting import cut_tree
from lcn_dist.fitting.start.partition.merging import LINK_COPIES, most_links_of_a_task
from lcn_dist.fitting.start.partition.mover import Mover, open_mover
from lcn_dist.fitting.start.partition.partition import Partition
from lcn_dist.fitting.start.partition.replica import replica_bytes
from lcn_dist.fitting.start.partition.search import find_map_equation_partition, find_tree, labels_at
from lcn_dist.fitting.start.partition.state import SMALL_WORK
from lcn_dist.fitting.start.parts import PartRows
from lcn_dist.kernels.arrays import FULL_INTENSITY
from lcn_dist.progress import Note, emit
from lcn_dist.storage.blocks import ROW_COST
from lcn_dist.storage.location import Location
from lcn_dist.storage.manifest import SEARCH, SWEEPS, StageRecord
from lcn_dist.storage.run import SEARCHES
from lcn_dist.storage.tree import Tree

_JUDGED_PART_BYTES = 160
"""The driver's, for each community: its part at every scale, and the terms of the evidence."""
_LABEL_COPIES = 4
"""On threads, the labels that the steps of the search leave to each other are in memory."""
_HUB_LINK_BYTES = 48
"""A block cannot be split, so the largest needs this much whatever the limit."""
_KEPT_ROW_BYTES = 20
"""The start and the tree."""
_PASSING_ROW_BYTES = 120
"""The workers' mail, the labels that steps leave to each other, and the saved rounds."""


def part_rows(fit: Fit, level: LevelFit) -> PartRows:
    """What the level's search left."""
    record = fit.manifest.record(level.stage_name(SEARCH))
    return PartRows.open(fit.run.location / record.paths["parts"])


def _has_begun_to_sweep(fit: Fit, level: LevelFit) -> bool:
    return bool(fit.manifest.record(level.stage_name(SWEEPS)).checkpoints)


def _is_cut(fit: Fit, tree: Tree) -> bool:
    """Whether the channels start from a cut of the tree. Spare channels are seeded instead, since a
    community that is divided among them gives a worse fit."""
    return fit.options.channels is not None and fit.options.channels < tree.communities


def _start(fit: Fit, mover: Mover, tree: Tree, scale: int) -> Partition:
    """The communities that the channels start as."""
    if fit.options.channels and _is_cut(fit, tree):
        return cut_tree(mover, tree, fit.options.channels, tuning.NEAR_CHANNELS)

    communities = tree.scales[scale].communities if tree.communities else 0
    return Partition.of(mover.rows, labels_at(mover, tree, scale), communities)


@dataclass(frozen=True)
class Search(Stage):
    """Builds the tree of communities. That settles K, and each community starts as a channel."""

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

        # Every worker knows each row's part, and each part's volume and cut.
        full_edge = FULL_INTENSITY if forecast.graph.has_amounts else 1
        weight_bytes = 4 if links * full_edge < 2**32 else 8
        least = replica_bytes(forecast.rows, weight_bytes) + _HUB_LINK_BYTES * max(forecast.links)

        driver = _JUDGED_PART_BYTES * min(forecast.findings.communities or 0, forecast.rows)
        if runtime.in_process:
            least += driver + 4 * _LABEL_COPIES * forecast.rows
        elif links + ROW_COST * forecast.rows <= SMALL_WORK:
            driver += least

        # With room to spare, it also keeps the links, those of a coarse graph, and more that it is adding up.
        link_bytes = 4 + weight_bytes
        cache = 2 * link_bytes * links + 32 * forecast.rows
        merging = LINK_COPIES * link_bytes * min(links, runtime.threads * most_links_of_a_task(links))
        worker = max(min(least + cache + merging, runtime.budget), least)

        disk = 2 * link_bytes * links + (_KEPT_ROW_BYTES + _PASSING_ROW_BYTES) * forecast.rows
        return Needs(driver, worker, disk, kept_disk=_KEPT_ROW_BYTES * forecast.rows)

    @property
    def is_part_of_the_model(self) -> bool:
        return self.level.is_main

    def run(self, fit: Fit) -> Outcome:
        training = replace(fit.training(self.level), use_counts=False)
        progress = self._progress_folder(fit)
        with (
            open_mover(training, fit.options.seed, fit.runtime, progress, fit.token) as mover,
        ):
            if self.level.is_main:
                return self._search(fit, mover)
            return self._search_again(fit, mover)

    def _search(self, fit: Fit, mover: Mover) -> Outcome:
        tree, is_rescaled = find_tree(mover)
        folder = fit.new_folder(f"{self.name}-tree")
        tree.write(folder, mover.store)

        findings = Findings.of_search(fit.options, tree.communities)
        is_rescaled |= _is_cut(fit, tree)
        findings = replace(findings, verdict=tree.verdict, is_rescaled=is_rescaled)
        if fit.options.chooses_channels and tree.communities:
            emit(Note(f"Found {tree.communities:,} communities, so K is {findings.channels:,}."))

        partition = _start(fit, mover, tree, tree.default)
        paths = {"parts": self._write(fit, mover, partition, findings), "tree": fit.run.path_of(folder)}
        return Outcome(asdict(findings), paths)

    def _search_again(self, fit: Fit, mover: Mover) -> Outcome:
        """A trial stands for the model, so it takes the model's verdict and scale."""
        model = fit.main.findings(fit.manifest)
        if model.is_rescaled and model.communities:
            tree = replace(find_tree(mover).tree, verdict=model.verdict or "clear")
            partition = _start(fit, mover, tree, tree.nearest_scale(model.communities))
        else:
            partition = find_map_equation_partition(mover)

        if model.communities == 0:
            partition = replace(partition, communities=0)
        findings = replace(Findings.of_search(fit.options, partition.communities), lean=model.lean)
        return Outcome(asdict(findings), {"parts": self._write(fit, mover, partition, findings)})

    def _write(self, fit: Fit, mover: Mover, partition: Partition, findings: Findings) -> str:
        folder = fit.new_folder(self.name)
        PartRows.write(folder, mover, partition, findings.channels, len(fit.graph.sides))
        return fit.run.path_of(folder)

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
        worker = min(ordering_bytes(forecast.rows), forecast.runtime.budget)
        return Needs(worker=worker, kept_disk=8 * forecast.rows)

    def run(self, fit: Fit) -> Outcome:
        write_order(fit.run.inputs, fit.training(self.level), part_rows(fit, self.level), fit.runtime)
        return Outcome()

    def is_done(self, fit: Fit) -> bool:
        """Sweeps must end in the order in which they began, even if that is the graph's own."""
        return _has_begun_to_sweep(fit, self.level)
