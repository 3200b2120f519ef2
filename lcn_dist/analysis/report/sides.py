"""What the report calls the two sides of a graph."""

from lcn_dist.storage.run import RunStore
from lcn_dist.text import clipped, printable

_PLAIN_HEADINGS = {"directed": ["sends", "receives"], "two_mode": ["first side", "second side"]}
_LONGEST_HEADING = 30


def side_headings(run: RunStore) -> list[str]:
    """Those of the user's two columns, if they had any. An undirected graph has no sides to name."""
    if not run.names.has_sides:
        return []

    columns = run.manifest.graph["summary"].get("columns", [])
    if len(set(columns)) == 2 and all(isinstance(column, str) for column in columns):
        return [printable(clipped(column, _LONGEST_HEADING)) for column in columns]
    return _PLAIN_HEADINGS[run.names.kind]
