"""From a request, or a stored run, to a driver at work on it."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting import inputs
from lcn_dist.fitting.checkpoints import Ledger, State
from lcn_dist.fitting.driver import Callback, Driver, new_generation
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.interrupts import StopRequest
from lcn_dist.fitting.labels import FEWER_VALUES, Labels, describe_cost
from lcn_dist.fitting.plan import Plan, make_plan, require_disk
from lcn_dist.fitting.request import Request, digest
from lcn_dist.fitting.settings import Settings, Stopping
from lcn_dist.fitting.source import Source
from lcn_dist.fitting.start.initial import write_start
from lcn_dist.fitting.start.parts import PartRows, search_for_parts, settle_channels
from lcn_dist.fitting.start.warm import EarlierRun
from lcn_dist.fitting.sweep.session import Session, close_session
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import METADATA, RUN_FORMAT, abandon_new, require_ours_or_empty, write_group
from lcn_dist.storage.lease import Lease, leased
from lcn_dist.storage.location import Location
from lcn_dist.storage.run import GENERATIONS, INPUTS, RunStore, claim
from lcn_dist.units import format_bytes


@dataclass(frozen=True)
class Control:
    """Where a fit runs, and who may watch or stop it."""

    runtime: Runtime
    stop: StopRequest
    callback: Callback | None = None
    unseen_remedy: str = ""


def fit_run(request: Request, out: Location, control: Control) -> RunStore:
    """Start a run, or continue the one that the same request started."""
    source = request.source
    source = (source.stored() or source) if isinstance(source, Source) else source
    token = uuid.uuid4().hex[:12]
    with _stoppable(control), _claimed(out, request.overwrite) as lease:
        old = None if request.overwrite else RunStore.open_if_started(out)
        runtime = control.runtime
        runtime.require_visible(out / METADATA, control.unseen_remedy)
        graph = source.import_inside(out, runtime, token) if isinstance(source, Source) else source
        unknown = inputs.unknown_keys(request, graph)
        labels = request.labels.read(graph) if request.labels else None
        pointer = inputs.new_pointer(request, graph, unknown, labels, out, token)
        if old:
            panels = request.panels and min(
                request.panels, len(labels.layout.links) if labels else graph.blocks
            )
            inputs.require_same(out, old.pointer, pointer, panels)
            run = RunStore(out, replace(old.pointer, graph=pointer.graph))
            return _continue(run, graph, request.stopping, lease, control, check_final=False)

        settings = Settings.from_stored(pointer.settings)
        # A first look, so that what cannot fit is refused before any pass over the graph.
        require_disk(first_plan(settings, graph, labels, runtime, request.panels).footprint, out)
        runtime.require_visible(graph.location / METADATA)
        run = RunStore(out, pointer)
        inputs.write_inputs(run.inputs, graph, unknown, labels, settings, runtime)
        del labels  # They are in the store now, and the plan has not counted them.
        if isinstance(source, Source):
            source.announce(graph)
        run, init = (
            (run, request.init) if request.init is not None else _from_parts(run, graph, runtime, token)
        )
        with open_session(run, graph, runtime, request.panels, token) as session:
            _announce(session.plan, graph, runtime)
            ledger = Ledger(RunStore(out, replace(run.pointer, panels=session.plan.panels)), lease)
            init = init.matched(run, session.training, runtime) if isinstance(init, EarlierRun) else init
            start = write_start(session, runtime, new_generation(out, session, "fit", 0), init)
            del init
            for folder in (INPUTS, GENERATIONS):
                write_group(out / folder)
            state = State(start, [])
            ledger.checkpoint(state)
            Driver(session, runtime, ledger, state, control.stop, control.callback).run()
        return ledger.run


def _from_parts(
    run: RunStore, graph: GraphStore, runtime: Runtime, token: str
) -> tuple[RunStore, PartRows | None]:
    """The run with its K settled, and its start. The dense methods only take K from the parts."""
    pointer, settings = run.pointer, Settings.from_stored(run.pointer.settings)
    if not (settings.sparse or settings.chosen):
        return run, None
    identity = repr((graph.fingerprint, settings.seed, settings.holdout, pointer.digests)).encode()
    folder = run.location / f"{INPUTS}/parts-{digest(np.frombuffer(identity, np.uint8))}"
    training = TrainingGraph(graph, run.pairs("unknown"), False, run.labels)
    if (partition := search_for_parts(settings, training, runtime, folder, token)) is None:
        return run, None
    settings = settle_channels(settings, partition)
    run = RunStore(run.location, replace(pointer, settings=settings.to_stored()))
    if not settings.sparse:
        return run, None
    return run, PartRows.of(
        partition, settings.channels, graph.sides, None if runtime.in_process else folder / token
    )


def first_plan(
    settings: Settings, graph: GraphStore, labels: Labels | None, runtime: Runtime, panels: int | None
) -> Plan:
    """The plan before any pair is hidden."""
    remote = not graph.location.is_local
    plan = make_plan(
        Footprint(settings, graph.starts, graph.lengths, len(graph.sides)), runtime, panels, remote
    )
    if labels is None:
        return plan
    layout = labels.layout
    try:
        return make_plan(
            Footprint(settings, layout.starts, layout.with_links(graph.lengths)), runtime, panels, remote
        )
    except InputError as error:
        raise InputError(f"{describe_cost(layout)}. {error} Or {FEWER_VALUES}.") from None


def resume_run(location: Location, rules: dict[str, Any], control: Control) -> RunStore:
    """`rules` are the stopping rules that change. A finished model is checked, and made again if damaged."""
    run = RunStore.open(location)
    Stopping(**run.pointer.stopping).changed(**rules)
    with _stoppable(control), leased(location) as lease:
        run = RunStore.open(location)  # The last holder may have moved it on.
        control.runtime.require_visible(location / METADATA)
        stopping = Stopping(**run.pointer.stopping).changed(**rules)
        return _continue(run, run.open_graph(), stopping, lease, control, check_final=True)


def _continue(
    run: RunStore, graph: GraphStore, stopping: Stopping, lease: Lease, control: Control, *, check_final: bool
) -> RunStore:
    runtime, ledger = control.runtime, Ledger(run, lease)
    runtime.require_visible(graph.location / METADATA)
    with open_session(run, graph, runtime) as session:
        state, changes = ledger.recover(runtime, session.settings, stopping, check_final=check_final)
        finished = run.pointer.final and "final" not in changes
        emit(
            Note(
                f"{run.location} is already finished."
                if finished
                else f"Resuming after sweep {len(state.history):,}."
            )
        )
        if not finished:
            _announce(session.plan, graph, runtime)
        if not finished and session.plan.panels != run.pointer.panels:
            changes["panels"] = session.plan.panels
            warn(
                f"With {format_bytes(runtime.memory_limit)} of memory the run was planned again, with "
                f"{session.plan.panels} panels in place of {run.pointer.panels}. "
                "Its result will differ slightly from an unbroken run's."
            )
        ledger.commit(stopping=asdict(stopping), **changes)
        Driver(session, runtime, ledger, state, control.stop, control.callback).run()
    return ledger.run


@contextmanager
def open_session(
    run: RunStore, graph: GraphStore, runtime: Runtime, panels: int | None = None, token: str = ""
) -> Iterator[Session]:
    """A run keeps its panels for as long as they fit."""
    settings = Settings.from_stored(run.pointer.settings)
    use_counts = graph.has_counts and settings.method.poisson
    training = TrainingGraph(graph, run.pairs("unknown"), use_counts, run.labels)
    footprint = Footprint(settings, training.starts, training.links, len(graph.sides))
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


def _announce(plan: Plan, graph: GraphStore, runtime: Runtime) -> None:
    def some(count: int, noun: str) -> str:
        return f"{count:,} {noun}{'' if count == 1 else 's'}"

    place = some(plan.threads, "thread")
    place = place if runtime.in_process else f"{some(runtime.workers, 'worker')} of {place}"
    size = f"{some(graph.nodes, 'node')} and {some(graph.edges, 'edge')}"
    if labels := plan.footprint.starts[-1] - graph.nodes:
        size += f", with {some(labels, 'label node')},"
    cuts = f"{some(len(plan.footprint.rows), 'block')} and {some(plan.panels, 'panel')}"
    emit(Note(f"Fitting {size} in {cuts}, on {place}, in about {format_bytes(plan.peak_bytes)} a process."))


@contextmanager
def _stoppable(control: Control) -> Iterator[None]:
    before, control.runtime.should_stop = control.runtime.should_stop, control.stop
    try:
        yield
    finally:
        control.runtime.should_stop = before


@contextmanager
def _claimed(out: Location, overwrite: bool) -> Iterator[Lease]:
    """Hold the run's lease. If the input is refused before the pointer has moved, undo every write."""
    existed, created = require_ours_or_empty(out, RUN_FORMAT), out.missing_folders()
    if not existed:
        try:
            claim(out)
        except FileExistsError:
            raise InputError(f"Another driver has just started on {out}. Wait for it or stop it.") from None
    elif not overwrite:
        RunStore.open_if_started(out)  # A newer format is refused before the lease touches it.
    abandon = False
    try:
        with leased(out) as lease:
            pointer = (out / METADATA).read()
            before = {folder: set((out / folder).children()) for folder in (INPUTS, GENERATIONS)}
            try:
                yield lease
            except InputError:
                if lease.is_current() and (out / METADATA).read() == pointer:
                    abandon = not existed
                    for folder, names in before.items():
                        for name in set((out / folder).children()) - names:
                            (out / folder / name).remove()
                raise
    finally:
        if abandon:
            abandon_new(out, created)
