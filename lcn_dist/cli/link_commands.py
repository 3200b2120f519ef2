"""`predict`, `recommend`, `similar`, `explain`, `unlikely-edges` and `embed`."""

from collections.abc import Iterable, Sequence
from typing import Any

import click

import lcn_dist as lcn
from lcn_dist.cli.display import showing_progress
from lcn_dist.cli.explanation import print_explanation
from lcn_dist.cli.import_command import edge_options, read_options
from lcn_dist.cli.options import given, json_option, placement_options, table_options, together
from lcn_dist.cli.output import print_json, print_table
from lcn_dist.ingest.options import ImportOptions

_PAIR_COLUMNS = ["source", "target", "probability"]

_ranker_option = click.option(
    "--no-ranker", "ranker", flag_value=False, default=None, help="Use p alone, though the run has a ranker."
)
_reverse_option = click.option(
    "--reverse", is_flag=True, help="In a two-mode or directed graph: from the second side to the first."
)
_node_options = together(
    click.argument("names", metavar="[NODE]...", nargs=-1),
    click.option("--top", type=int, metavar="N", help="How many for each node.  [default: 10]"),
    click.option("--sources", metavar="FILE", help="A file of nodes, in place of NODE..."),
)
_filter_options = together(
    click.option("--targets", metavar="FILE", help="Recommend only the nodes in this file."),
    click.option("--exclude", metavar="FILE", help="Never recommend the pairs in this file."),
    click.option("--keep-known", is_flag=True, default=None, help="Let known edges be recommended too."),
)


class _SharedOptions:
    """A command's shared options, sorted by who takes them."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.storage = options.pop("storage_options")
        self._table = {name: options.pop(name) for name in ("out", "raw", "as_json")}
        self.query = given(options)
        """Where the work runs, and the method's own keywords."""
        names = ImportOptions.__optional_keys__ & set(self.query)
        self.reading: Any = {name: self.query.pop(name) for name in names}

    def nodes_in(self, file: str, model: "lcn.Model", side: int | None) -> Any:
        """As they are written. The method that is given them decides what an unknown one means."""
        from lcn_dist.ingest.tables import read_nodes

        return read_nodes(file, self.reading, self.storage, known=model._run.names, side=side)

    def print(self, columns: Sequence[str], frames: Iterable[Any]) -> None:
        batches = ([frame[column].to_numpy() for column in columns] for frame in frames)
        print_table(columns, batches, storage_options=self.storage, **self._table)


@click.command()
@click.argument("run")
@click.argument("pairs", required=False)
@click.option("--sources", metavar="FILE", help="In place of PAIRS: score each of these nodes...")
@click.option("--targets", metavar="FILE", help="...with each of these.")
@click.option("--expected-count", is_flag=True, help="Add the mean number of edges, for bkn.")
@_ranker_option
@table_options
@read_options
@placement_options
def predict(
    run: str,
    pairs: str | None,
    sources: str | None,
    targets: str | None,
    expected_count: bool,
    **options: Any,
) -> None:
    """Give the chance of an edge for each pair of nodes in a file, or between two sets of nodes."""
    if (sources or targets) if pairs else not (sources and targets):
        raise click.UsageError("Give either a file of PAIRS, or both --sources and --targets.")
    call = _SharedOptions(options)
    shared = {"expected_count": expected_count, "stream": True, **call.query}
    with showing_progress():
        model = lcn.load(run, storage_options=call.storage)
        if sources and targets:
            frames = model.predict_between(
                call.nodes_in(sources, model, side=0), call.nodes_in(targets, model, side=1), **shared
            )
        else:
            frames = model.predict_file(pairs, storage_options=call.storage, **call.reading, **shared)
        call.print([*_PAIR_COLUMNS, *["expected_count"] * expected_count], frames)


@click.command()
@click.argument("run")
@_node_options
@_reverse_option
@_filter_options
@click.option(
    "--on-unknown",
    metavar="NAME",
    help="For a node that the model lacks: error (the default), skip or popular.",
)
@_ranker_option
@table_options
@read_options
@placement_options
def recommend(run: str, names: tuple[str, ...], sources: str | None, **options: Any) -> None:
    """Give the likeliest missing links of some nodes, or of all.

    Known edges are left out, so this needs the graph. Put -- before a node whose name starts with a dash.
    """
    _list_partners("recommend", _PAIR_COLUMNS, run, names, sources, options)


