"""`fit`, `resume`, `update`, `plan`, `info` and `predict-labels`."""

from collections.abc import Callable
from typing import Any

import click

import lcn_dist as lcn
from lcn_dist.cli.display import showing_progress
from lcn_dist.cli.import_command import edge_options, import_options
from lcn_dist.cli.options import (
    given,
    json_option,
    placement_options,
    storage_option,
    table_options,
    together,
)
from lcn_dist.cli.output import print_summary, print_table

EXIT_RESUMABLE = 75

model_options = together(
    click.argument("source", nargs=-1, required=True),
    click.option("-k", "--channels", type=int, help="The number of channels; by default the fit chooses."),
    click.option("--levels", type=int, help="Sets of channels, from coarse to fine; 1 by default."),
    click.option(
        "--ranker/--no-ranker", default=None, help="Train a ranker of links; on unless -k or --levels 1."
    ),
    click.option(
        "--no-search", "search", flag_value=False, default=None, help="With -k, start from random nodes."
    ),
    click.option("--method", metavar="NAME", help="fast (the default), em or bkn."),
    click.option("--width", type=int, help="Entries a row while fitting; 32 by default."),
    click.option("--smooth-width", type=int, help="Entries a row after smoothing; 0 skips it."),
    click.option("--panels", type=int, help="Parts that p is read in; by default as few as fit."),
    click.option("--labels", metavar="FILE", help="A table of labels: each value becomes a node."),
    click.option("--label-columns", metavar="A,B", help="The columns to use, if the table has several."),
)

time_limit_option = click.option(
    "--time-limit", metavar="TIME", help="Stop at a checkpoint after this long: 55m."
)

stopping_options = together(
    click.option("--max-iter", type=int, help="Stop after this many sweeps in all."),
    click.option("--tol", type=float, help="Stop when no entry of p changes by this much."),
    click.option(
        "--rtol", type=float, help="Stop when a sweep gains less than this share of the likelihood."
    ),
    time_limit_option,
)


def _one_or_all(source: tuple[str, ...]) -> str | list[str]:
    return source[0] if len(source) == 1 else list(source)


def _report(run: Callable[[], "lcn.Model"], as_json: bool) -> int:
    try:
        with showing_progress():
            model = run()
    except lcn.Interrupted as stop:
        click.echo(str(stop), err=True)
        if stop.model is None:
            print_summary({"stop_reason": "interrupted"}, as_json)
            return EXIT_RESUMABLE
        model = stop.model
    print_summary(model.info(), as_json)
    return 0 if model.finished else EXIT_RESUMABLE


@click.command()
@model_options
@click.option("-o", "--out", metavar="RUN", required=True, help="The folder or URL of the run.")
@click.option("--seed", type=int, help="For the start and the held-out pairs; 0 by default.")
@click.option("--holdout", type=int, metavar="N", help="Hide N edges and N non-edges, and score them.")
@click.option("--unknown", metavar="PAIRS", help="A file of pairs that count as neither edge nor non-edge.")
@click.option("--init", metavar="RUN", help="Start from this run, whose graph may differ.")
@stopping_options
@click.option("--overwrite", is_flag=True, help="Replace the run instead of resuming it.")
@import_options
@placement_options
@json_option
def fit(source: tuple[str, ...], as_json: bool, **options: Any) -> int:
    """Fit a file or a graph store. Repeat the command to resume."""
    return _report(lambda: lcn.fit(_one_or_all(source), **given(options)), as_json)


@click.command()
@click.argument("run")
@stopping_options
@placement_options
@json_option
def resume(run: str, as_json: bool, **options: Any) -> int:
    """Continue a run from its last checkpoint."""
    return _report(lambda: lcn.resume(run, **given(options)), as_json)


@click.command()
@click.argument("run")
@click.argument("edges", nargs=-1)
@click.option("-o", "--out", metavar="NEW", required=True, help="The folder or URL of the new run.")
@click.option("--remove", metavar="FILE", help="A file of pairs to take away, before any are added.")
@time_limit_option
@click.option("--overwrite", is_flag=True, help="Replace the new run instead of resuming it.")
@edge_options
@placement_options
@json_option
def update(run: str, edges: tuple[str, ...], as_json: bool, **options: Any) -> int:
    """Make a new run with more edges, or fewer. Repeat the command to resume.

    RUN stays as it is, and its communities keep their numbers. The reading options apply to EDGES.
    """
    model = lcn.load(run, storage_options=options["storage_options"])
    return _report(lambda: model.update(_one_or_all(edges) or None, **given(options)), as_json)


@click.command()
@model_options
@import_options
@placement_options
@json_option
def plan(source: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Show a fit's memory, disk and tasks, without fitting."""
    with showing_progress():
        summary = lcn.plan(_one_or_all(source), **given(options))
    print_summary(summary, as_json)


@click.command()
@click.argument("path")
@storage_option
@json_option
def info(path: str, as_json: bool, **options: Any) -> None:
    """Describe a graph or a run, also while it is running."""
    print_summary(lcn.info(path, **given(options)), as_json)


@click.command("predict-labels")
@click.argument("run")
@click.option("--top", type=int, default=1, metavar="N", help="Values for each missing label; 1 by default.")
@table_options
@placement_options
def predict_labels(run: str, top: int, out: str | None, raw: bool, as_json: bool, **options: Any) -> None:
    """Give the likeliest values of the labels that were missing from `fit --labels`."""
    from lcn_dist.analysis.labels.missing import COLUMNS

    storage = options.pop("storage_options")
    placement: Any = given(options)
    with showing_progress():
        batches = lcn.load(run, storage_options=storage)._missing_labels(top, placement)
        print_table(COLUMNS, batches, out, storage, as_json=as_json, raw=raw)


COMMANDS: list[click.Command] = [fit, resume, update, plan, info, predict_labels]
