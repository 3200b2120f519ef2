"""The report: one HTML file that needs nothing else."""

import base64
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from numpy.typing import NDArray

from lcn_dist.analysis.communities.listing import channel_columns
from lcn_dist.analysis.communities.members import LevelForms, Memberships
from lcn_dist.analysis.labels.groups import Groups
from lcn_dist.analysis.plots.heatmap import heatmap
from lcn_dist.analysis.report import charts
from lcn_dist.analysis.report.channels import channel_rows
from lcn_dist.analysis.report.held_out import held_out
from lcn_dist.analysis.report.markup import ending, facts, number, text
from lcn_dist.analysis.report.nesting import nesting, shares
from lcn_dist.analysis.tables import whole_file
from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.progress import Sweep
from lcn_dist.storage.location import Location
from lcn_dist.storage.run import RunStore
from lcn_dist.version import __version__

MOST_BYTES = 4_900_000
_MOST_WARNINGS, _HEATMAP_CHANNELS = 30, 128
_LEFT_OUT = {"loops": "Loops dropped", "repeats": "Repeats merged", "bad_lines": "Bad lines skipped"}


@dataclass(frozen=True)
class Report:
    """`memberships` are of one of the `fitted` levels. `training` is None if the run has lost its graph."""

    run: RunStore
    info: Mapping[str, Any]
    history: Sequence[Sweep]
    parameters: Parameters
    memberships: Memberships
    fitted: Sequence[LevelForms]
    training: TrainingGraph | None
    groups: Groups | None

    def write(self, out: Location) -> dict[str, Any]:
        """The table of channels takes whatever room the rest leaves."""
        columns = channel_columns(self.memberships, None, self.training)
        sections = {
            "Summary": self._summary(columns),
            "Warnings": self._warnings(columns),
            **({"Levels": self._levels()} if len(self.info["levels"]) > 1 else {}),
            "Convergence": self._convergence(),
            "Held-out quality": held_out(self.run, self.parameters, self.training, self.memberships.runtime),
            "Channels": self._channels(),
            "Heatmap": self._heatmap(),
        }
        room = MOST_BYTES - len(self._page(sections, []))
        rows = channel_rows(self.memberships, columns, self.run.names, self.groups, room)
        with whole_file(out) as file:
            size = file.write(self._page(sections, rows))
        return {
            "path": str(out),
            "bytes": size,
            "channels": self.info["channels"],
            "channels_listed": len(rows),
        }

    def _page(self, sections: Mapping[str, str], rows: list[str]) -> bytes:
        assets = "page.css", "table.js", "levels.js"
        style, *scripts = (files(__package__).joinpath(name).read_text("utf-8") for name in assets)
        script = "".join(scripts)
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
        name = text(self.info["path"].rpartition("/")[2], 80)
        anchors = {title: title.lower().replace(" ", "-") for title in sections}
        links = "".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items())
        body = "\n".join(
            f'<section id="{anchors[title]}"><h2>{title}</h2>{part}</section>'
            for title, part in sections.items()
        )
        return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}: Latent Channel Network</title><style>{style}</style></head>
