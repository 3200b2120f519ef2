"""SNAP's format for communities: one on each line, as its members' names with tabs between them."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.errors import InputError, warn
from lcn_dist.ingest.batches import Tally
from lcn_dist.ingest.files import File
from lcn_dist.ingest.text.lines import MAX_LIST_LINE_BYTES, open_text
from lcn_dist.runtime.base import packed_ranges
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.names import Names
from lcn_dist.text import clipped, printable

_NAME = re.compile(r"\.cmty(\.[^/]*)?$", re.IGNORECASE)
_BREAK, _SPACE = re.compile(r"[\t\r\n]"), re.compile(r"\s")
_MEMBER_BYTES = 160
"""As a Python object, beside its text."""


def is_cmty_name(path: str) -> bool:
    return bool(_NAME.search(path))


def read_cmty(file: File, names: Names) -> list[list[str]]:
    """Tabs divide the names if the file has any. Otherwise spaces do, unless a whole line is a node."""
    tally = Tally()
    text = replace(open_text(file, None, tally), line_limit=MAX_LIST_LINE_BYTES)
    lines = [line for block in text.blocks() for line in block.lines() if line.strip()]
    tally.warn()
    # A line that starts with # is a comment, unless the nodes are hashtags.
    marked = [line for line in lines if line.startswith("#")]
    firsts = [line.split("\t")[0] for line in marked] + [line.split()[0] for line in marked]
    is_node: Any = names.holds(firsts).reshape(2, -1).any(axis=0)
    comments = {line for line, known in zip(marked, is_node, strict=True) if not known}
    lines = [line for line in lines if line not in comments]
    if not names.is_text:
        return [line.split() for line in lines]
    if any("\t" in line.strip() for line in lines):
        fields = [[name for name in line.split("\t") if name.strip()] for line in lines]
    else:
        is_whole = names.holds(lines) | names.holds([line.strip() for line in lines])
        fields = [[line] if whole else line.split() for line, whole in zip(lines, is_whole, strict=True)]
    # Spaces around a name are padding, unless the node is spelled with them.
    padded = list({name for line in fields for name in line if name != name.strip()})
    trimmed = {name: name.strip() for name, held in zip(padded, names.holds(padded), strict=True) if not held}
    return [[trimmed.get(name, name) for name in line] for line in fields]


def write_cmty(file: IO[str], memberships: Memberships, names: Names, raw: bool) -> int:
    """A line for each channel that has members, in the channels' order. Returns the number of lines."""
    costs = _MEMBER_BYTES * memberships.counts + _text_bytes(memberships, names)
    if names.kind == "two_mode":
        warn("The cmty format does not say which side a member is on. The other formats do.")
    escape = file.isatty() and not raw
    for span in packed_ranges(costs.tolist(), memberships.runtime.budget / 2):
        channels, nodes = [], []
        for block, members in enumerate(memberships):
            if (wanted := (members.channel >= span.start) & (members.channel < span.stop)).any():
                channels.append(members.channel[wanted])
                nodes.append(names.read_alike(block)[members.rows[wanted]])
        if not nodes:
            continue
        ordered = np.concatenate(nodes)[np.argsort(np.concatenate(channels), kind="stable")]
        for start, end in pairwise(np.unique(offsets_of(memberships.counts[span.start : span.stop]))):
            members_named = ordered[start:end].tolist()
            # A node of a directed graph may be a member with both of its rows.
            line = map(str, sorted(set(members_named)) if names.directed else members_named)
            file.write("\t".join(map(printable, line) if escape else line) + "\n")
    return int(np.count_nonzero(memberships.counts))


def _text_bytes(memberships: Memberships, names: Names) -> NDArray[Any]:
    """For each channel. On the way, and so before any output, it refuses names that cmty cannot hold."""
    sizes, spaced, example = np.zeros(memberships.channels, np.int64), 0, ""
    for block, members in enumerate(memberships if names.is_text else ()):
        stored = names.read_alike(block)
        np.add.at(sizes, members.channel, 2 * np.fromiter(map(len, stored), np.int64)[members.rows])
        for name in filter(_SPACE.search, stored[np.diff(members.offsets) > 0]):
            if _BREAK.search(name) or name.isspace():
                raise InputError(
                    f"The node {clipped(name, 60)!r} is blank or has a tab or a line break in its name, "
                    "which the cmty format cannot hold. Write CSV, JSON or Parquet instead."
                )
            spaced, example = spaced + 1, example or name
    if spaced:
        warn(
            f"{spaced:,} names hold spaces, such as {clipped(example, 60)!r}. Split the lines at tabs alone."
        )
    return sizes
