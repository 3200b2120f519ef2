"""From a request, or a stored run, to a driver at work on it."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

from lcn_dist.errors import InputError, warn
from lcn_dist.fitting import inputs
from lcn_dist.fitting.checkpoints import Ledger, State
from lcn_dist.fitting.driver import Control, Driver, new_generation
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.labels import FEWER_VALUES, Labels, describe_cost
from lcn_dist.fitting.levels.design import affordable_levels
from lcn_dist.fitting.levels.joining import add_levels
from lcn_dist.fitting.levels.needs import least_disk
from lcn_dist.fitting.plan import Plan, make_plan, require_disk
from lcn_dist.fitting.request import Request
from lcn_dist.fitting.sessions import open_session
from lcn_dist.fitting.settings import Settings, Stopping
from lcn_dist.fitting.source import Source
from lcn_dist.fitting.start.initial import write_start
from lcn_dist.fitting.start.parts import start_from_parts
from lcn_dist.fitting.start.warm import EarlierRun
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import METADATA, RUN_FORMAT, abandon_new, require_ours_or_empty, write_group
from lcn_dist.storage.lease import Lease, leased
from lcn_dist.storage.location import Location
from lcn_dist.storage.run import GENERATIONS, INPUTS, RunStore, claim
from lcn_dist.units import format_bytes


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
        require_disk(first_plan(settings, graph, labels, runtime, request.panels).footprint.least_disk, out)
        runtime.require_visible(graph.location / METADATA)
        run = RunStore(out, pointer)
        inputs.write_inputs(run.inputs, graph, unknown, labels, settings, runtime)
        del labels  # They are in the store now, and the plan has not counted them.
        if isinstance(source, Source):
            source.announce(graph)
        run, init = (
            (run, request.init) if request.init is not None else start_from_parts(run, graph, runtime, token)
        )
        with open_session(run, graph, runtime, request.panels, token) as session:
            _announce(session.plan, graph, runtime)
            tried, plans = affordable_levels(session.plan.footprint, graph, runtime)
            require_disk(least_disk(session.plan, plans), out)
            designs = list(map(asdict, tried))
            pointer = replace(run.pointer, panels=session.plan.panels, designs=designs)
            ledger = Ledger(RunStore(out, pointer), lease)
            init = init.matched(run, session.training, runtime) if isinstance(init, EarlierRun) else init
            start = write_start(session, runtime, new_generation(out, session, "fit", 0), init)
            del init
            for folder in (INPUTS, GENERATIONS):
                write_group(out / folder)
            state = State(start, [])
            ledger.checkpoint(state)
            reason = Driver(session, ledger, state, control).run()
        return _with_levels(ledger, graph, control, reason)


def _with_levels(ledger: Ledger, graph: GraphStore, control: Control, reason: str | None) -> RunStore:
    if reason and not ledger.run.pointer.final:
        add_levels(ledger, graph, control, reason)
    return ledger.run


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
        reason = Driver(session, ledger, state, control).run()
    return _with_levels(ledger, graph, control, reason)


def _announce(plan: Plan, graph: GraphStore, runtime: Runtime) -> None:
    def some(count: int, noun: str) -> str:
        return f"{count:,} {noun}{'' if count == 1 else 's'}"

    place = some(plan.threads, "thread")
    place = place if runtime.in_process else f"{some(runtime.workers, 'worker')} of {place}"
    size = f"{some(graph.sizes['nodes'], 'node')} and {some(graph.edges, 'edge')}"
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
