"""From a request, or a stored run, to its stages: taking the lease, and preparing or checking the inputs."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from lcn_dist.core.weighing import find_weighing
from lcn_dist.errors import InputError, recording_warnings, warn
from lcn_dist.fitting import inputs
from lcn_dist.fitting.checkpoints import CheckpointWriter
from lcn_dist.fitting.control import Control
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.forecasts import require_room
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.levels.design import Design, design_levels
from lcn_dist.fitting.opening import known_edges, training_graph
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.pipeline import further_fits, stages_of
from lcn_dist.fitting.planning import first_look
from lcn_dist.fitting.request import Request
from lcn_dist.fitting.runner import resume_stages, run_stages
from lcn_dist.fitting.source import Source
from lcn_dist.fitting.stages.base import Stage
from lcn_dist.fitting.stopping import Stopping
from lcn_dist.fitting.times import find_timeline
from lcn_dist.fitting.update import describe_update
from lcn_dist.fitting.withheld import drawn_node_share, withheld_share
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import METADATA, RUN_FORMAT, abandon_new, require_ours_or_empty
from lcn_dist.storage.lease import Lease, leased
from lcn_dist.storage.location import Location
from lcn_dist.storage.run import GENERATIONS, INPUTS, RunStore, claim


def fit_run(request: Request, out: Location, control: Control) -> RunStore:
    """Start a run, or continue the one that the same request started."""
    source = request.source
    if isinstance(source, Source):
        source = source.stored() or source

    with _stoppable(control), _claimed(out, request.overwrite) as lease, recording_warnings() as warnings:
        old = None if request.overwrite else RunStore.open_if_started(out)
        control.runtime.require_visible(out / METADATA, control.unseen_remedy)

        token = uuid.uuid4().hex[:12]
        graph = source.import_inside(out, control.runtime, token) if isinstance(source, Source) else source
        given = inputs.Inputs.read(request, graph, control.runtime)
        manifest = inputs.new_manifest(request, graph, given, out, token)

        if old:
            inputs.require_same(out, old.manifest, manifest, given.possible_panels(request.panels, graph))
            writer = CheckpointWriter(old, lease, warnings)
            writer.amend(graph=manifest.graph, stopping=manifest.stopping)
            return _continue(writer, graph, control, check_model=False)

        # What cannot fit is refused before any pass over the graph. K is at least 1.
        findings = Findings.of_run(manifest) or Findings(request.options.channels or 1)
        main = LevelFit.main_of(manifest)
        require_room(*first_look(request, main, findings, graph, given.labels, control), out)

        control.runtime.require_visible(graph.location / METADATA)
        writer = CheckpointWriter(RunStore(out, manifest), lease, warnings)
        given.write(writer.run.inputs, graph, request.options, control.runtime)
        del given  # It is in the store now, and no stage has counted it among its needs.
        if isinstance(source, Source):
            source.announce(graph)
        _settle_measures(writer, graph, request.options, control.runtime)
        if request.updates:
            writer.amend(update=describe_update(request.init.run, writer.run, graph))

        stages = _lay_out(writer, graph)
        run_stages(Fit(writer, graph, control, further_fits(stages), request.init, request.panels), stages)
        return writer.run


def resume_run(location: Location, rules: dict[str, Any], control: Control) -> RunStore:
    """`rules` are the stopping rules that change. A finished model is checked, and made again if damaged."""
    # A mistake in the rules is refused without waiting for the lease.
    Stopping(**RunStore.open(location).manifest.stopping).changed(**rules)

    with _stoppable(control), leased(location) as lease, recording_warnings() as warnings:
        run = RunStore.open(location)  # The last holder may have moved it on.
        control.runtime.require_visible(location / METADATA)

        writer = CheckpointWriter(run, lease, warnings)
        writer.amend(stopping=asdict(Stopping(**run.manifest.stopping).changed(**rules)))
        return _continue(writer, run.open_graph(), control, check_model=True)


def _continue(
    writer: CheckpointWriter, graph: GraphStore, control: Control, *, check_model: bool
) -> RunStore:
    control.runtime.require_visible(graph.location / METADATA)
    stages = _lay_out(writer, graph)
    resume_stages(Fit(writer, graph, control, further_fits(stages)), stages, check_model=check_model)
    return writer.run


def _settle_measures(writer: CheckpointWriter, graph: GraphStore, options: Options, runtime: Runtime) -> None:
    """How a new run uses the graph's weights and times."""
    if options.method.sparse:
        weighing = find_weighing(graph, runtime)
        writer.amend(weighing=weighing and asdict(weighing))
    elif graph.has_amounts and not (graph.has_counts and options.method.poisson):
        amounts = "counts" if graph.has_counts else "weights"
        warn(f"{options.method} leaves out the {amounts}. Use --method fast, which takes them as weights.")

    if options.trains_ranker:
        timeline = find_timeline(known_edges(writer.run, graph), runtime)
        writer.amend(timeline=timeline and list(timeline.ticks))
    elif graph.has_times and not options.holdout:
        warn("Only the ranker uses the times, and this fit has none. Pass --ranker to train one.")


def _lay_out(writer: CheckpointWriter, graph: GraphStore) -> list[Stage]:
    """The run's stages. What they follow from goes into the manifest, so that a later version keeps to it."""
    manifest = writer.run.manifest
    options = Options.from_stored(manifest.options)
    rows = training_graph(writer.run, graph).nodes

    settled = [Design(**design) for design in manifest.designs]
    designs = design_levels(options.level_count - 1, rows, settled)
    writer.amend(designs=[asdict(design) for design in designs])
    if manifest.withheld_share is None:
        writer.amend(
            withheld_share=withheld_share(graph.edges), drawn_node_share=drawn_node_share(graph.edges)
        )

    keeps_ranker = bool(manifest.update and manifest.update["keeps_ranker"])
    return stages_of(options, LevelFit.main_of(manifest), designs, rows, graph.edges, keeps_ranker)


@contextmanager
def _stoppable(control: Control) -> Iterator[None]:
    before = control.runtime.should_stop
    control.runtime.should_stop = control.stop
    try:
        yield
    finally:
        control.runtime.should_stop = before


@contextmanager
def _claimed(out: Location, overwrite: bool) -> Iterator[Lease]:
    """Hold the run's lease. If the input is refused before the manifest has changed, undo every write."""
    existed = require_ours_or_empty(out, RUN_FORMAT)
    created = out.missing_folders()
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
            manifest = (out / METADATA).read()
            before = _folders(out)
            try:
                yield lease
            except InputError:
                if lease.is_current() and (out / METADATA).read() == manifest:
                    abandon = not existed
                    for path in _folders(out) - before:
                        (out / path).remove()
                raise
    finally:
        if abandon:
            abandon_new(out, created)


def _folders(run: Location) -> set[str]:
    return {f"{folder}/{name}" for folder in (INPUTS, GENERATIONS) for name in (run / folder).children()}
