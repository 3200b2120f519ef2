"""Graphs drawn from a known p."""

import math
import os
import zipfile
from collections.abc import Mapping
from numbers import Real
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from lcn_dist.docstrings import documented
from lcn_dist.errors import InputError
from lcn_dist.fitting.options import MAX_CHANNELS, whole
from lcn_dist.ingest.batches import MAX_NODES
from lcn_dist.model.summary import summarise_graph
from lcn_dist.runtime.placement import Placement, open_runtime
from lcn_dist.simulate.blueprint import Blueprint
from lcn_dist.simulate.communities import MAX_COMMUNITIES_PER_NODE, planted_communities
from lcn_dist.simulate.given import from_p
from lcn_dist.simulate.memberships import MAX_MEMBERSHIPS, random_memberships
from lcn_dist.simulate.paper import best_block_model_auc, block_model_p, setting_p
from lcn_dist.simulate.store import read_true_p, write_simulation
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location, PathLike

_NODES_PER_CHANNEL = 100


@documented
def simulate_channels(
    out: PathLike,
    *,
    nodes: int | None = None,
    channels: int | None = None,
    degree: float | None = None,
    memberships: int | None = None,
    setting: str | None = None,
    p: Any = None,
    seed: int = 0,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **placement: Unpack[Placement],
) -> dict[str, Any]:
    """Draw a graph from a Latent Channel Network, whose p `true_p` reads.

    By default each node joins a few random channels, all with the one value of p that gives the mean degree.

    Parameters
    ----------
    out : path or URL
        The graph store to write.
    nodes : int, optional
        The number of nodes, 1,000 by default.
    channels : int, optional
        The number of channels. The default is one for every 100 nodes, or 16 with `setting`.
    degree : float, optional
        The mean degree, 20 by default.
    memberships : int, optional
        The number of channels that each node joins, 2 by default.
    setting : {"sparse-uniform", "sparse-skewed", "dense-uniform", "dense-skewed"}, optional
        Draw p as in one of the paper's settings instead.
    p : array, sparse matrix or path, optional
        Use this N x K array instead, or the one in a .npy or .npz file.

    Returns
    -------
    dict
        A summary of the graph.

    Examples
    --------
    >>> import lcn_dist as lcn
    >>> lcn.simulate_channels("drawn.zarr", nodes=200, channels=4)["nodes"]
    200
    >>> lcn.true_p("drawn.zarr").shape
    (200, 4)
    """
    seed = whole("--seed", seed, 0)
    if p is not None:
        _refuse(
            "--p", nodes=nodes, channels=channels, degree=degree, memberships=memberships, setting=setting
        )
        blueprint = from_p(_read_p(p, storage_options), seed, {"simulated": "given p"})
    elif setting is not None:
        _refuse("--setting", degree=degree, memberships=memberships)
        blueprint = from_p(
            setting_p(setting, *_sizes(nodes, channels, 16), seed), seed, {"simulated": setting}
        )
    else:
        blueprint = _default_blueprint(nodes, channels, degree, memberships, seed)
    return _write(blueprint, Location.of(out, storage_options), overwrite, placement)


@documented
def simulate_communities(
    out: PathLike,
    *,
    nodes: int = 10_000,
    degree: float = 20,
    noise: float = 0.2,
    overlap: float = 0.3,
    memberships: int = 2,
    max_size: int | None = None,
    two_mode: bool = False,
    directed: bool = False,
    seed: int = 0,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **placement: Unpack[Placement],
) -> dict[str, Any]:
    """Draw a graph with hubs, noise and overlapping communities of very different sizes, out of core.

    `Model.score_communities(out)` scores a fit against the planted communities. In `true_p(out)` each is a
    column, and the last column is the noise.

    Parameters
    ----------
    out : path or URL
        The graph store to write.
    nodes : int
        The number of nodes. Their names are 0 to `nodes` - 1, and say nothing of their communities.
    degree : float
        The mean degree.
    noise : float
        The share of the edges that ignore the communities, from 0 to 1.
    overlap : float
        The share of the nodes that are in several communities, from 0 to 1.
    memberships : int
        The number of communities of each such node, from 2 to 8.
    max_size : int, optional
        The most members of a community. By default it is 150 times the degree, or a tenth of the nodes if
        that is less. The smallest communities have 1.5 times the degree, and at least 10.
    two_mode : bool
        Put half of the nodes on each of two sides, each named from 0. Communities are twice as large.
    directed : bool
        Draw each way of a pair on its own, so that a node sends `degree` edges and receives as many.
    seed : int
        The same seed and options give the same graph, wherever it is drawn.
    overwrite : bool
        Replace a different graph at `out`.

    Returns
    -------
    dict
        The graph's summary, with its numbers of `nodes`, `edges` and `communities`.
    """
    if two_mode and directed:
        raise InputError("A two-mode graph's edges have no direction. Give --two-mode or --directed.")
    blueprint = planted_communities(
        _sizes(nodes, 1)[0],
        _degree(degree),
        _share("--noise", noise),
        _share("--overlap", overlap),
        whole("--memberships", memberships, 2, MAX_COMMUNITIES_PER_NODE),
        None if max_size is None else whole("--max-size", max_size, 3),
        whole("--seed", seed, 0),
        "two_mode" if two_mode else "directed" if directed else "undirected",
    )
    return _write(blueprint, Location.of(out, storage_options), overwrite, placement)


