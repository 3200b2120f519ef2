"""The one loop that runs a fit's stages, and resumes them."""

from collections.abc import Sequence
from dataclasses import replace

from lcn_dist.errors import DamagedStoreError, warn
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.forecasts import announce, forecast_of, require_memory, require_room
from lcn_dist.fitting.stages.base import Outcome, Stage, cause_of
from lcn_dist.progress import Note, StageBegan, StagesEnded, emit
from lcn_dist.runtime.allocator import return_freed_memory
from lcn_dist.runtime.base import Cancelled
from lcn_dist.storage.manifest import StageRecord


def run_stages(fit: Fit, stages: Sequence[Stage], first: int = 0) -> None:
    """Returns with the run finished, or stopped early. Before its first checkpoint, a stop is raised."""
    announced = False
    try:
        for index in range(first, len(stages)):
            # The needs depend on K, which the search may have to find first.
            if not announced and fit.knows_its_channels:
                _check_and_announce(fit, stages[index:])
                announced = True

            emit(StageBegan(index + 1, len(stages), stages[index].title))
            _run_stage(fit, stages[index], stages)
    except (Cancelled, KeyboardInterrupt) as cause:
        if not fit.writer.is_published:
            raise
        if isinstance(cause, KeyboardInterrupt):
            fit.control.stop.signalled = True
        if not fit.manifest.final:
            fit.writer.commit(stop_reason=fit.control.stop.reason)
    finally:
        fit.close()
        emit(StagesEnded())


def _check_and_announce(fit: Fit, stages: Sequence[Stage]) -> None:
    forecast = forecast_of(fit)
    if not fit.writer.is_published:  # A resumed run already has part of what it needs on the disk.
        require_room(forecast, stages, fit.run.location)
    announce(forecast, stages)


def _run_stage(fit: Fit, stage: Stage, stages: Sequence[Stage]) -> None:
    fit.close_session(unless_of=stage.session_of)
    return_freed_memory()  # Otherwise a stage's needs would come on top of what the last one has freed.

    with fit.writer.running(stage.name):
        fit.writer.amend_record(state="begun")
        outcome = stage.run(fit)
        _complete(fit, outcome, stages)

    for message in outcome.warnings:
        warn(message)


def _complete(fit: Fit, outcome: Outcome, stages: Sequence[Stage]) -> None:
    record = fit.writer.record
    fit.writer.amend_record(
        state="done",
        outputs=record.outputs | outcome.outputs,
        paths=record.paths | outcome.paths,
        warnings=[*record.warnings, *outcome.warnings],
    )

    if outcome.model:
        fit.writer.amend(stages=_without_working_folders(fit, stages), **outcome.model)
    fit.writer.commit()


def _without_working_folders(fit: Fit, stages: Sequence[Stage]) -> dict[str, StageRecord]:
    """The records of a finished run, which keeps only the folders that are part of its model."""
    records = dict(fit.manifest.stages)
    for stage in stages:
        if stage.name in records and not stage.is_part_of_the_model:
            records[stage.name] = replace(records[stage.name], checkpoints=[], paths={})
    return records


def resume_stages(fit: Fit, stages: Sequence[Stage], *, check_model: bool) -> None:
    """Go on from the first stage that is not done, and do all later ones again.

    The blocks of a finished model are read only with `check_model`, since no stage will need them.
    """
    if fit.manifest.final and _model_stands(fit, stages, check_model):
        emit(Note(f"{fit.run.location} is already finished."))
        reason = fit.main.stop_reason(fit.manifest, fit.main.unsmoothed(fit.run))
        fit.writer.amend(stop_reason=reason)
        fit.writer.commit_if_changed()
        return

    _repair(fit, stages)
    first = next(index for index, stage in enumerate(stages) if not _is_done(fit, stage, stages))
    _go_back_to(fit, stages, first)

    sweeps = len(State.open(fit.run, fit.manifest.checkpoints[0]).fitted)
    emit(Note(f"Resuming after sweep {sweeps:,}."))
    run_stages(fit, stages, first)


def _is_done(fit: Fit, stage: Stage, stages: Sequence[Stage]) -> bool:
    """The last stage makes the model, which is either missing or about to be replaced."""
    return stage is not stages[-1] and stage.is_done(fit)


def _model_stands(fit: Fit, stages: Sequence[Stage], check_model: bool) -> bool:
    """Whether a finished model is sound, and new stopping rules ask for no more sweeps."""
    # A model of an earlier version stands without the stages that have been added since.
    parts = [stage for stage in stages if stage.is_part_of_the_model and stage.name in fit.manifest.stages]
    try:
        if not all(stage.is_done(fit) for stage in parts):
            return False
        State.open(fit.run, fit.manifest.final or "")
        if check_model:
            for stage in parts:
                stage.require_sound(fit)
    except DamagedStoreError as error:
        warn(f"{cause_of(error)}. The model is made again.")
        return False
    return True


def _repair(fit: Fit, stages: Sequence[Stage]) -> None:
    """From the last stage back, since what a stage left may be needed only until a later one has begun."""
    for stage in reversed(stages):
        if stage.name in fit.manifest.stages:
            fit.writer.amend(stages=fit.manifest.stages | {stage.name: stage.repaired(fit)})


def _go_back_to(fit: Fit, stages: Sequence[Stage], first: int) -> None:
    """The stage `first` keeps its checkpoints. All that came after it is dropped."""
    records = dict(fit.manifest.stages)
    for stage in stages[:first]:
        if stage.name in records:
            records[stage.name] = replace(records[stage.name], state="done")
    for stage in stages[first + 1 :]:
        records.pop(stage.name, None)
    if stages[first] is stages[-1]:
        records.pop(stages[first].name, None)

    # A resume that will be refused must leave a finished model as it is.
    require_memory(forecast_of(fit), stages[first:])
    fit.writer.commit(stages=records, final=None, stop_reason=None, results={}, levels=[])
