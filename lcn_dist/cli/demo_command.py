"""`demo`."""

from typing import Any

import click

import lcn_dist as lcn
from lcn_dist.cli.display import showing_progress
from lcn_dist.cli.options import given, json_option, placement_options
from lcn_dist.cli.output import print_json

_REPORT = """
Simulated {nodes:,} nodes and {edges:,} edges, with {true_channels} overlapping communities and some noise.
Hid {held_out:,} edges and {held_out:,} non-edges.
Fitted the rest with no hint of their number, and found {communities_found} communities.

  Held-out AUC    {holdout_auc:.3f}  (0.5 is guessing)
  Recovered       {channels_found} of {true_channels}  (mean F1 against the true members: {mean_f1:.2f})

The hidden pairs that the model thinks most likely:

{links}

Try it on your own graph, a file with two node ids a line:

  lcn fit edges.csv --holdout 1000 -o run.zarr
  lcn predict run.zarr pairs.csv"""


@click.command()
@click.option("-o", "--out", metavar="FOLDER", help="Keep the graph and the run here.")
@click.option("--seed", type=int, help="Another seed draws another graph.")
@placement_options
@json_option
def demo(as_json: bool, **options: Any) -> None:
    """Simulate a small graph, fit it, and show the result."""
    with showing_progress():
        result = lcn.demo(**given(options))
    if as_json:
        print_json(result)
        return
    links = [
        f"  {link['source']:>4} - {link['target']:<4}  probability {link['probability']:.2f}  "
        + ("a hidden edge" if link["is_edge"] else "not an edge")
        for link in result["likely_links"]
    ]
    click.echo(_REPORT.format(links="\n".join(links), **result))
