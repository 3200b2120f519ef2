"""Opening a session on a run, with a plan for the memory at hand."""

import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial

from lcn_dist.core.method import method_named
from lcn_dist.core.timeline import Timeline
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.core.weighing import Weighing
from lcn_dist.errors import InputError
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.plan import Plan, make_plan
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.workspace import close_workspace
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.manifest import Manifest
from lcn_dist.storage.run import RunStore


def training_graph(run: RunStore, graph: GraphStore) -> TrainingGraph:
    return replace(known_edges(run, graph), labels=run.labels)


def known_edges(run: RunStore, graph: GraphStore) -> TrainingGraph:
    """Without any label nodes."""
    use_counts = graph.has_counts and method_named(run.manifest.options["method"]).poisson
    weighing, timeline = measures_of(run.manifest)
    return TrainingGraph(graph, run.pairs("unknown"), use_counts, weighing=weighing, timeline=timeline)


def measures_of(manifest: Manifest) -> tuple[Weighing | None, Timeline | None]:
    weighing = Weighing(**manifest.weighing) if manifest.weighing else None
    timeline = Timeline(tuple(manifest.timeline)) if manifest.timeline else None
    return weighing, timeline


def plan_preferring(footprint: Footprint, runtime: Runtime, panels: int | None, remote: bool) -> Plan:
    """The result depends on the panels, so a run keeps them for as long as they fit."""
    if panels:
        with suppress(InputError):
            return make_plan(footprint, runtime, panels, remote)
    return make_plan(footprint, runtime, None, remote)


@contextmanager
def open_level(
    run: RunStore,
    training: TrainingGraph,
    settings: Settings,
    runtime: Runtime,
    *,
    required_panels: int | None = None,
    preferred_panels: int | None = None,
    sums: bool = True,
) -> Iterator[Session]:
    graph = training.graph
    footprint = Footprint(
        settings, training.starts, training.links, len(graph.sides), sums, training.has_weights
    )
    remote = not (graph.location.is_local and run.location.is_local)
    if required_panels:
        plan = make_plan(footprint, runtime, required_panels, remote)
    else:
        plan = plan_preferring(footprint, runtime, preferred_panels, remote)

    session = Session(uuid.uuid4().hex[:12], training, plan, runtime.in_process)
    try:
        yield session
    finally:
        close_workspace(session.token)
        runtime.on_every_worker(partial(close_workspace, session.token))


def open_session(run: RunStore, graph: GraphStore, runtime: Runtime) -> AbstractContextManager[Session]:
    """For a reader of the run's level of communities."""
    settings = LevelFit.main_of(run.manifest).settings(run.manifest)
    training = training_graph(run, graph)
    return open_level(run, training, settings, runtime, preferred_panels=run.manifest.panels)
