"""The plot of an evaluation: AUC against the number of channels."""

from matplotlib.figure import Figure

from lcn_dist.analysis.plots.figures import new_figure
from lcn_dist.evaluation.scores import Record


def auc_curves(rows: list[Record]) -> Figure:
    figure = new_figure(8, 4.5)
    axes = figure.subplots()
    for number, method in enumerate(dict.fromkeys(row["method"] for row in rows)):
        own, colour = [row for row in rows if row["method"] == method], f"C{number}"
        if own[0]["channels"] is None:
            axes.axhline(own[0]["auc"], color=colour, linestyle=":", label=method.replace("_", " "))
            continue
        channels = [row["channels"] for row in own]
        for name, style, label in (("auc", "o-", "held out"), ("in_sample_auc", ".--", "in sample")):
            means, errors = [row[name] for row in own], [row[f"{name}_se"] or 0 for row in own]
            axes.errorbar(channels, means, errors, fmt=style, color=colour, label=f"{method}, {label}")
    axes.set_xscale("log", base=2)
    ticks = sorted({row["channels"] for row in rows} - {None})
    axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes.set(xlabel="Channels", ylabel="AUC, with its standard error")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
