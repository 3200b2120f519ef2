"""`simulate communities`, `simulate channels` and `simulate sbm`."""

from typing import Any

import click

import lcn_dist as lcn
from lcn_dist.cli.display import showing_progress
from lcn_dist.cli.options import given, json_option, placement_options, together
from lcn_dist.cli.output import print_summary

_common_options = together(
    click.option("-o", "--out", metavar="GRAPH", required=True, help="The graph store to write."),
    click.option("--seed", type=int, help="The same seed gives the same graph; 0 by default."),
    click.option("--overwrite", is_flag=True, help="Replace a different graph at the output."),
    placement_options,
    json_option,
)


@click.group()
def simulate() -> None:
    """Draw a graph from a known model, and keep its true p."""


@simulate.command()
@click.option("--nodes", type=int, help="10,000 by default.")
@click.option("--degree", type=float, help="The mean degree; 20 by default.")
@click.option("--noise", type=float, help="The share of edges that ignore the communities; 0.2 by default.")
@click.option("--overlap", type=float, help="The share of nodes in several communities; 0.3 by default.")
@click.option("--memberships", type=int, help="Communities that each such node is in; 2 by default.")
@click.option("--max-size", type=int, help="Of a community; by default up to 150 times the degree.")
@click.option("--two-mode", is_flag=True, help="Put half of the nodes on each of two sides.")
@click.option("--directed", is_flag=True, help="Draw each way of a pair on its own.")
@_common_options
def communities(as_json: bool, **options: Any) -> None:
    """Draw a hard graph of any size, with hubs, overlaps and noise."""
    with showing_progress():
        summary = lcn.simulate_communities(**given(options))
    print_summary(summary, as_json)


@simulate.command()
@click.option("--nodes", type=int, help="1,000 by default.")
@click.option("-k", "--channels", type=int, help="By default one for every 100 nodes, or 16 in a --setting.")
@click.option("--degree", type=float, help="The mean degree; 20 by default.")
@click.option("--memberships", type=int, help="Channels that each node joins; 2 by default.")
@click.option(
    "--setting",
    metavar="NAME",
    help="One of the paper's: sparse-uniform, sparse-skewed, dense-uniform or dense-skewed.",
)
@click.option("--p", metavar="FILE", help="Draw from this N x K matrix, a .npy or sparse .npz file.")
@_common_options
def channels(as_json: bool, **options: Any) -> None:
    """Draw a graph of any size from the LCN model."""
    with showing_progress():
        summary = lcn.simulate_channels(**given(options))
    print_summary(summary, as_json)


@simulate.command()
@click.option("--blocks", type=int, help="8 by default.")
@click.option("--block-size", type=int, help="Nodes in each block; 32 by default.")
@click.option("--p-in", type=float, help="The chance of an edge within a block; 0.5 by default.")
@click.option("--p-out", type=float, help="The chance of an edge between blocks; 0.02 by default.")
@_common_options
def sbm(as_json: bool, **options: Any) -> None:
    """Draw a stochastic block model, by default the paper's."""
    with showing_progress():
        summary = lcn.simulate_sbm(**given(options))
    print_summary(summary, as_json)
