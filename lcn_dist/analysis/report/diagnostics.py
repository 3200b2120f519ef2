"""The report's last section: how the fit went."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.labels.groups import Groups
from lcn_dist.analysis.plots.heatmap import heatmap
from lcn_dist.analysis.report import charts
from lcn_dist.analysis.report.markup import ending, facts, number, text
from lcn_dist.analysis.report.overview import warning_list
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.progress import Sweep
from lcn_dist.storage.manifest import Manifest

_MOST_WARNINGS = 30
_HEATMAP_CHANNELS = 128
_LEFT_OUT = {"loops": "Loops dropped", "repeats": "Repeats merged", "bad_lines": "Bad lines skipped"}

Facts = Mapping[str, Any]
"""A run's `info`, the summary of its import, or the counts of its memberships."""


def summary(info: Facts, imported: Facts, counts: Facts, headings: Sequence[str]) -> str:
    graph = {"Kind": info["graph_kind"].replace("_", "-").capitalize(), "Nodes": number(info["nodes"])}
    for heading, nodes in zip(headings, info.get("side_nodes", []), strict=False):
        graph[f"Nodes: {heading}"] = number(nodes)

    ends_of_an_edge = 1 if info["graph_kind"] == "directed" else 2
    graph["Edges"] = number(info["edges"])
    graph["Mean degree"] = number(ends_of_an_edge * info["edges"] / info["nodes"])
    graph |= {title: number(imported.get(key) or None) for key, title in _LEFT_OUT.items()}

    fit = {
        "Method": info["method"],
        "Seed": str(info["seed"]),
        "Sweeps": number(info["iterations"]),
        "Seconds in sweeps": number(round(float(info["sweep_seconds"]), 1)),
        "Log-likelihood": number(info["log_likelihood"]),
    }
    channels = {
        "Channels": number(counts["channels"]),
        "Empty": number(counts["empty_channels"]),
        "Duplicate": number(counts["duplicate_channels"]),
        "Memberships a node": number(round(counts["memberships"] / counts["nodes"], 2)),
        "Nodes in no channel": number(counts["unassigned_nodes"]),
    }

    cards = {"Graph": graph, "Fit": fit, "Communities": channels}
    inner = "".join(f"<div><h3>{title}</h3>{facts(rows)}</div>" for title, rows in cards.items())
    return (
        "<p>The model is a Latent Channel Network. Each node uses each channel with some probability p, and "
        "two nodes are linked if they meet in a channel. Each community is one channel.</p>"
        f'<div class="cards">{inner}</div>'
    )


def warnings(info: Facts, imported: Facts, counts: Facts, has_graph: bool) -> str:
    found = [*_concerns(info, counts, has_graph), *info["warnings"], *imported.get("warnings", [])]
    found = list(dict.fromkeys(found))  # A run that imported its graph has those warnings too.
    if len(found) > _MOST_WARNINGS:
        found[_MOST_WARNINGS:] = [f"And {len(found) - _MOST_WARNINGS:,} more."]
    return "<h3>Warnings</h3>" + (warning_list(found) or "<p>None.</p>")


def _concerns(info: Facts, counts: Facts, has_graph: bool) -> Iterator[str]:
    if info["state"] != "finished":
        yield f"The run is unfinished. This is its checkpoint after sweep {info['iterations']:,}."
    elif info["stop_reason"] == "max_iter":
        yield "The fit stopped at its limit on sweeps, and may not have converged. Raise --max-iter."
    if not has_graph:
        yield (
            "The run's graph was not found, so conductance and the map's links are missing, and members are "
            "those whom the model alone expects to have connections in a channel."
        )
    if spare := counts["spare_channels"]:
        yield f"Empty or duplicate channels: {spare:,} of {counts['channels']:,}."
    if (share := counts["unassigned_nodes"] / counts["nodes"]) > 0.1:
        yield f"{share:.0%} of the nodes are in no channel. More channels may help."


def convergence(info: Facts, manifest: Manifest, whole_history: Sequence[Sweep]) -> str:
    history = [sweep for sweep in whole_history if sweep.phase != "level"]
    opening = f"<h3>Convergence</h3><p>{text(ending(info))}."
    if not history:
        return f"{opening} No sweep has run.</p>"

    sentences = ["A sweep is one pass over the edges, and a fit has settled once the left curve is flat."]
    if on_trial := _sweeps_on_trial(manifest, history):
        sentences.append(
            "Early on, nodes try out further communities, and the next sweep drops the memberships that too "
            "few edges support. The crosses were measured in between, and overstate the fit."
        )
    if len(info["levels"]) > 1:
        sentences.append("These sweeps fitted the level of communities, before the others were added.")
    if history[-1].phase == "smooth":
        sentences.append("The last sweeps smooth p, which may trade some likelihood for better predictions.")

    picture = charts.image(charts.convergence(history, on_trial), "Log-likelihood and imbalance by sweep")
    return f"{opening} {' '.join(sentences)}</p>{picture}"


def _sweeps_on_trial(manifest: Manifest, history: Sequence[Sweep]) -> set[int]:
    """A sweep measures the p that it starts from. After a lean search, that has entrants not yet judged."""
    schedule = LevelFit.main_of(manifest).settings(manifest).schedule
    fitted = {sweep.sweep for sweep in history if sweep.phase == "fit"}
    return fitted & {sweep + 1 for sweep in fitted if schedule.is_lean(sweep) and schedule.searches(sweep)}


def picture_of_p(memberships: Memberships, groups: Groups | None) -> str:
    heading = "<h3>Heatmap</h3>"
    if groups is None and not memberships.counts.any():
        return f"{heading}<p>No channel has a member.</p>"

    if groups is None:
        order = "their strongest channel"
        figure = charts.heatmap_by_channel(memberships)
    else:
        order = "their label"
        among = memberships.level.columns
        figure = heatmap(memberships.whole, memberships.runtime, groups, _HEATMAP_CHANNELS, among)
    return (
        f"{heading}<p>Each row is a channel, and the nodes run from left to right in order of {order}. "
        f"Darker means that they use the channel more.</p>{charts.image(figure, f'p, in order of {order}')}"
    )