@documented
def simulate_sbm(
    out: PathLike,
    *,
    blocks: int = 8,
    block_size: int = 32,
    p_in: float = 0.5,
    p_out: float = 0.02,
    seed: int = 0,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **placement: Unpack[Placement],
) -> dict[str, Any]:
    """Draw a graph from a stochastic block model, by default the paper's.

    Parameters
    ----------
    out : path or URL
        The graph store to write.
    blocks : int, default 8
        The number of blocks.
    block_size : int, default 32
        The number of nodes in each. Node i is in block ``i // block_size``.
    p_in : float, default 0.5
        The chance of an edge within a block.
    p_out : float, default 0.02
        The chance of an edge between blocks.

    Returns
    -------
    dict
        A summary of the graph. Its `best_auc` is what knowing the blocks would score.
    """
    blocks, size = whole("--blocks", blocks, 1), whole("--block-size", block_size, 2)
    _sizes(blocks * size, blocks)
    if not (isinstance(p_in, Real) and isinstance(p_out, Real) and 0 <= float(p_out) <= float(p_in) <= 1):
        raise InputError(
            f"--p-in is {p_in!r} and --p-out is {p_out!r}. Give probabilities, with --p-out at most --p-in."
        )
    model = blocks, size, float(p_in), float(p_out)
    recipe = {"simulated": "sbm", "block_size": size, "p_in": model[2], "p_out": model[3]}
    recipe["best_auc"] = best_block_model_auc(*model)
    blueprint = from_p(block_model_p(*model), whole("--seed", seed, 0), recipe)
    return _write(blueprint, Location.of(out, storage_options), overwrite, placement)


@documented
def true_p(graph: PathLike, *, storage_options: Mapping[str, Any] | None = None) -> sp.csr_array:
    """Read the p that a simulated graph was drawn from.

    Parameters
    ----------
    graph : path or URL
        The `out` of `simulate_communities`, `simulate_channels` or `simulate_sbm`.

    Returns
    -------
    scipy.sparse.csr_array
        A row for each node and a column for each channel. Of two sides, the first's rows come first.
    """
    return read_true_p(GraphStore.open(Location.of(graph, storage_options)))


def _refuse(option: str, **others: Any) -> None:
    if given := [name for name, value in others.items() if value is not None]:
        raise InputError(f"{option} leaves no room for --{given[0]}. Give only one of them.")


def _sizes(nodes: int | None, channels: int | None, usual_channels: int | None = None) -> tuple[int, int]:
    nodes = whole("The number of nodes", 1000 if nodes is None else nodes, 2)
    if nodes > MAX_NODES:
        raise InputError(
            f"The graph would have {nodes:,} nodes, and the most is {MAX_NODES:,}. Ask for fewer."
        )
    if channels is None:
        channels = usual_channels or max(nodes // _NODES_PER_CHANNEL, 2)
    return nodes, whole("The number of channels (-k)", channels, 1, MAX_CHANNELS)


def _default_blueprint(
    nodes: int | None, channels: int | None, degree: float | None, memberships: int | None, seed: int
) -> Blueprint:
    nodes, channels = _sizes(nodes, channels)
    per_node = min(2, channels) if memberships is None else memberships
    per_node = whole("--memberships", per_node, 1, min(channels, MAX_MEMBERSHIPS))
    return random_memberships(nodes, channels, per_node, _degree(20 if degree is None else degree), seed)


def _degree(degree: Any) -> float:
    if not (isinstance(degree, Real) and 0 < float(degree) < math.inf):
        raise InputError(f"--degree is {degree!r}. Give a number above 0.")
    return float(degree)


def _share(option: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise InputError(f"{option} is {value!r}. Give a share from 0 to 1.")
    return float(value)


def _read_p(p: Any, storage_options: Mapping[str, Any] | None) -> Any:
    if not isinstance(p, str | os.PathLike):
        return p
    location = Location.of(p, storage_options)
    if not location.is_file():
        raise InputError(f"{location} is not a file. Give a .npy or .npz file that holds p.")
    try:
        with location.open() as file:
            return sp.load_npz(file) if location.url.endswith(".npz") else np.lib.format.read_array(file)
    except (ValueError, EOFError, KeyError, zipfile.BadZipFile):
        raise InputError(
            f"Cannot read p from {location}. Write it with numpy.save or scipy.sparse.save_npz."
        ) from None


def _write(blueprint: Blueprint, out: Location, overwrite: bool, placement: Placement) -> dict[str, Any]:
    with open_runtime(**placement) as runtime:
        graph = write_simulation(blueprint, out, runtime, overwrite)
    return summarise_graph(graph)
