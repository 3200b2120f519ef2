"""Opening a session on a run, with a plan for the memory at hand."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from lcn_dist.core.training_graph import Draw, TrainingGraph
from lcn_dist.errors import InputError
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.plan import make_plan
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.sweep.session import Session, close_session
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.run import RunStore


@contextmanager
def open_session(
    run: RunStore,
    graph: GraphStore,
    runtime: Runtime,
    panels: int | None = None,
    token: str = "",
    *,
    withheld: Draw | None = None,
    sums: bool = True,
) -> Iterator[Session]:
    """A run keeps its panels for as long as they fit."""
    settings = Settings.from_stored(run.pointer.settings)
    use_counts = graph.has_counts and settings.method.poisson
    training = TrainingGraph(graph, run.pairs("unknown"), use_counts, run.labels, withheld)
    footprint = Footprint(settings, training.starts, training.links, len(graph.sides), sums)
    remote = not (graph.location.is_local and run.location.is_local)
    try:
        plan = make_plan(footprint, runtime, panels or run.pointer.panels, remote)
    except InputError:
        if panels or not run.pointer.panels:
            raise
        plan = make_plan(footprint, runtime, remote=remote)
    session = Session(token or uuid.uuid4().hex[:12], training, plan, runtime.in_process)
    try:
        yield session
    finally:
        close_session(session.token)
        runtime.on_every_worker(partial(close_session, session.token))
