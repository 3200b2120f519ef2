"""Fitting, resuming and planning."""

import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from lcn_dist.docstrings import documented
from lcn_dist.errors import InputError
from lcn_dist.fitting.control import Callback, Control
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.forecasts import describe_fit
from lcn_dist.fitting.interrupts import StopRequest
from lcn_dist.fitting.labels import LabelSource
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.levels.design import design_levels
from lcn_dist.fitting.lifecycle import resume_run
from lcn_dist.fitting.options import Options, whole
from lcn_dist.fitting.planning import first_look, foresee_findings
from lcn_dist.fitting.request import Request
from lcn_dist.fitting.source import Source
from lcn_dist.fitting.start.initial import checked_init
from lcn_dist.fitting.start.warm import EarlierRun
from lcn_dist.fitting.stopping import Stopping
from lcn_dist.ingest.keywords import SourceOptions, split_options
from lcn_dist.ingest.tables import read_pairs
from lcn_dist.model.model import Model
from lcn_dist.model.running import carry_out, open_control, outcome
from lcn_dist.model.summary import summarise_labels
from lcn_dist.runtime.placement import Placement, driver_limit, open_runtime
from lcn_dist.storage.location import Location, PathLike
from lcn_dist.storage.run import RunStore


def _panels(panels: int | None) -> int | None:
    return None if panels is None else whole("--panels", panels, 1)


def _undirected_only(options: Options, labels: Any) -> str:
    """The option, if any, that rules out other kinds of graph."""
    if not options.method.sparse:
        return f"--method {options.method}"
    if labels is not None:
        return "--labels"
    return ""


def _start(
    init: Any,
    channels: int | None,
    options_for: Callable[[int | None], Options],
    storage_options: Mapping[str, Any] | None,
) -> tuple[Options, Any, Findings | None]:
    """The options, the checked start, and its channels. Without `channels`, K is the start's."""
    if init is None:
        return options_for(channels), None, None

    if not isinstance(init, Model | str | os.PathLike):
        shape = getattr(init, "shape", None) or np.shape(init)
        if channels is None and len(shape) == 2:
            channels = shape[1]
        options = options_for(channels)
        findings = Findings(options.channels or 1)
        return options, checked_init(init, options.method, findings.channels), findings

    location = init._run.location if isinstance(init, Model) else Location.of(init, storage_options)
    earlier = RunStore.open(location).manifest
    if channels is None:
        channels = earlier.options["channels"]

    # If the earlier run chose K, this one goes on as a fit that has chosen the same.
    options = options_for(channels)
    findings = Findings(options.channels) if options.channels else LevelFit.main_of(earlier).findings(earlier)
    return options, EarlierRun.open(location, options.method, findings.channels), findings


def _labels(
    labels: Any, columns: str | Sequence[str] | None, storage_options: Mapping[str, Any] | None
) -> LabelSource | None:
    if labels is None and columns is not None:
        raise InputError("--label-columns chooses from a table of labels. Give that table as --labels.")
    return None if labels is None else LabelSource(labels, columns, storage_options)


@documented
def fit(
    source: Any,
    channels: int | None = None,
    out: PathLike | None = None,
    *,
    levels: int | None = None,
    ranker: bool | None = None,
    search: bool = True,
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
    labels: Any = None,
    label_columns: str | Sequence[str] | None = None,
    time_limit: str | float | None = None,
    overwrite: bool = False,
    callback: Callback | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[SourceOptions],
) -> Model:
    """Fit a Latent Channel Network to a graph.

    Parameters
    ----------
    channels : int, optional
        K, the number of channels. Each can hold one community. Without it, the fit chooses.
    out : path or URL, optional
        Where to keep the run. Repeating the call resumes it. Without `out`, the run lasts as long as the
        model.
    ranker : bool, optional
        Whether to train a ranker of missing links. By default it does, unless `channels` or ``levels=1`` is
        given or the method is dense.
    unknown : path or array, optional
        A file or an M x 2 array of pairs that count as neither edge nor non-edge.
    holdout : int, default 0
        Hide this many edges, and as many non-edges, and report their AUC.
    init : path, Model or array, optional
        Another run, or an N x K array, to start from.
    labels : path, dict, Series or DataFrame, optional
        A table of nodes and their labels. Each value becomes a node, so that missing labels can be predicted.

    Returns
    -------
    Model
        The fitted model. It is unfinished if the time limit was reached.

    Raises
    ------
    InputError
        If the input or an option is wrong, or `out` holds a different run.
    Interrupted
        If a signal stopped the fit. A checkpoint is saved first.

    Examples
    --------
    >>> from itertools import combinations
    >>> import lcn_dist as lcn
    >>> edges = [*combinations(range(8), 2), *combinations(range(8, 16), 2)]
    >>> model = lcn.fit(edges)
    >>> model.communities().groupby("channel").size().tolist()
    [8, 8]
    """
    options_for = partial(
        Options.checked,
        method=method,
        seed=seed,
        holdout=holdout,
        width=width,
        smooth_width=smooth_width,
        levels=levels,
        ranker=ranker,
        search=search,
    )
    asked, start, inherited = _start(init, channels, options_for, storage_options)
    reading, placement = split_options(options)
    given = Source(source, reading, storage_options, undirected_only=_undirected_only(asked, labels))
    pairs = None if unknown is None else read_pairs(unknown, None, storage_options, headings=given.headings())
    request = Request(
        source=replace(given, unknown=pairs),
        options=asked,
        stopping=Stopping.default(asked.method).changed(max_iter, tol, rtol),
        panels=_panels(panels),
        unknown=pairs,
        init=start,
        overwrite=overwrite,
        labels=_labels(labels, label_columns, storage_options),
        inherited=inherited,
    )

    return outcome(Model(*carry_out(request, out, storage_options, placement, time_limit, callback)))


