"""An explanation as text."""

from collections.abc import Mapping
from typing import Any

import click

from lcn_dist.cli.output import printable

_LEAST_SHOWN_THETA, _MOST_SHOWN = 0.001, 10
_SIDE_TITLES = {"source_": "sources: ", "target_": "targets: "}


def print_explanation(result: Mapping[str, Any]) -> None:
    headline = f"{result['source']} and {result['target']}: probability {result['probability']:.4g}"
    if "expected_count" in result:
        headline += f", expected count {result['expected_count']:.4g}"
    ranker = result.get("ranker")
    if ranker and ranker["known_edge"]:
        headline += ", as if their edge were hidden"
    click.echo(printable(headline))

    _print_shared_channels(result)
    if ranker:
        _print_routes(result, ranker)
        _print_steps(ranker["steps"])


def _print_shared_channels(result: Mapping[str, Any]) -> None:
    with_levels = len(result["levels"]) > 1
    if with_levels:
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


def _print_routes(result: Mapping[str, Any], ranker: Mapping[str, Any]) -> None:
    if ranker["neighbour_count"]:
        click.echo(
            f"\nShared neighbours: {ranker['neighbour_count']:,}. One with fewer edges counts for more."
        )
    for each in ranker["neighbours"]:
        click.echo(printable(f"{each['share']:10.0%}  {each['node']}"))

    if ranker["path_count"]:
        click.echo(f"\nPaths of three edges: {ranker['path_count']:,}.")
    for each in ranker["paths"]:
        nodes = [result["source"], *each["through"], result["target"]]
        click.echo(printable(f"{each['share']:10.1%}  {' - '.join(map(str, nodes))}"))

    if not (ranker["neighbour_count"] or ranker["path_count"]):
        click.echo("\nNo short path joins them.")


_EVIDENCE = {
    "degrees": "From their numbers of edges alone",
    "communities": "With their communities",
    "paths": "With shared neighbours and paths",
    "reply": "With any edge the other way",
}


def _print_steps(steps: list[dict[str, Any]]) -> None:
    click.echo(f"\n{'':35}{'probability':>11}  odds")
    for step in steps:
        factor = "" if step["odds_factor"] is None else f"  x {_factor(step['odds_factor'])}"
        click.echo(f"{_EVIDENCE[step['evidence']]:35}{step['probability']:11.3g}{factor}")


def _factor(factor: float) -> str:
    return f"{factor:,.0f}" if factor >= 100 else f"{factor:.3g}"
