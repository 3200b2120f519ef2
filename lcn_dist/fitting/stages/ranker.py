"""The stages that give a run its ranker."""

from dataclasses import dataclass, replace

from lcn_dist.core.parameters import Parameters
from lcn_dist.errors import DamagedStoreError, warn
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.needs import Forecast, Needs
from lcn_dist.fitting.stages.base import Outcome, Stage, cause_of
from lcn_dist.fitting.stages.levels import Join
from lcn_dist.fitting.update import KEPT_NETWORK
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.ranker.communities import write_communities
from lcn_dist.ranker.memory import TableSizes
from lcn_dist.ranker.network import Network
from lcn_dist.ranker.scoring import score_in_tasks
from lcn_dist.ranker.tables import Subject, tables_of_job
from lcn_dist.ranker.training import example_bytes, train_ranker
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.manifest import RANKER, StageRecord
from lcn_dist.storage.ranker import RankerStore, read_network


@dataclass(frozen=True)
class _RankerStage(Stage):
    model: LevelFit | Join
    """Whose p the ranker is to work on."""

    name = RANKER
    is_part_of_the_model = True

    def needs(self, forecast: Forecast) -> Needs:
        if isinstance(self.model, Join):
            settings = self.model.settings_in(forecast)
        else:
            settings = forecast.settings(self.model)
        graph = forecast.graph
        runtime = forecast.runtime
        sizes = TableSizes.of(graph, settings.channels, settings.widest or settings.channels)

        ample = sizes.ample_bytes(runtime.threads)
        tables = max(min(ample, _budget_for_tables(graph, runtime)), sizes.least_bytes)
        examples = example_bytes(graph)
        worker = tables + examples if runtime.in_process else tables
        shuffled_p = forecast.footprint(settings).generation_bytes(smoothed=True)
        return Needs(
            examples, worker, disk=sizes.community_bytes + shuffled_p, kept_disk=sizes.community_bytes
        )

    def repaired(self, fit: Fit) -> StageRecord:
        record = fit.manifest.record(self.name)
        if record.is_done:
            try:
                self.require_sound(fit)
                return record
            except DamagedStoreError as error:
                warn(f"{cause_of(error)}. The ranker is trained again.")
        return StageRecord(seconds=record.seconds)

    def require_sound(self, fit: Fit) -> None:
        communities = _open_ranker(fit).communities
        for block in range(communities.blocks):
            communities.read(block)


@dataclass(frozen=True)
class TrainRanker(_RankerStage):
    """Learns to find the edges that the `trial` lacks, and that the model has."""

    trial: LevelFit | Join

    title = "Training the ranker"

    def run(self, fit: Fit) -> Outcome:
        fit.end_sweeping()
        folder = fit.new_folder(self.name)
        ranker = train_ranker(
            graph=replace(fit.training(fit.main), labels=None, withheld=fit.withheld),
            trial=_without_labels(fit, self.trial.result(fit.run)),
            model=_without_labels(fit, self.model.result(fit.run)),
            seed=fit.options.seed,
            out=folder,
            runtime=fit.runtime,
            budget=_budget_for_tables(fit.graph, fit.runtime),
        )
        return Outcome(ranker.training, {"ranker": fit.run.path_of(folder)})


@dataclass(frozen=True)
class KeepRanker(_RankerStage):
    """In an update, the earlier network still suits a graph that has changed little."""

    title = "Renewing the ranker's table of communities"

    def run(self, fit: Fit) -> Outcome:
        fit.end_sweeping()
        folder = fit.new_folder(self.name)
        weights, scaling, training = read_network(fit.run.inputs / KEPT_NETWORK)

        model = _without_labels(fit, self.model.result(fit.run))
        communities = write_communities(model, RankerStore.communities_in(folder), fit.runtime)
        RankerStore(weights, scaling, communities, training).commit(folder)
        return Outcome(training, {"ranker": fit.run.path_of(folder)})


def _budget_for_tables(graph: GraphStore, runtime: Runtime) -> int:
    """On threads, the driver gathers the examples in the same process."""
    return runtime.budget - example_bytes(graph) * runtime.in_process


def _without_labels(fit: Fit, state: State) -> Parameters:
    return Parameters(state.generation, poisson=False).leading(fit.graph.blocks)


def _open_ranker(fit: Fit) -> RankerStore:
    return RankerStore.open(fit.run.location / fit.manifest.record(RANKER).paths["ranker"])


def ranker_probabilities(fit: Fit, final: State, pairs: Longs) -> Doubles:
    """What the finished model will give these pairs."""
    ranker = _open_ranker(fit)
    graph = replace(fit.training(fit.main), labels=None)
    subject = Subject(graph, _without_labels(fit, final), ranker.communities)
    with tables_of_job(subject, fit.runtime, fit.runtime.budget) as open_tables:
        return score_in_tasks(open_tables, Network(ranker.weights, ranker.scaling), pairs, fit.runtime)
