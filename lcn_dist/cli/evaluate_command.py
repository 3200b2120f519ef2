"""`evaluate`."""

from typing import Any

import click

import lcn_dist as lcn
from lcn_dist.cli.display import showing_progress
from lcn_dist.cli.fit_commands import EXIT_RESUMABLE
from lcn_dist.cli.import_command import import_options
from lcn_dist.cli.options import given, json_option, placement_options
from lcn_dist.cli.output import print_json, printable

_HEADINGS = {
    "auc": "held-out AUC",
    "in_sample_auc": "in-sample AUC",
    "average_precision": "avg. precision",
    "log_loss": "log-loss",
    "mse": "MSE",
}
_LIST_HEADINGS = {"recall": "recall", "ndcg": "NDCG", "mrr": "MRR"}
_SHARES = {
    "top_predicted": "top: predicted",
    "top_observed": "observed",
    "random_predicted": "unlinked: predicted",
    "random_observed": "observed",
}


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of whole numbers, such as 1,2,4.") from None


def _cell(row: dict[str, Any], name: str) -> str:
    mean, error = row[name], row[f"{name}_se"]
    if mean is None:
        return ""
    if name in _SHARES:
        return f"{mean:.3g}"
    return f"{mean:.4f}" + ("" if error is None else f" ({error:.4f})")


def _table(rows: list[dict[str, Any]], headings: dict[str, str]) -> None:
    shown = [name for name in headings if any(row.get(name) is not None for row in rows)]
    table = [["method", "K", *(headings[name] for name in shown)]]
    for row in rows:
        if any(cells := [_cell(row, name) for name in shown]):
            table.append([row["method"], str(row["channels"] or ""), *cells])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        click.echo("  ".join(map(str.ljust, cells, widths)).rstrip())
    click.echo()


def _report(result: dict[str, Any]) -> None:
    from lcn_dist.evaluation.given_edges import described

    ranking, repeats, stranded = result["ranking"], result["repeats"], result["stranded_edges"]
    top, sources = ranking["top"], ranking["sources"] // repeats
    _table(result["rows"], _HEADINGS)
    if ranking["sources"]:
        click.echo(f"The top {top:,} among all targets, for {sources:,} nodes with hidden edges:")
        _table(ranking["rows"], _LIST_HEADINGS)
    click.echo(f"The share of hidden edges in all nodes' top {top:,}, and in all unlinked pairs:")
    _table(ranking["rows"], _SHARES)
    click.echo(f"Best: {_best(result)}, held-out AUC {result['best_auc']:.4f}.")
    if ranking["sources"]:
        click.echo(f"Best at the top: {_best(ranking)}, recall {ranking['best_recall']:.4f}.")
    if "test" in result:
        click.echo(described(result["test"]))
        click.echo(f"{stranded // repeats:,} of the new edges end at a node with no neighbour.")
    else:
        hidden = result["holdout"] * repeats
        click.echo(f"{stranded:,} of {hidden:,} hidden edges left a node with no neighbour.")
    if "table" in result:
        click.echo(printable(f"Saved {result['table']}, {ranking['table']} and {result['plot']}."))


def _best(result: dict[str, Any]) -> str:
    return f"{result['best_method']} with K = {result['best_channels']:,}"


@click.command()
@click.argument("source", nargs=-1, required=True)
@click.option(
    "-k", "--channels", metavar="1,2,4", callback=_numbers, help="The Ks to try; by default the fit chooses."
)
@click.option("--levels", type=int, metavar="N", help="For each fit, as in `lcn fit`.")
@click.option("--ranker/--no-ranker", default=None, help="For each fit, as in `lcn fit`.")
@click.option("-o", "--out", metavar="FOLDER", help="Keep the table, the plot and the progress here.")
@click.option("--method", metavar="NAMES", help="Any of fast,em,bkn; fast by default.")
@click.option("--repeats", type=int, help="Splits to average over; 3 by default.")
@click.option("--holdout", type=int, metavar="N", help="Hide N edges and N non-edges; 500 by default.")
@click.option("--test", metavar="FILE", help="Your own hidden edges, such as next month's.")
@click.option("--top", type=int, metavar="N", help="Judge each node's N best targets; 20 by default.")
@click.option("--seed", type=int, help="Of the first repeat; 0 by default.")
@click.option("--max-iter", type=int, help="For each fit, as in `lcn fit`.")
@click.option("--tol", type=float, help="For each fit, as in `lcn fit`.")
@click.option("--rtol", type=float, help="For each fit, as in `lcn fit`.")
@click.option("--overwrite", is_flag=True, help="Discard the saved scores instead of resuming.")
@import_options
@placement_options
@json_option
def evaluate(source: tuple[str, ...], as_json: bool, **options: Any) -> int:
    """Compare methods and numbers of channels on hidden pairs."""
    try:
        with showing_progress():
            result = lcn.evaluate(list(source), **given(options))
    except lcn.Interrupted as stop:
        click.echo(str(stop), err=True)
        return EXIT_RESUMABLE
    (print_json if as_json else _report)(result)
    return 0