@documented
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
    """Continue a run from its last sound checkpoint.

    It keeps its stopping rules unless others are given. New ones also extend a finished run.

    Parameters
    ----------
    run : path or URL
        The `out` of an earlier fit.

    Returns
    -------
    Model
        The fitted model. It is unfinished if the time limit was reached.

    Examples
    --------
    >>> import lcn_dist as lcn
    >>> lcn.fit([(1, 2), (2, 3), (1, 3), (3, 4)], 2, "short.zarr", max_iter=2, tol=0).iterations
    2
    >>> lcn.resume("short.zarr", max_iter=4).iterations
    4
    """
    location = Location.of(run, storage_options)
    with open_control(placement, time_limit, callback) as control:
        resume_run(location, {"max_iter": max_iter, "tol": tol, "rtol": rtol}, control)
    return outcome(Model(location))


@documented
def plan(
    source: Any,
    channels: int | None = None,
    *,
    levels: int | None = None,
    ranker: bool | None = None,
    search: bool = True,
    method: str = "fast",
    width: int | None = None,
    smooth_width: int | None = None,
    panels: int | None = None,
    labels: Any = None,
    label_columns: str | Sequence[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[SourceOptions],
) -> dict[str, Any]:
    """Work out what a fit would need, without fitting.

    A source that is not a graph store is imported to a temporary folder.

    Parameters
    ----------
    channels : int, optional
        K, the number of channels. Without it, the plan searches for communities as the fit would. On a graph
        of more than 32 million edges it assumes one for every 16 nodes instead, and says so.
    ranker : bool, optional
        Whether to train a ranker of missing links. By default it does, unless `channels` or ``levels=1`` is
        given or the method is dense.
    labels : path, dict, Series or DataFrame, optional
        A table of nodes and their labels, as for `fit`.

    Returns
    -------
    dict
        The fit's `levels`, and its `stages` with upper bounds on what each needs of the driver, of a worker
        and of the disk. The channels, panels and traffic are those of the level of communities.

    Examples
    --------
    >>> import lcn_dist as lcn
    >>> lcn.plan([(1, 2), (2, 3)], memory_limit="1GiB")["panels"]
    1
    """
    asked = Options.checked(
        channels, method, width=width, smooth_width=smooth_width, levels=levels, ranker=ranker, search=search
    )
    reading, placement = split_options(options)
    given = Source(source, reading, storage_options, undirected_only=_undirected_only(asked, labels))
    request = Request(given, asked, Stopping.default(asked.method), _panels(panels))
    table = _labels(labels, label_columns, storage_options)

    with open_runtime(**placement) as runtime, tempfile.TemporaryDirectory(prefix="lcn-") as folder:
        # The workers may not see the temporary folder, so this process imports and searches.
        with open_runtime(workers=0, memory_limit=placement.get("memory_limit")) as here:
            graph = given.stored() or given.import_inside(Location.of(folder), here, "plan")
            findings = foresee_findings(asked, graph, here, Location.of(folder))

        coded = table.read(graph) if table else None
        control = Control(runtime, StopRequest(None), driver_limit(runtime, placement))
        main = LevelFit.main(asked, has_init=False)
        forecast, stages = first_look(request, main, findings, graph, coded, control)
        given.announce(graph)

        described: dict[str, Any] = {
            "nodes": graph.sizes["nodes"],
            "edges": graph.edges,
            "method": method,
            "channels": findings.channels,
            **summarise_labels(coded.layout if coded else None),
        }
        if asked.method.sparse:
            described |= {"width": asked.width, "smooth_width": asked.smoothed_rows(graph.nodes).fill}

        described["levels"] = [{"kind": "communities", "channels": findings.channels}]
        for design in design_levels(asked.level_count - 1, forecast.rows):
            described["levels"].append({"kind": "seeded", "channels": design.channels})
        return described | describe_fit(forecast, stages)
