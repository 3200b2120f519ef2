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


def _numbers(_: click.Context, __: click.Parameter, text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of whole numbers, such as 1,2,4.") from None


def _cell(row: dict[str, Any], name: str) -> str:
    mean, error = row[name], row[f"{name}_se"]
    return "" if mean is None else f"{mean:.4f}" + ("" if error is None else f" ({error:.4f})")


def _report(result: dict[str, Any]) -> None:
    shown = [name for name in _HEADINGS if name in result["rows"][0]]
    table = [["method", "K", *(_HEADINGS[name] for name in shown)]]
    for row in result["rows"]:
        table.append([row["method"], str(row["channels"] or ""), *(_cell(row, name) for name in shown)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        click.echo("  ".join(map(str.ljust, cells, widths)).rstrip())
    hidden = result["holdout"] * result["repeats"]
    click.echo(
        "\nBest: {best_method} with K = {best_channels:,}, held-out AUC {best_auc:.4f}.".format(**result)
    )
    click.echo(f"{result['stranded_edges']:,} of {hidden:,} hidden edges left a node with no neighbour.")
    if "table" in result:
        click.echo(printable(f"Saved {result['table']} and {result['plot']}."))


@click.command()
@click.argument("source", nargs=-1, required=True)
@click.option("-k", "--channels", metavar="1,2,4", required=True, callback=_numbers, help="The Ks to try.")
@click.option("-o", "--out", metavar="FOLDER", help="Keep the table, the plot and the progress here.")
@click.option("--method", metavar="NAMES", help="Any of fast,em,bkn; fast by default.")
@click.option("--repeats", type=int, help="Splits to average over; 3 by default.")
@click.option("--holdout", type=int, metavar="N", help="Hide N edges and N non-edges; 500 by default.")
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
