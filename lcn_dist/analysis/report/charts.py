"""The report's pictures. None grows with the graph or the history."""

import base64
import io
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.labels.groups import Groups
from lcn_dist.analysis.plots.figures import new_figure
from lcn_dist.analysis.plots.heatmap import heatmap_of
from lcn_dist.analysis.ranking.calibration import Bin
from lcn_dist.analysis.report.markup import text
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.progress import Sweep

_MOST_POINTS, _MOST_CHANNELS = 500, 40
_INK, _ACCENT = "#1f5fa8", "#c8651b"


def image(figure: Figure, description: str) -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png", metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
    return f'<img alt="{text(description)}" width="{figure.get_figwidth() * 104:.0f}" src="{source}">'


def convergence(history: Sequence[Sweep], on_trial: Collection[int]) -> Figure:
    """The sweeps `on_trial` measured a p that is not comparable with the others, and stand off the line."""
    steady = [sweep for sweep in history if sweep.sweep not in on_trial]
    fitting = [sweep for sweep in steady if sweep.phase == "fit"]
    smoothing = [sweep for sweep in steady if sweep.phase == "smooth"]
    trials = [sweep for sweep in history if sweep.sweep in on_trial]
    series = (
        (fitting, "fitting", _INK, ".-" if len(fitting) < 100 else "-"),
        (smoothing, "smoothing", _ACCENT, ".-"),
        (trials, "with memberships on trial", "0.7", "x"),
    )

    figure = new_figure(10, 3.2)
    likelihood, distance = figure.subplots(1, 2)
    for sweeps, label, colour, style in series:
        if sweeps:
            drawn = [sweeps[i] for i in np.unique(np.linspace(0, len(sweeps) - 1, _MOST_POINTS, dtype=int))]
            numbers = [sweep.sweep for sweep in drawn]
            likelihood.plot(numbers, [s.log_likelihood for s in drawn], style, color=colour, label=label)
            distance.plot(numbers, [s.imbalance for s in drawn], style, color=colour)

    figure.legend(frameon=False, loc="outside lower center", ncols=len(series))
    if any(sweep.imbalance > 0 for sweep in history):
        distance.set_yscale("log", nonpositive="mask")
    likelihood.yaxis.set_major_formatter(EngFormatter(sep=""))

    titles = "Log-likelihood (higher is better)", "Distance from a fixed point (lower is better)"
    for axes, title in zip((likelihood, distance), titles, strict=True):
        axes.set_title(title, loc="left", fontsize="medium")
        axes.set_xlabel("Sweep")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
    return figure


def roc_curve(edges: Doubles, non_edges: Doubles) -> Figure:
    """From the scores of held-out pairs."""
    cuts = np.quantile(np.concatenate([edges, non_edges]), np.linspace(0, 1, _MOST_POINTS), method="lower")
    found, mistaken = (
        np.append(1 - np.searchsorted(np.sort(scores), cuts) / len(scores), 0)
        for scores in (edges, non_edges)
    )
    figure = new_figure(3.8, 3.4)
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], ":", color="0.6")
    axes.plot(mistaken, found, color=_INK)
    axes.set(xlabel="Share of non-edges taken for edges", ylabel="Share of hidden edges found")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    return figure


def calibration_curves(samples: Mapping[str, Sequence[Bin]]) -> Figure:
    """The axes are logarithmic, so a bin with a share of 0 is left out."""
    figure = new_figure(3.8, 3.6)
    axes = figure.subplots()
    lowest = 0.1
    for (label, bins), colour in zip(samples.items(), (_INK, _ACCENT), strict=False):
        shares = np.array([(each.predicted, each.observed) for each in bins])
        shares = shares[shares.min(axis=1) > 0]
        axes.plot(*shares.T, "o-", color=colour, label=label, markersize=4)
        lowest = shares.min(initial=lowest)
    span = lowest / 2, 1
    axes.plot(span, span, ":", color="0.6", label="Calibrated")
    axes.set(xscale="log", yscale="log", xlim=span, ylim=span)
    axes.set(xlabel="Predicted share of hidden edges", ylabel="Observed share")
    axes.legend(frameon=False, loc="upper left", fontsize="small")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    return figure


def heatmap_by_channel(memberships: Memberships) -> Figure:
    """For want of labels: the channels with most members, and each member under its strongest of those."""
    channels = np.argsort(-memberships.counts, kind="stable")[:_MOST_CHANNELS]
    rank = np.full(memberships.channels, -1, np.int32)
    rank[channels] = np.arange(len(channels))
    codes = np.full(memberships.starts[-1], -1, np.int32)
    for start, members in zip(memberships.starts, memberships, strict=False):
        order = np.argsort(-members.p, kind="stable")
        order = order[rank[members.channel[order]] >= 0]
        rows, strongest = np.unique(members.rows[order], return_index=True)
        codes[start + rows] = rank[members.channel[order[strongest]]]
    groups = Groups("their strongest channel", [str(channel) for channel in channels], codes)
    return heatmap_of(
        memberships.whole, memberships.runtime, groups, channels, len(rank), "in none of these", "largest"
    )
