"""The needs of a whole fit: checking them against the limits, and telling the user."""

from collections.abc import Sequence
from typing import Any

from lcn_dist.errors import InputError
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.needs import Forecast, Needs
from lcn_dist.fitting.stages.base import Stage
from lcn_dist.fitting.stages.start import Search
from lcn_dist.fitting.traffic import predict_traffic
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import PROCESS_BYTES, limit_for
from lcn_dist.storage.location import Location
from lcn_dist.units import format_bytes


def forecast_of(fit: Fit) -> Forecast:
    """Once the fit knows its channels."""
    findings = Findings.of_run(fit.manifest)
    assert findings is not None
    training = fit.training(fit.main)
    return Forecast(
        options=fit.options,
        findings=findings,
        graph=fit.graph,
        starts=training.starts,
        links=training.links,
        withheld_edges=round(fit.withheld.overall_share * fit.graph.edges),
        runtime=fit.runtime,
        driver_limit=fit.control.driver_limit,
        remote=not (fit.graph.location.is_local and fit.run.location.is_local),
        required_panels=fit.asked_panels,
        preferred_panels=fit.manifest.panels,
    )


def require_memory(forecast: Forecast, stages: Sequence[Stage]) -> list[Needs]:
    """Each stage's needs. A fit that lacks memory is refused, and never made to do something else."""
    forecast.main_plan()  # Its refusal names the options that the user gave.

    all_needs = []
    for stage in stages:
        try:
            needs = stage.needs(forecast)
        except InputError as error:
            raise InputError(f"{stage.title} does not fit. {error}") from None

        if needs.worker - needs.for_store > forecast.runtime.budget:
            _refuse(forecast, stage, needs.worker, "each process", forecast.runtime.memory_limit)
        if limit_for(needs.driver) > forecast.driver_limit:
            _refuse(forecast, stage, needs.driver, "the driver's process", forecast.driver_limit)
        all_needs.append(needs)
    return all_needs


def _refuse(forecast: Forecast, stage: Stage, needed: int, where: str, limit: int) -> None:
    remedy = "Give it more memory (--memory-limit)"
    if isinstance(stage, Search):
        remedy += ", or give -k with --no-search, which starts from random nodes and finds worse communities"
    raise InputError(
        f"{stage.title} needs {format_bytes(limit_for(needed))} of memory in {where}, and the limit is "
        f"{format_bytes(limit)}. {remedy}."
    )


def require_room(forecast: Forecast, stages: Sequence[Stage], run: Location) -> None:
    needed = sum(needs.least_disk for needs in require_memory(forecast, stages))
    free = run.free_bytes()
    if free is not None and needed > free:
        raise InputError(
            f"This fit needs at least {format_bytes(needed)} of disk, and {format_bytes(free)} "
            f"is free at {run}. Free some space, choose another output, or lower -k or --levels."
        )


def describe_stages(forecast: Forecast, stages: Sequence[Stage]) -> list[dict[str, Any]]:
    """The memory is that of a whole process, and the disk includes what earlier stages have left."""
    described = []
    kept = 0
    for stage, needs in zip(stages, require_memory(forecast, stages), strict=True):
        driver = needs.driver
        worker = needs.worker
        if forecast.runtime.in_process:
            driver = worker = max(driver, worker)

        described.append(
            {
                "name": stage.name,
                "title": stage.title,
                "driver_memory_bytes": PROCESS_BYTES + driver,
                "worker_memory_bytes": PROCESS_BYTES + worker,
                "disk_bytes": kept + max(needs.disk, needs.kept_disk),
            }
        )
        kept += needs.kept_disk
    return described


def _peak_memory(described: list[dict[str, Any]]) -> int:
    """Of the dearest stage."""
    return int(max(max(stage["driver_memory_bytes"], stage["worker_memory_bytes"]) for stage in described))


def describe_fit(forecast: Forecast, stages: Sequence[Stage]) -> dict[str, Any]:
    """The panels and the traffic are those of the main fit's sweeps."""
    described = describe_stages(forecast, stages)
    runtime = forecast.runtime
    plan = forecast.main_plan()
    traffic = predict_traffic(plan, runtime.workers)
    return {
        "blocks": len(plan.footprint.rows),
        "panels": plan.panels,
        "workers": runtime.workers,
        "threads": plan.threads,
        "tasks_per_sweep": traffic.tasks,
        "memory_limit_bytes": runtime.memory_limit,
        "peak_memory_bytes": _peak_memory(described),
        "disk_bytes": max(stage["disk_bytes"] for stage in described),
        "bytes_read_per_sweep": traffic.read,
        "bytes_written_per_sweep": traffic.written,
        "bytes_received_per_sweep": traffic.received,
        "stages": described,
    }


def announce(forecast: Forecast, stages: Sequence[Stage]) -> None:
    graph = forecast.graph
    size = f"{_some(graph.sizes['nodes'], 'node')} and {_some(graph.edges, 'edge')}"
    if forecast.rows > graph.nodes:
        size += f", with {_some(forecast.rows - graph.nodes, 'label node')},"

    plan = forecast.main_plan()
    cuts = f"{_some(len(plan.footprint.rows), 'block')} and {_some(plan.panels, 'panel')}"

    place = _some(plan.threads, "thread")
    if not forecast.runtime.in_process:
        place = f"{_some(forecast.runtime.workers, 'worker')} of {place}"

    memory = format_bytes(_peak_memory(describe_stages(forecast, stages)))
    emit(Note(f"Fitting {size} in {cuts}, on {place}, in at most {memory} a process."))


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
