"""The paper's heatmap of p: nodes in order of their group, and the channels that tell the groups apart."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from numpy.typing import NDArray

from lcn_dist.analysis.labels.groups import Groups
from lcn_dist.analysis.plots.figures import AS_TEXT, new_figure, shortened
from lcn_dist.analysis.statistics.blockwise import sum_over_blocks
from lcn_dist.core.parameters import Parameters
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.blocks import offsets_of

MOST_BINS = 1200
_MOST_TICKS = 40
_LEAST_NAMED_SHARE = 0.015


def heatmap(
    parameters: Parameters, runtime: Runtime, groups: Groups, most_channels: int, among: slice
) -> Figure:
    ratios = variance_ratios(parameters, runtime, groups, among)
    channels = among.start + np.argsort(-ratios, kind="stable")[:most_channels]
    return heatmap_of(parameters, runtime, groups, channels, len(ratios), "without a label", "most telling")


def heatmap_of(
    parameters: Parameters,
    runtime: Runtime,
    groups: Groups,
    channels: NDArray[np.intp],
    candidates: int,
    others: str,
    first: str,
) -> Figure:
    """`others` describes the nodes in no group, and `first` the channels that come first."""
    bins = _bins(groups)
    sizes = np.bincount(bins[bins >= 0])
    term = partial(_binned, channels, len(sizes))
    means = sum_over_blocks(parameters, runtime, term, bins, "Binning nodes") / sizes[:, None]
    return _draw(means.T, channels, candidates, groups, parameters, others, first)


def variance_ratios(
    parameters: Parameters, runtime: Runtime, groups: Groups, among: slice = slice(None)
) -> Doubles:
    """Each channel's sum of squares between groups over that within them. Unlabelled nodes play no part."""
    sizes, term = groups.sizes, partial(_sums_and_squares, len(groups.names), among)
    totals = sum_over_blocks(parameters, runtime, term, groups.codes, "Comparing groups")
    sums, squares = totals[:-1], totals[-1:].toarray()[0]
    explained = (1 / sizes) @ sums.power(2)
    between = np.maximum(explained - sums.sum(axis=0) ** 2 / sizes.sum(), 0)
    # The floor keeps rounding errors from deciding for a channel that is constant within groups.
    return np.asarray(between / np.maximum(squares - explained, 1e-12 * squares + 1e-300))


def _membership(codes: NDArray[np.int32], groups: int) -> Any:
    nodes = np.flatnonzero(codes >= 0)
    return sp.csr_array((np.ones(len(nodes)), (codes[nodes], nodes)), (groups, len(codes)))


def _sums_and_squares(groups: int, among: slice, p: Any, codes: NDArray[np.int32]) -> Any:
    """A row of sums for each group, and a last row of squares."""
    p = p[:, among]
    return sp.vstack(
        [_membership(codes, groups) @ p, _membership(np.minimum(codes, 0), 1) @ p.power(2)], "csr"
    )


def _bins(groups: Groups) -> NDArray[np.int32]:
    """Each node's column of the picture, or -1."""
    rows = np.flatnonzero(groups.codes >= 0)
    labelled, ordered = len(rows), rows[np.argsort(groups.codes[rows], kind="stable")]
    bins = np.full(len(groups.codes), -1, np.int32)
    bins[ordered] = np.arange(labelled) * min(labelled, MOST_BINS) // labelled
    return bins


def _binned(channels: NDArray[np.intp], count: int, p: Any, bins: NDArray[np.int32]) -> Any:
    return (_membership(bins, count) @ p[:, channels]).toarray()


def _draw(
    picture: Doubles,
    channels: NDArray[np.intp],
    candidates: int,
    groups: Groups,
    parameters: Parameters,
    others: str,
    first: str,
) -> Figure:
    figure, edges = new_figure(10, 6), offsets_of(groups.sizes)
    axes, nodes = figure.subplots(), int(edges[-1])
    extent = (0, nodes, len(channels) - 0.5, -0.5)
    # A few large entries would otherwise leave all the others pale.
    top = np.quantile(picture[picture > 0], 0.99) if picture.any() else 1
    # Resampling the values, and not their colours, gives the same pixels in less memory.
    sampling: dict[str, Any] = {"interpolation": "nearest", "interpolation_stage": "data"}
    image = axes.imshow(picture, "Blues", aspect="auto", extent=extent, vmin=0, vmax=top, **sampling)
    quantity = "rate" if parameters.poisson else "p"
    figure.colorbar(image, extend="max", label=f"mean {quantity}" if nodes > MOST_BINS else quantity)

    named = np.flatnonzero(groups.sizes >= _LEAST_NAMED_SHARE * nodes)
    names = [shortened(groups.names[group]) for group in named]
    axes.set_xticks((edges[named] + edges[named + 1]) / 2, names, rotation=90, **AS_TEXT)
    for edge in np.setdiff1d(np.union1d(edges[named], edges[named + 1]), [0, nodes]):
        axes.axvline(edge, color="0.3", linewidth=0.5)
    unlabelled = len(groups.codes) - nodes
    left_out = f" ({unlabelled:,} {others} are left out)" if unlabelled else ""
    axes.set_xlabel(f"{nodes:,} nodes by {shortened(groups.title)}{left_out}", **AS_TEXT)

    ticks = np.arange(0, len(channels), -(-len(channels) // _MOST_TICKS))
    axes.set_yticks(ticks, [str(channel) for channel in channels[ticks]], fontsize="x-small")
    axes.set_ylabel(f"{len(channels):,} of {candidates:,} channels, the {first} at the top")
    return figure
