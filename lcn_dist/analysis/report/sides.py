"""What the report calls the two sides of a graph."""

from lcn_dist.storage.run import RunStore
from lcn_dist.text import clipped, printable

_PLAIN_HEADINGS = {"directed": ["sends", "receives"], "two_mode": ["first side", "second side"]}
_LONGEST_HEADING = 30


def side_headings(run: RunStore) -> list[str]:
    """Those of the user's two columns, if they had any. An undirected graph has no sides to name."""
    if not run.names.has_sides:
        return []

    if run.names.headings:
        return [printable(clipped(heading, _LONGEST_HEADING)) for heading in run.names.headings]
    return _PLAIN_HEADINGS[run.names.kind]
