"""Comparing methods and numbers of channels on hidden pairs."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, Unpack, cast

from lcn_dist.analysis.ranking.trial import MOST_TOP, TOP
from lcn_dist.core.method import method_named
from lcn_dist.docstrings import documented
from lcn_dist.errors import DamagedStoreError, InputError, Interrupted
from lcn_dist.evaluation.experiment import Experiment
from lcn_dist.evaluation.given_edges import GivenEdges
from lcn_dist.evaluation.runner import Evaluation
from lcn_dist.evaluation.summary import saved, summarised
from lcn_dist.fitting.options import Options, whole
from lcn_dist.fitting.request import Request
from lcn_dist.fitting.source import Source
from lcn_dist.fitting.stopping import Stopping
from lcn_dist.ingest.keywords import SourceOptions, split_options
from lcn_dist.ingest.options import ImportOptions, ReadOptions
from lcn_dist.ingest.readers.dispatch import files_of
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.tables import iter_pairs
from lcn_dist.model.running import open_control
from lcn_dist.runtime.base import Cancelled
from lcn_dist.storage.group import METADATA, abandon_new, read_group, write_group
from lcn_dist.storage.lease import leased
from lcn_dist.storage.location import Location, PathLike
from lcn_dist.storage.run import INPUTS

_HEADER = {"format": "lcn-evaluation", "version": 1}


@documented
def evaluate(
    source: Any,
    channels: int | Iterable[int] | None = None,
    out: PathLike | None = None,
    *,
    levels: int | None = None,
    ranker: bool | None = None,
    method: str | Iterable[str] = "fast",
    repeats: int = 3,
    holdout: int | None = None,
    test: Any = None,
    top: int = TOP,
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
    channels : int or iterable of int, optional
        The numbers of channels to try. Without them each fit chooses, and `rows` gives the mean choice.
    out : path or URL, optional
        A folder for the table, the plot and the progress. Repeating the call resumes or extends it.
    ranker : bool, optional
        Whether each fit trains a ranker, as in `fit`. A fit that has one is scored with it.
    method : str or iterable of str, default "fast"
        Any of "fast", "em" and "bkn".
    repeats : int, default 3
        The number of times to hide other pairs and fit again.
    holdout : int, optional
        The number of edges, and of non-edges, to hide. The default is 500, or a tenth of the edges if that is
        fewer.
    test : path or array, optional
        Your own hidden edges, such as next month's, in place of `holdout`: a file or an M x 2 array. A file
        is read with the same options as `source`.
    top : int, default 20
        The length of each node's list of targets, for recall, NDCG and MRR.

    Returns
    -------
    dict
        `rows` has the means and standard errors over the repeats, and `fits` the single scores. `best_method`
        and `best_channels` gave the highest AUC. `ranking` has the same keys for the lists of targets, judged
        by recall. With `test`, a key of that name counts its pairs, and why any were left out.

    Examples
    --------
    >>> from itertools import combinations
    >>> import lcn_dist as lcn
    >>> edges = [pair for first in (0, 10, 20, 30) for pair in combinations(range(first, first + 10), 2)]
    >>> lcn.evaluate(edges, [1, 4], repeats=1)["best_channels"]
    4
    """
    counts: list[int | None] = list(channels) if isinstance(channels, Iterable) else [channels]
    methods = list(dict.fromkeys(method.split(",") if isinstance(method, str) else method))
    if not (counts and methods):
        raise InputError("There is nothing to evaluate. Give at least one method and number of channels.")
    checked = {
        Options.checked(count, name, seed=seed, levels=levels, ranker=ranker)
        for count in counts
        for name in methods
    }
    fits = sorted(checked, key=lambda each: (methods.index(each.method.name), each.channels or 0))
    repeats, size = (
        whole("--repeats", repeats, 1),
        None if holdout is None else whole("--holdout", holdout, 1),
    )
    top = whole("--top", top, 1, MOST_TOP)
    if test is not None and size is not None:
        raise InputError("With --test, no edge of the graph is hidden. Leave out --holdout.")
    stopping = {name: Stopping.default(method_named(name)).changed(max_iter, tol, rtol) for name in methods}
    reading, placement = split_options(options)
    dense = next((f"--method {name}" for name in methods if not method_named(name).sparse), "")
    given = Source(source, reading, storage_options, undirected_only=dense)
    given, test_reading = _with_test_options(given, test)
    with _folder(out, storage_options) as folder, open_control(placement) as control:
        control.runtime.require_visible(folder / METADATA, "Give an output that every worker can reach.")
        # Without files to name it after, an earlier import cannot be trusted to be of the same data.
        (folder / f"{INPUTS}/graph-in-memory").remove()
        graph = given.stored() or given.import_inside(folder, control.runtime, "in-memory")
        if test is None:
            experiment, counts_of_test = Experiment.holding_out(graph, size, top), {}
        else:
            batches = iter_pairs(test, test_reading, storage_options, known=graph.names)
            edges = GivenEdges.read(batches, graph, control.runtime)
            experiment, counts_of_test = Experiment.testing(graph, edges.keys, top), {"test": edges.counts}
        evaluation = Evaluation(folder, graph, experiment, control)
        evaluation.adopt(
            {
                "seed": int(seed),
                "max_iter": max_iter,
                "tol": tol,
                "rtol": rtol,
                "levels": None if levels is None else int(levels),
                "ranker": None if ranker is None else bool(ranker),
            },
            overwrite,
        )
        requests = [
            Request(graph, replace(asked, holdout=experiment.holdout), stopping[asked.method.name])
            for asked in fits
        ]
        given.announce(graph)
        try:
            results = [evaluation.repeat(number, requests) for number in range(repeats)]
        except Cancelled:
            advice = (
                "Without an output nothing is kept." if out is None else "Repeat the command to continue."
            )
            raise Interrupted(f"Interrupted. {advice}") from None
        sizes = {**graph.sizes, "holdout": experiment.holdout, "repeats": repeats}
        summary = sizes | counts_of_test | summarised(results, top)
        return summary if out is None else saved(summary, folder)


def _with_test_options(source: Source, test: Any) -> tuple[Source, ReadOptions]:
    """Files of test edges share the source's options, or take them over if it is a graph store."""
    # Listing them now finds a wrong path before a long import.
    if test is None or files_of(test, ReadRequest.of(None, "pairs"), source.storage_options) is None:
        return source, {}
    shared = {name: each for name, each in source.options.items() if name in ReadOptions.__optional_keys__}
    if replace(source, options={}).stored():
        rest = {name: each for name, each in source.options.items() if name not in shared}
        source = replace(source, options=cast(ImportOptions, rest))
    return source, cast(ReadOptions, shared)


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
