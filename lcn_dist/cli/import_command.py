"""`lcn import`, and the options of every command that reads a file of nodes or pairs."""

from typing import Any

import click

from lcn_dist.cli.display import showing_progress
from lcn_dist.cli.options import given, json_option, placement_options, together
from lcn_dist.cli.output import print_summary
from lcn_dist.ingest.options import FORMATS

read_options = together(
    click.option("--format", metavar="NAME", help=f"One of {', '.join(FORMATS)}."),
    click.option("--columns", metavar="A,B", help="The columns of node ids: names, or numbers from 1."),
    click.option("--delimiter", metavar="CHAR", help="One character, `::`, `tab` or `whitespace`."),
    click.option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1252."),
    click.option("--skip-bad-lines", is_flag=True, default=None, help="Count bad lines and go on."),
)

edge_options = together(
    read_options,
    click.option("--weights", metavar="COLUMN", help="The column of weights: larger for closer pairs."),
    click.option("--min-weight", type=float, metavar="W", help="A row with a lower weight is no edge."),
    click.option("--times", metavar="COLUMN", help="The column of times, as numbers or dates."),
    click.option("--counts", metavar="COLUMN", help="Whole weights, which --method bkn takes as counts."),
    click.option("--nodes", metavar="FILE", help="A file of further nodes, which need no edges."),
    click.option("--node-names", metavar="ATTRIBUTE", help="What names the nodes in GraphML or GML."),
)

import_options = together(
    edge_options,
    click.option(
        "--two-mode/--no-two-mode",
        default=None,
        help="Whether the two columns are separate sets of nodes, such as users and items.",
    ),
    click.option("--directed", is_flag=True, default=None, help="Keep the direction of each edge."),
)


@click.command("import", short_help="Turn graph files into a graph store.")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option("-o", "--out", metavar="GRAPH", required=True, help="The graph store to write.")
@import_options
@click.option("--overwrite", is_flag=True, help="Replace a different graph at the output.")
@placement_options
@json_option
def import_command(sources: tuple[str, ...], out: str, as_json: bool, **options: Any) -> None:
    """Turn graph files into a graph store. A SOURCE is a file, a glob, a folder of parts or a URL.

    The format, delimiter, header and encoding are recognised from the file; the options override them.
    """
    from lcn_dist.api.importing import import_graph

    with showing_progress():
        summary = import_graph(list(sources), out, **given(options))
    # The warnings have just gone to standard error.
    print_summary(summary if as_json else summary | {"warnings": None}, as_json)
