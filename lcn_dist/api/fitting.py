"""Fitting, resuming and planning."""

import shlex
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Unpack, cast

from lcn_dist.analysis.model import Model
from lcn_dist.errors import Interrupted, warn
from lcn_dist.fitting import inputs
from lcn_dist.fitting.driver import Callback
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.interrupts import StopRequest, watching_signals
from lcn_dist.fitting.lifecycle import Control, fit_run, resume_run
from lcn_dist.fitting.plan import describe_plan, make_plan
from lcn_dist.fitting.request import Request
from lcn_dist.fitting.settings import Settings, Stopping, whole
from lcn_dist.fitting.starts import checked_init
from lcn_dist.ingest.public import SourceOptions, split_options
from lcn_dist.ingest.tables import read_pairs
from lcn_dist.runtime.base import Cancelled
from lcn_dist.runtime.placement import Placement, open_runtime
from lcn_dist.storage.location import Location, PathLike
from lcn_dist.units import parse_seconds

_ASK_FOR_OUT = "That is a temporary folder: pass out= with a folder or URL that every worker can reach."


def _panels(panels: int | None) -> int | None:
    return None if panels is None else whole("--panels", panels, 1)


@contextmanager
def _control(
    time_limit: str | float | None, callback: Callback | None, placement: Placement, remedy: str = ""
) -> Iterator[Control]:
    stop = StopRequest(None if time_limit is None else parse_seconds(time_limit))
    try:
        with watching_signals(stop), open_runtime(stop, **placement) as runtime:
            yield Control(runtime, stop, callback, remedy)
    except Cancelled:
        raise Interrupted("Interrupted before the first sweep. Repeat the command to continue.") from None


def _outcome(model: Model) -> Model:
    advice = f"after sweep {model.iterations:,}. Continue with: lcn resume {shlex.quote(model.path)}"
    if model.stop_reason == "interrupted":
        raise Interrupted(f"Interrupted {advice}", model)
    if model.stop_reason == "time_limit":
        warn(f"Reached the time limit {advice}")
    return model


def fit(
    source: Any,
    channels: int,
    out: PathLike | None = None,
    *,
    method: str = "fast",
    seed: int = 0,
    max_iter: int | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    unknown: Any = None,
    holdout: int = 0,
    width: int | None = None,
    smooth_width: int | None = None,
    panels: int | None = None,
    init: Any = None,
    time_limit: str | float | None = None,
    overwrite: bool = False,
    callback: Callback | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[SourceOptions],
) -> Model:
    """Fit a graph with this many channels. Repeating the call resumes the run in `out`.

    `source` is a graph store, or anything that `import_graph` reads. Without `out`, the run lasts as long as
    the model. `unknown` is a file or M x 2 array of pairs to leave out, `holdout` a number of edges, and of
    non-edges, to hide and score, and `init` an N x K array to start from. `callback` receives each `Sweep`.
    A signal saves a checkpoint and raises `Interrupted`; `time_limit` returns the unfinished model.
    """
    settings = Settings.checked(channels, method, seed, holdout, width, smooth_width)
    reading, placement = split_options(options)
    request = Request(
        source,
        settings,
        Stopping.default(method).changed(max_iter, tol, rtol),
        _panels(panels),
        None if unknown is None else read_pairs(unknown, storage_options=storage_options),
        None if init is None else checked_init(init, settings),
        overwrite,
        reading,
        storage_options,
    )
    temporary = tempfile.TemporaryDirectory(prefix="lcn-") if out is None else None
    location = Location.of(temporary.name if temporary else cast(PathLike, out), storage_options)
    with _control(time_limit, callback, placement, _ASK_FOR_OUT if temporary else "") as control:
        fit_run(request, location, control)
    return _outcome(Model(location, temporary))


def resume(
    run: PathLike,
    *,
    max_iter: int | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    time_limit: str | float | None = None,
    callback: Callback | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **placement: Unpack[Placement],
) -> Model:
    """Continue a run from its last sound checkpoint. New stopping rules also extend a finished run."""
    location = Location.of(run, storage_options)
    with _control(time_limit, callback, placement) as control:
        resume_run(location, {"max_iter": max_iter, "tol": tol, "rtol": rtol}, control)
    return _outcome(Model(location))


def plan(
    source: Any,
    channels: int,
    *,
    method: str = "fast",
    width: int | None = None,
    smooth_width: int | None = None,
    panels: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[SourceOptions],
) -> dict[str, Any]:
    """The blocks, panels, memory, disk and traffic of a fit, as upper bounds, without fitting.

    A source that is not a graph store is imported to a temporary folder.
    """
    settings = Settings.checked(channels, method, width=width, smooth_width=smooth_width)
    reading, placement = split_options(options)
    request = Request(
        source,
        settings,
        Stopping.default(method),
        _panels(panels),
        import_options=reading,
        storage_options=storage_options,
    )
    with open_runtime(**placement) as runtime, tempfile.TemporaryDirectory(prefix="lcn-") as folder:
        if (graph := inputs.stored_graph(request)) is None:
            with open_runtime(workers=0, memory_limit=placement.get("memory_limit")) as here:
                graph = inputs.import_inside(request, Location.of(folder), here, "plan")
        settings = settings.for_nodes(graph.nodes)
        planned = make_plan(Footprint(settings, graph.starts, graph.lengths), runtime, request.panels)
        sizes = {"nodes": graph.nodes, "edges": graph.edges, "method": method, "channels": settings.channels}
        widths = {"width": settings.width, "smooth_width": settings.smooth_fill} if settings.sparse else {}
        return sizes | widths | describe_plan(planned, runtime)
