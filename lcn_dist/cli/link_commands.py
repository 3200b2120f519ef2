"""`predict`, `recommend`, `similar`, `explain` and `embed`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

import lcn_dist as lcn
from lcn_dist.cli.display import showing_progress
from lcn_dist.cli.import_command import edge_options, read_options
from lcn_dist.cli.options import given, json_option, placement_options, table_options, together
from lcn_dist.cli.output import print_json, print_table, printable
from lcn_dist.ingest.options import ImportOptions

_PAIR_COLUMNS = ["source", "target", "probability"]
_LEAST_SHOWN_THETA, _MOST_SHOWN = 0.001, 10
_SIDE_TITLES = {"source_": "sources: ", "target_": "targets: "}

_reverse_option = click.option(
    "--reverse", is_flag=True, help="In a two-mode or directed graph: from the second side to the first."
)
_node_options = together(
    click.argument("names", metavar="[NODE]...", nargs=-1),
    click.option("--top", type=int, metavar="N", help="How many for each node.  [default: 10]"),
    click.option("--sources", metavar="FILE", help="A file of nodes, in place of NODE..."),
)


class _SharedOptions:
    """A command's shared options, sorted by who takes them."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.storage = options.pop("storage_options")
        self._table = {name: options.pop(name) for name in ("out", "raw", "as_json")}
        self.placement = given(options)
        names = ImportOptions.__optional_keys__ & set(self.placement)
        self.reading: Any = {name: self.placement.pop(name) for name in names}

    def nodes_in(self, file: str, model: "lcn.Model") -> Any:
        return model.read_nodes(file, storage_options=self.storage, **self.reading)

    def print(self, columns: Sequence[str], frames: Iterable[Any]) -> None:
        batches = ([frame[column].to_numpy() for column in columns] for frame in frames)
        print_table(columns, batches, storage_options=self.storage, **self._table)


@click.command()
@click.argument("run")
@click.argument("pairs", required=False)
@click.option("--sources", metavar="FILE", help="In place of PAIRS: score each of these nodes...")
@click.option("--targets", metavar="FILE", help="...with each of these.")
@click.option("--expected-count", is_flag=True, help="Add the mean number of edges, for bkn.")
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
    shared = {"expected_count": expected_count, "stream": True, **call.placement}
    with showing_progress():
        model = lcn.load(run, storage_options=call.storage)
        if sources and targets:
            frames = model.predict_between(
                call.nodes_in(sources, model), call.nodes_in(targets, model), **shared
            )
        else:
            frames = model.predict_file(pairs, storage_options=call.storage, **call.reading, **shared)
        call.print([*_PAIR_COLUMNS, *["expected_count"] * expected_count], frames)


@click.command()
@click.argument("run")
@_node_options
@_reverse_option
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
@table_options
@read_options
@placement_options
def similar(run: str, names: tuple[str, ...], sources: str | None, **options: Any) -> None:
    """Give the nodes whose channels are most like those of some nodes, or of all.

    They are of the same side, and the similarity is the cosine of the two rows of p. Put -- before a node
    whose name starts with a dash.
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
        nodes = (names or None) if file is None else call.nodes_in(file, model)
        call.print(columns, getattr(model, method)(nodes, stream=True, **call.placement))


@click.command()
@click.argument("run")
@click.argument("source", metavar="A")
@click.argument("target", metavar="B")
@click.option("--members", type=int, metavar="N", help="Leading members of each channel.  [default: 5]")
@json_option
@placement_options
def explain(run: str, source: str, target: str, as_json: bool, storage_options: Any, **options: Any) -> None:
    """Give the chance of an edge between two nodes, and the channels that carry it."""
    with showing_progress():
        result = lcn.load(run, storage_options=storage_options).explain(source, target, **given(options))
    (print_json if as_json else _print_explanation)(result)


def _print_channels(channels: list[dict[str, Any]], with_levels: bool) -> None:
    """With two sides, each channel has a line for the source's side and one for the target's."""
    level = f"  {'level':>5}" * with_levels
    click.echo(
        f"\n{'channel':>10}{level}  {'theta':>6}  {'p of A':>8}  {'p of B':>8}  {'size':>8}  leading members"
    )
    for each in channels:
        start = f"{each['channel']:>10}" + f"  {each.get('level', ''):>5}" * with_levels
        start += f"  {each['theta']:6.3f}  {each['source_p']:8.3g}  {each['target_p']:8.3g}"
        owner = "" if each.get("node") is None else f"({each['kind']} of {each['node']}) "
        for prefix, title in {"": ""}.items() if "size" in each else _SIDE_TITLES.items():
            members = ", ".join(map(str, each[f"{prefix}members"]))
            click.echo(printable(f"{start}  {each[f'{prefix}size']:8,.1f}  {owner}{title}{members}"))
            start, owner = " " * len(start), ""


def _print_levels(levels: list[dict[str, Any]]) -> None:
    click.echo(f"\n{'level':>10}  {'kind':<11}  {'theta':>6}  shared channels")
    for each in levels:
        click.echo(f"{each['level']:>10}  {each['kind']:<11}  {each['theta']:6.3f}  {each['channels']:,}")


def _print_explanation(result: Mapping[str, Any]) -> None:
    count = f", expected count {result['expected_count']:.4g}" if "expected_count" in result else ""
    pair = f"{result['source']} and {result['target']}"
    click.echo(printable(f"{pair}: probability {result['probability']:.4g}{count}"))
    if with_levels := len(result["levels"]) > 1:
        _print_levels(result["levels"])
    shown = [each for each in result["channels"] if each["theta"] >= _LEAST_SHOWN_THETA][:_MOST_SHOWN]
    hidden = len(result["channels"]) - len(shown)
    if result["background"]:
        shown.append(result["background"] | {"channel": "background"})
    if shown:
        _print_channels(shown, with_levels)
    if hidden:
        click.echo(f"\nShared channels with a smaller theta: {hidden:,}. --json lists them.")
    if not result["channels"]:
        click.echo("\nThey share no channel.")


@click.command()
@click.argument("run")
@click.argument("edges")
@click.option("--top", type=int, metavar="N", help="In place of the rows: N likely links for each new node.")
@click.option(
    "--pairs", metavar="FILE", help="In place of the rows: score these pairs of new or known nodes."
)
@_reverse_option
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
        new = model.embed(edges, storage_options=call.storage, **call.reading, **call.placement)
        if top is not None:
            call.print(_PAIR_COLUMNS, new.recommend(top=top, reverse=reverse, stream=True, **call.placement))
        elif pairs is not None:
            call.print(
                _PAIR_COLUMNS,
                new.predict_file(pairs, stream=True, storage_options=call.storage, **call.placement),
            )
        else:
            rows = new.to_frame()
            call.print(list(rows.columns), [rows])


COMMANDS: list[click.Command] = [predict, recommend, similar, explain, embed]
