"""The report: one HTML file that needs nothing else."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from numpy.typing import NDArray

from lcn_dist.analysis.communities.listing import channel_columns
from lcn_dist.analysis.communities.members import LevelForms, Memberships
from lcn_dist.analysis.labels.groups import Groups
from lcn_dist.analysis.links.predictor import Predictor
from lcn_dist.analysis.report import diagnostics, overview
from lcn_dist.analysis.report.channels import channel_rows
from lcn_dist.analysis.report.community_map import map_json
from lcn_dist.analysis.report.held_out import held_out
from lcn_dist.analysis.report.layers import map_layers
from lcn_dist.analysis.report.levels import shares
from lcn_dist.analysis.report.markup import text
from lcn_dist.analysis.report.node_index import index_json
from lcn_dist.analysis.report.packing import data_element, script_json
from lcn_dist.analysis.report.sides import side_headings
from lcn_dist.analysis.tables import whole_file
from lcn_dist.core.parameters import Parameters
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.progress import Sweep
from lcn_dist.storage.location import Location
from lcn_dist.storage.run import RunStore
from lcn_dist.version import __version__

MOST_BYTES = 4_900_000
_MAP_SHARE = 0.3
_INDEX_SHARE = 0.6
"""The most that the map and its search take of the room that the text and the pictures leave."""
_SCRIPTS = "common.js", "table.js", "layout.js", "map.js", "find.js"


@dataclass(frozen=True)
class Report:
    """`memberships` are of one of the `fitted` levels. `training` is None if the run has lost its graph."""

    run: RunStore
    info: Mapping[str, Any]
    history: Sequence[Sweep]
    parameters: Parameters
    predictor: Predictor
    memberships: Memberships
    fitted: Sequence[LevelForms]
    training: TrainingGraph | None
    groups: Groups | None

    def write(self, out: Location) -> dict[str, Any]:
        """The table of communities takes whatever room the rest leaves."""
        columns = channel_columns(self.memberships, None, self.training)
        counts = self._counts(columns)
        headings = side_headings(self.run)
        sections = {
            "Communities": self._communities(counts, headings),
            "Recommendations": held_out(self.run, self.predictor, self.training),
            "Diagnostics": self._diagnostics(counts, headings),
        }

        data = self._map_data(headings, MOST_BYTES - len(self._page(sections, [], [])))
        room = MOST_BYTES - len(self._page(sections, data, []))
        rows = channel_rows(self.memberships, columns, self.run.names, headings, self.groups, room)
        with whole_file(out) as file:
            size = file.write(self._page(sections, data, rows))
        return {
            "path": str(out),
            "bytes": size,
            "channels": self.info["channels"],
            "channels_listed": len(rows),
        }

    def _counts(self, columns: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
        return self.memberships.summary(self.run.names.directed) | {
            "duplicate_channels": int(columns["duplicate"].sum()),
            "spare_channels": int((columns["empty"] | columns["duplicate"]).sum()),
        }

    def _communities(self, counts: Mapping[str, Any], headings: Sequence[str]) -> str:
        parts = [overview.lead(self.info, counts, headings)]
        if self.memberships.counts.any():
            parts.append(overview.map_frame())
        parts.append(overview.table_frame(self.memberships, self.groups))
        return "".join(parts)

    def _map_data(self, headings: Sequence[str], room: int) -> list[str]:
        if not self.memberships.counts.any():
            return []

        names = self.run.names
        graph = self.training.graph if self.training else None
        layers = map_layers(self.run, self.memberships, self.fitted, self.training)
        circles = map_json(layers, graph, names, self.memberships.runtime, int(_MAP_SHARE * room))
        index = index_json(self.memberships, graph, names, int(_INDEX_SHARE * room))
        return [
            data_element("sides", script_json(headings)),
            data_element("map-data", circles),
            data_element("node-index", index),
        ]

    def _diagnostics(self, counts: Mapping[str, Any], headings: Sequence[str]) -> str:
        imported = self.run.manifest.graph["summary"]
        parts = [
            diagnostics.summary(self.info, imported, counts, headings),
            diagnostics.warnings(self.info, imported, counts, has_graph=self.training is not None),
        ]
        if len(self.info["levels"]) > 1:
            parts.append("<h3>Levels</h3>" + shares(self.info["levels"]))
        parts.append(diagnostics.convergence(self.info, self.run.manifest, self.history))
        parts.append(diagnostics.picture_of_p(self.memberships, self.groups))
        return "".join(parts)

    def _page(self, sections: Mapping[str, str], data: list[str], rows: list[str]) -> bytes:
        script = "".join(map(_asset, _SCRIPTS))
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"

        name = text(self.info["path"].rpartition("/")[2], 80)
        links = "".join(f'<a href="#{title.lower()}">{title}</a>' for title in sections)
        opening = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}: communities and missing links</title><style>{_asset("page.css")}</style></head>
<body><header><p>Communities and missing links</p><h1>{name}</h1><nav>{links}</nav></header>
<main>"""

        pieces = [opening]
        for title, section in sections.items():
            pieces += [f'<section id="{title.lower()}"><h2>{title}</h2>', section, "</section>\n"]
        pieces += [
            f"</main><footer>{text(self.info['path'])} · lcn-dist {__version__}</footer>\n",
            *data,
            data_element("rows", f"[{','.join(rows)}]"),
            f"<script>{script}</script></body></html>\n",
        ]
        # One wide character would widen every character of a joined text.
        return b"".join(piece.encode() for piece in pieces)


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