@click.command()
@click.argument("run")
@_node_options
@click.option("--side", metavar="NAME", help="In a two-mode or directed graph: first or second.")
@_ranker_option
@table_options
@read_options
@placement_options
def similar(run: str, names: tuple[str, ...], sources: str | None, **options: Any) -> None:
    """Give the nodes whose neighbours and channels are most like those of some nodes, or of all.

    They are of the same side. Put -- before a node whose name starts with a dash.
    """
    _list_partners("similar", ["source", "target", "similarity"], run, names, sources, options)


def _list_partners(
    method: str,
    columns: list[str],
    run: str,
    names: tuple[str, ...],
    file: str | None,
    options: dict[str, Any],
) -> None:
    if names and file is not None:
        raise click.UsageError("Give either NODE... or --sources.")
    call = _SharedOptions(options)
    with showing_progress():
        model = lcn.load(run, storage_options=call.storage)
        asking = int(bool(call.query.get("reverse")))
        side = asking if method == "recommend" else {"first": 0, "second": 1}.get(call.query.get("side", ""))
        nodes = (names or None) if file is None else call.nodes_in(file, model, side)
        if "targets" in call.query:
            call.query["targets"] = call.nodes_in(call.query["targets"], model, 1 - asking)
        call.print(columns, getattr(model, method)(nodes, stream=True, **call.query))


@click.command()
@click.argument("run")
@click.argument("source", metavar="A")
@click.argument("target", metavar="B")
@click.option("--members", type=int, metavar="N", help="Members, neighbours and paths to list.  [default: 5]")
@_ranker_option
@json_option
@placement_options
def explain(run: str, source: str, target: str, as_json: bool, storage_options: Any, **options: Any) -> None:
    """Give the chance of an edge between two nodes, and the channels, neighbours and paths behind it."""
    with showing_progress():
        result = lcn.load(run, storage_options=storage_options).explain(source, target, **given(options))
    (print_json if as_json else print_explanation)(result)


@click.command("unlikely-edges")
@click.argument("run")
@click.option("--top", type=int, metavar="N", help="How many edges.  [default: 100]")
@_ranker_option
@table_options
@placement_options
def unlikely_edges(run: str, **options: Any) -> None:
    """Give the known edges that are least likely, for cleaning a graph."""
    call = _SharedOptions(options)
    with showing_progress():
        call.print(_PAIR_COLUMNS, [lcn.load(run, storage_options=call.storage).unlikely_edges(**call.query)])


@click.command()
@click.argument("run")
@click.argument("edges")
@click.option("--top", type=int, metavar="N", help="In place of the rows: N likely links for each new node.")
@click.option(
    "--pairs", metavar="FILE", help="In place of the rows: score these pairs of new or known nodes."
)
@_reverse_option
@_ranker_option
@table_options
@edge_options
@click.option("--no-two-mode", "two_mode", flag_value=False, default=None, help="Merge the sides of EDGES.")
@placement_options
def embed(run: str, edges: str, top: int | None, pairs: str | None, reverse: bool, **options: Any) -> None:
    """Give rows of p for new nodes, from their edges to known ones.

    The model does not change. The reading options apply to EDGES.
    """
    if top is not None and pairs is not None:
        raise click.UsageError("Give either --top or --pairs.")
    if reverse and top is None:
        raise click.UsageError("--reverse chooses the way of --top. Give both or neither.")
    call = _SharedOptions(options)
    with showing_progress():
        model = lcn.load(run, storage_options=call.storage)
        placement = {name: value for name, value in call.query.items() if name != "ranker"}
        new = model.embed(edges, storage_options=call.storage, **call.reading, **placement)
        if top is not None:
            call.print(_PAIR_COLUMNS, new.recommend(top=top, reverse=reverse, stream=True, **call.query))
        elif pairs is not None:
            call.print(
                _PAIR_COLUMNS,
                new.predict_file(pairs, stream=True, storage_options=call.storage, **call.query),
            )
        else:
            rows = new.to_frame()
            call.print(list(rows.columns), [rows])


COMMANDS: list[click.Command] = [predict, recommend, similar, explain, unlikely_edges, embed]
