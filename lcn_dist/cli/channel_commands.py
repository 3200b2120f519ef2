"""`communities`, `compare`, `export` and `report`."""

from typing import Any

import click

import lcn_dist as lcn
from lcn_dist.cli.display import showing_progress
from lcn_dist.cli.options import given, json_option, placement_options, raw_option, table_options
from lcn_dist.cli.output import print_summary, print_table

_ASK_FOR_ROWS = "table", "format", "stability", "labels"

min_connections_option = click.option(
    "--min-connections",
    type=float,
    metavar="C",
    help="Expected connections that make a member; by default, more than chance gives.",
)
groups_option = click.option(
    "--groups", type=int, metavar="N", help="Exactly N communities, without overlaps or a new fit."
)
column_option = click.option("--column", metavar="NAME", help="Which of the file's columns of labels.")


@click.command()
@click.argument("run")
@groups_option
@click.option("--scale", type=int, metavar="N", help="One scale of the tree; `lcn info` lists them.")
@click.option("--level", type=int, metavar="N", help="A coarser or finer level; `lcn info` lists them.")
@min_connections_option
@click.option("--hard", is_flag=True, help="Give each node one community.")
@click.option("--table", is_flag=True, help="List the channels: size, members, conductance and parent.")
@click.option("--stability", type=int, metavar="R", help="In the table: how each survives R other seeds.")
@click.option("--labels", metavar="FILE", help="In the table: the labels that each has more of than chance.")
@click.option("--format", metavar="NAME", help="cmty for one community a line; or csv, tsv, json, parquet.")
@click.option("--truth", metavar="FILE", help="Score against known communities, labels or a simulated graph.")
@column_option
@table_options
@placement_options
def communities(run: str, storage_options: Any, as_json: bool, **options: Any) -> None:
    """List the channels that each node belongs to. A node in none has the channel -1.

    With --truth and no other output asked for, print only the scores.
    """
    lists_rows = options["truth"] is None or any(options[name] for name in _ASK_FOR_ROWS)
    rows_on_stdout = lists_rows and options["out"] is None
    if rows_on_stdout and as_json:
        if options["format"] not in (None, "json"):
            raise click.UsageError("--json and --format both want standard output. Pass -o FILE.")
        options["format"] = "json"
    with showing_progress():
        model = lcn.load(run, storage_options=storage_options)
        if rows_on_stdout or options["out"] is not None:
            summary = model.write_communities(**given(options))
        else:
            summary = model.score_communities(**given(options | dict.fromkeys([*_ASK_FOR_ROWS, "raw"])))
    if not (rows_on_stdout and as_json):
        print_summary(summary, as_json, err=bool(rows_on_stdout))


@click.command()
@click.argument("old")
@click.argument("new")
@table_options
@placement_options
def compare(old: str, new: str, out: str | None, raw: bool, as_json: bool, **options: Any) -> None:
    """List which communities were born, merged, split, ended, grew or went on between two runs."""
    storage = options.pop("storage_options")
    with showing_progress():
        events = lcn.load(old, storage_options=storage).compare(new, **given(options))
    batch = [events[column].to_numpy() for column in events]
    print_table(list(events), [batch], out, storage, as_json=as_json, raw=raw)


@click.command()
@click.argument("run")
@click.option(
    "-o",
    "--out",
    metavar="FILE",
    required=True,
    help="For p: a .parquet, .csv, .tsv, .json, .npz or .zarr. For the graph: a .graphml or .gexf.",
)
@click.option("--community-graph", is_flag=True, help="Write a graph whose nodes are the communities.")
@groups_option
@raw_option
@json_option
@placement_options
def export(run: str, storage_options: Any, as_json: bool, **options: Any) -> None:
    """Write p, or the graph with its communities, for other programs.

    In a table of p, the background is channel -1.
    """
    with showing_progress():
        summary = lcn.load(run, storage_options=storage_options).export(**given(options))
    print_summary(summary, as_json)


@click.command()
@click.argument("run")
@click.option("-o", "--out", metavar="FILE.html", required=True, help="The file to write.")
@click.option("--labels", metavar="FILE", help="A table of nodes and labels, or a Facebook100 .mat file.")
@column_option
@min_connections_option
@json_option
@placement_options
def report(run: str, storage_options: Any, as_json: bool, **options: Any) -> None:
    """Map a run's communities, and describe its quality, in one HTML file that works offline."""
    with showing_progress():
        summary = lcn.load(run, storage_options=storage_options).report(**given(options))
    print_summary(summary, as_json)


COMMANDS: list[click.Command] = [communities, compare, export, report]