<body><header><p>Latent Channel Network</p><h1>{name}</h1><nav>{links}</nav></header>
<main>{body}</main>
<footer>{text(self.info["path"])} · lcn-dist {__version__}</footer>
<script type="application/json" id="rows">[{",".join(rows)}]</script>
<script>{script}</script></body></html>
""".encode()

    def _summary(self, columns: Mapping[str, NDArray[Any]]) -> str:
        info, imported = self.info, self.run.manifest.graph["summary"]
        counts = self.memberships.summary(self.run.names.directed)
        graph = {
            "Kind": info["graph_kind"].replace("_", "-").capitalize(),
            "Nodes": " and ".join(f"{count:,}" for count in info.get("side_nodes", [info["nodes"]])),
            "Edges": number(info["edges"]),
            "Mean degree": number(2 * info["edges"] / self.parameters.starts[-1]),
        } | {title: number(imported.get(key) or None) for key, title in _LEFT_OUT.items()}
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
            "Duplicate": number(int(columns["duplicate"].sum())),
            "Memberships a node": number(round(counts["memberships"] / counts["nodes"], 2)),
            "Nodes in no channel": number(counts["unassigned_nodes"]),
        }
        cards = {"Graph": graph, "Fit": fit, "Communities": channels}
        inner = "".join(f"<div><h3>{title}</h3>{facts(rows)}</div>" for title, rows in cards.items())
        return f'<div class="cards">{inner}</div>'

    def _warnings(self, columns: Mapping[str, NDArray[Any]]) -> str:
        imported = self.run.manifest.graph["summary"].get("warnings", [])
        found = [*self._concerns(columns), *self.info["warnings"], *imported]
        if len(found) > _MOST_WARNINGS:
            found[_MOST_WARNINGS:] = [f"And {len(found) - _MOST_WARNINGS:,} more."]
        items = "".join(f"<li>{text(each)}</li>" for each in found)
        return f'<ul class="warnings">{items}</ul>' if found else "<p>None.</p>"

    def _concerns(self, columns: Mapping[str, NDArray[Any]]) -> Iterator[str]:
        info, counts = self.info, self.memberships.summary(self.run.names.directed)
        if info["state"] != "finished":
            yield f"The run is unfinished. This is its checkpoint after sweep {info['iterations']:,}."
        elif info["stop_reason"] == "max_iter":
            yield "The fit stopped at its limit on sweeps, and may not have converged. Raise --max-iter."
        if self.training is None:
            yield (
                "The run's graph was not found, so conductance is missing, and members are those whom the "
                "model alone expects to have connections in a channel."
            )
        if spare := int((columns["empty"] | columns["duplicate"]).sum()):
            yield f"Empty or duplicate channels: {spare:,} of {counts['channels']:,}."
        if (share := counts["unassigned_nodes"] / counts["nodes"]) > 0.1:
            yield f"{share:.0%} of the nodes are in no channel. More channels may help."

    def _levels(self) -> str:
        picture = nesting(self.fitted, self.memberships, self.training, self.run.names)
        return shares(self.info["levels"]) + picture

    def _convergence(self) -> str:
        history = [sweep for sweep in self.history if sweep.phase != "level"]
        state = f"<p>{text(ending(self.info))}.</p>"
        if not history:
            return f"{state}<p>No sweep has run.</p>"
        if len(self.info["levels"]) > 1:
            state += "<p>These sweeps fitted the level of communities, before the others were added.</p>"
        if history[-1].phase == "smooth":
            state += "<p>The last sweeps smooth p, which trades some likelihood for better predictions.</p>"
        return state + charts.image(charts.convergence(history), "Log-likelihood and imbalance by sweep")

    def _channels(self) -> str:
        least = self.memberships.least
        enough = (
            "more connections than chance gives"
            if least is None
            else f"at least {least:g} expected connections"
        )
        sortable = "".join(
            f'<th class="number"><button data-column="{index}">{title}</button></th>'
            for index, title in enumerate(("Channel", "Size", "Members", "Conductance"))
        )
        labels = (
            "" if self.groups is None else f'<th id="labels">Commonest {text(self.groups.title, 40)}</th>'
        )
        which = f"These are level {self.memberships.level.number}. " * (len(self.info["levels"]) > 1)
        return (
            f"<p>{which}Members have {enough} through a channel, "
            "and those with the highest p lead. Size is the sum of p. Conductance is the share of the "
            "members' edges that leave the channel, so lower is tighter.</p>"
            '<div class="search"><input id="search" type="search" aria-label="Search the channels" '
            'placeholder="Leading member, label, channel, empty or duplicate">'
            f'<span id="count" role="status" data-channels="{self.memberships.channels}"></span></div>'
            f'<div class="scroll"><table id="table"><thead><tr>{sortable}<th>Leading members</th>{labels}'
            '</tr></thead><tbody></tbody></table></div><button id="more" hidden>Show more</button>'
            "<noscript><p>The table needs JavaScript.</p></noscript>"
        )

    def _heatmap(self) -> str:
        memberships = self.memberships
        if self.groups is not None:
            among = memberships.level.columns
            figure = heatmap(memberships.whole, memberships.runtime, self.groups, _HEATMAP_CHANNELS, among)
            return charts.image(figure, "p, with the nodes in order of their label")
        advice = "<p>Pass <code>--labels FILE</code> to order the nodes by a label of your own.</p>"
        if not memberships.counts.any():
            return f"<p>No channel has a member.</p>{advice}"
        return charts.image(charts.heatmap_by_channel(memberships), "p in the largest channels") + advice
