"""The stage that takes the place of the search in an update."""

from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.needs import Forecast, Needs
from lcn_dist.fitting.stages.base import Outcome
from lcn_dist.fitting.stages.start import Search
from lcn_dist.fitting.start.partition.mover import Mover
from lcn_dist.fitting.start.partition.partition import Partition
from lcn_dist.fitting.start.partition.revising import revise_tree
from lcn_dist.fitting.start.partition.search import find_tree, labels_at
from lcn_dist.fitting.start.updated import Channels, earlier_communities, numbered_as_before
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import balanced_ranges
from lcn_dist.storage.graph import read_changes
from lcn_dist.storage.tree import Tree

_COMPARED_ROW_BYTES = 40
"""The earlier communities, the changes and the degrees, and the table of what the communities share."""


@dataclass(frozen=True)
class Revise(Search):
    """Brings the earlier run's communities up to date. It leaves what a search does."""

    @property
    def title(self) -> str:
        return "Revising the communities"

    def needs(self, forecast: Forecast) -> Needs:
        needs = super().needs(forecast)
        return replace(needs, driver=needs.driver + _COMPARED_ROW_BYTES * forecast.rows)

    def _search(self, fit: Fit, mover: Mover) -> Outcome:
        training = fit.training(self.level)
        tasks = balanced_ranges(np.diff(training.starts).tolist(), fit.runtime.slots)
        task = partial(earlier_communities, fit.warm_start, training.starts)
        before = np.concatenate(fit.runtime.map(task, tasks, "Reading the communities"))

        tree, is_rescaled = self._tree(fit, mover, before)
        folder = fit.new_folder(f"{self.name}-tree")
        tree.write(folder, mover.store)

        found = Partition.of(mover.rows, labels_at(mover, tree, tree.default), tree.communities)
        earlier_channels = fit.warm_start.old.channels
        partition = numbered_as_before(found, before, earlier_channels)
        born = partition.communities - earlier_channels
        emit(Note(f"There are {tree.communities:,} communities, of which {born:,} are new."))

        findings = Findings(partition.communities, True, tree.communities, tree.verdict, is_rescaled)
        paths = {"parts": self._write(fit, mover, partition, findings), "tree": fit.run.path_of(folder)}
        return Outcome(asdict(findings), paths)

    def _tree(self, fit: Fit, mover: Mover, before: Channels) -> tuple[Tree, bool]:
        earlier = LevelFit.main_of(fit.init.run.manifest).findings(fit.init.run.manifest)
        if fit.manifest.update and not fit.manifest.update["searches_afresh"]:
            changes = np.pad(read_changes(fit.graph), (0, len(before) - fit.graph.nodes))  # For label nodes.
            tree = revise_tree(mover, before, changes, earlier.is_rescaled)
            if tree.communities:
                return tree, earlier.is_rescaled
        return find_tree(mover)
