"""Comparing methods and numbers of channels on hidden pairs."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, Unpack

import numpy as np

from lcn_dist.analysis.tables import write_table
from lcn_dist.api.control import open_control
from lcn_dist.core.method import method_named
from lcn_dist.docstrings import documented
from lcn_dist.errors import DamagedStoreError, InputError, Interrupted
from lcn_dist.evaluation.runner import Evaluation
from lcn_dist.evaluation.scores import Record, averaged
from lcn_dist.fitting.request import Request
from lcn_dist.fitting.settings import Settings, Stopping, whole
from lcn_dist.fitting.source import Source
from lcn_dist.ingest.keywords import SourceOptions, split_options
from lcn_dist.runtime.base import Cancelled
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import METADATA, abandon_new, read_group, write_group
from lcn_dist.storage.lease import leased
from lcn_dist.storage.location import Location, PathLike
from lcn_dist.storage.run import INPUTS

_HEADER = {"format": "lcn-evaluation", "version": 1}
_PAPER_HOLDOUT = 500


@documented
def evaluate(
    source: Any,
    channels: int | Iterable[int],
    out: PathLike | None = None,
    *,
    method: str | Iterable[str] = "fast",
    repeats: int = 3,
    holdout: int | None = None,
    seed: int = 0,
    max_iter: int | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **options: Unpack[SourceOptions],
) -> dict[str, Any]:
    """Compare methods and numbers of channels by how well they predict hidden pairs.

    Parameters
    ----------
    channels : int or iterable of int
        The numbers of channels to try.
    out : path or URL, optional
        A folder for the table, the plot and the progress. Repeating the call resumes or extends it.
    method : str or iterable of str, default "fast"
        Any of "fast", "em" and "bkn".
    repeats : int, default 3
        The number of times to hide other pairs and fit again.
    holdout : int, optional
        The number of edges, and of non-edges, to hide. The default is 500, or a tenth of the edges if that is
        fewer.

    Returns
    -------
    dict
        `rows` has the means and standard errors over the repeats, and `fits` the single scores. `best_method`
        and `best_channels` gave the highest AUC.

    Examples
    --------
    >>> from itertools import combinations
    >>> import lcn_dist as lcn
    >>> edges = [pair for first in (0, 10, 20, 30) for pair in combinations(range(first, first + 10), 2)]
    >>> lcn.evaluate(edges, [1, 4], repeats=1)["best_channels"]
    4
    """
    counts = list(channels) if isinstance(channels, Iterable) else [channels]
    methods = list(dict.fromkeys(method.split(",") if isinstance(method, str) else method))
    if not (counts and methods):
        raise InputError("There is nothing to evaluate. Give at least one method and number of channels.")
    counts = sorted({Settings.checked(count, name, seed).channels for count in counts for name in methods})
    repeats, size = (
        whole("--repeats", repeats, 1),
        None if holdout is None else whole("--holdout", holdout, 1),
    )
    stopping = {name: Stopping.default(method_named(name)).changed(max_iter, tol, rtol) for name in methods}
    reading, placement = split_options(options)
    given = Source(source, reading, storage_options)
    with _folder(out, storage_options) as folder, open_control(placement) as control:
        control.runtime.require_visible(folder / METADATA, "Give an output that every worker can reach.")
        # Without files to name it after, an earlier import cannot be trusted to be of the same data.
        (folder / f"{INPUTS}/graph-in-memory").remove()
        graph = given.stored() or given.import_inside(folder, control.runtime, "in-memory")
        size, evaluation = _holdout(graph, size), Evaluation(folder, graph, control)
        rules = {"max_iter": max_iter, "tol": tol, "rtol": rtol}
        evaluation.adopt({"holdout": size, "seed": int(seed), **rules}, overwrite)
        requests = [
            Request(graph, Settings.checked(count, name, seed, size), stopping[name])
            for name in methods
            for count in counts
        ]
        given.announce(graph)
        try:
            results = [evaluation.repeat(number, requests) for number in range(repeats)]
        except Cancelled:
            advice = (
                "Without an output nothing is kept." if out is None else "Repeat the command to continue."
            )
            raise Interrupted(f"Interrupted. {advice}") from None
        summary: Record = {"nodes": graph.nodes, "edges": graph.edges, "holdout": size, "repeats": repeats}
        summary |= _summary(results)
        return summary if out is None else summary | _save(summary["rows"], folder)


def _holdout(graph: GraphStore, size: int | None) -> int:
    """As many pairs again must remain, for the scores in sample."""
    non_edges = graph.nodes * (graph.nodes - 1) // 2 - graph.edges
    most = min(graph.edges - 1, non_edges) // 2
    size = size or max(min(_PAPER_HOLDOUT, graph.edges // 10, most), 1)
    if size > most:
        remedy = f"Give --holdout {most} or less." if most else "Give a larger graph."
        raise InputError(
            f"Cannot hide {size:,} of {graph.edges:,} edges and {non_edges:,} non-edges. {remedy}"
        )
    return size


@contextmanager
def _folder(out: PathLike | None, storage_options: Mapping[str, Any] | None) -> Iterator[Location]:
    """Leased. A mistake in the input leaves a new folder as it was."""
    with ExitStack() as stack:
        path = stack.enter_context(tempfile.TemporaryDirectory(prefix="lcn-")) if out is None else out
        folder = Location.of(path, storage_options)
        ours, created = _is_evaluation(folder), folder.missing_folders()
        if not ours:
            if folder.is_file() or folder.children():
                raise InputError(f"{folder} already holds something else. Give a new or empty folder.")
            write_group(folder, _HEADER)
        try:
            with leased(folder):
                yield folder
        except InputError:
            if not ours and len((folder / "scores").children()) <= 1:
                abandon_new(folder, created)
            raise


def _is_evaluation(folder: Location) -> bool:
    try:
        return read_group(folder) == _HEADER
    except DamagedStoreError:
        return False


def _summary(results: list[tuple[list[Record], int]]) -> Record:
    fits = [record for records, _ in results for record in records]
    rows = averaged(fits)
    best = max((row for row in rows if row["channels"]), key=lambda row: row["auc"])
    stranded = sum(count for _, count in results)
    named = {"best_method": best["method"], "best_channels": best["channels"], "best_auc": best["auc"]}
    return named | {"stranded_edges": stranded, "rows": rows, "fits": fits}


def _save(rows: list[Record], folder: Location) -> Record:
    from lcn_dist.analysis.plots.figures import save_figure
    from lcn_dist.evaluation.curves import auc_curves

    table, plot = folder / "evaluation.csv", folder / "auc.png"
    write_table(list(rows[0]), [[np.array([row[name] for row in rows], object) for name in rows[0]]], table)
    save_figure(auc_curves(rows), plot)
    return {"table": str(table), "plot": str(plot)}
