"""Memberships and channels as tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.communities.cmty import is_cmty_name, write_cmty
from lcn_dist.analysis.communities.conductance import conductances
from lcn_dist.analysis.communities.members import Memberships
from lcn_dist.analysis.communities.overlaps import NONE, duplicates, parents
from lcn_dist.analysis.communities.strength import edge_totals, strengths
from lcn_dist.analysis.node_names import node_cells, node_columns
from lcn_dist.analysis.tables import FORMATS, Batch, check_writable, in_batches, text_output, write_table
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.errors import InputError
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names

MEMBERSHIP_COLUMNS = ("node", "channel", "p", "connections", "strength")


def membership_columns(names: Names) -> tuple[str, ...]:
    return *node_columns(names), *MEMBERSHIP_COLUMNS[1:]


def membership_batches(memberships: Memberships, training: TrainingGraph) -> Iterator[Batch]:
    """Of `membership_columns`. A node in no channel has one row, with the channel `NONE`."""
    for block, members in enumerate(memberships):
        lengths = np.diff(members.offsets)
        gaps = members.offsets[:-1][lengths == 0]
        lines = np.maximum(lengths, 1)
        columns = [
            *node_cells(training.graph.names, block, lines),
            np.insert(members.channel + memberships.first, gaps, NONE),
            np.insert(members.p, gaps, 0),
            np.insert(members.connections, gaps, 0),
            np.insert(strengths(members, edge_totals(training, block)), gaps, 0),
        ]

        if memberships.listed_rows is not None:
            start, stop = memberships.starts[block : block + 2]
            is_listed = np.repeat(memberships.listed_rows[start:stop], lines)
            columns = [column[is_listed] for column in columns]
        yield from in_batches(*columns)


def channel_columns(
    memberships: Memberships, coarser: Memberships | None, training: TrainingGraph | None
) -> dict[str, NDArray[Any]]:
    channels, original = memberships.channels, duplicates(memberships)
    return {
        "channel": memberships.first + np.arange(channels),
        "size": memberships.sizes(),
        "members": memberships.counts,
        "conductance": np.full(channels, np.nan) if training is None else conductances(memberships, training),
        "empty": memberships.counts == 0,
        "duplicate": original != NONE,
        "duplicate_of": np.where(original == NONE, NONE, memberships.first + original),
        "level": np.full(channels, memberships.level.number),
        "parent": parents(memberships, coarser),
    }


def output_format(out: Location | None, format: str | None, table: bool) -> str:
    """Checked before any work is done."""
    known, ending = (*FORMATS, "cmty"), "csv" if out is None else out.url.rpartition(".")[2].lower()
    if out is not None:
        check_writable(out)
        if ending in ("gz", "bz2", "xz", "zst", "zip"):
            raise InputError(f"{out} would not be compressed. Leave out the .{ending}, or write .parquet.")
        if ending not in known and is_cmty_name(out.url):
            ending = "cmty"
    if format is None and ending not in known:
        raise InputError(f"Cannot tell a format from {out}. End the name with .{', .'.join(known)}.")
    if (kind := format or ending) not in known:
        raise InputError(f"--format is {format!r}. Give one of {', '.join(known)}.")
    if out is not None and ending in known and kind != ending:
        raise InputError(f"--format is {kind}, but {out} ends in .{ending}. Change one of them.")
    if kind == "parquet" and out is None:
        raise InputError("Parquet cannot go to standard output. Pass -o FILE.parquet.")
    if kind == "cmty" and table:
        raise InputError("The cmty format lists members, not the table of channels. Leave out one of them.")
    return kind


def write_listing(
    memberships: Memberships,
    training: TrainingGraph,
    out: Location | None,
    kind: str,
    *,
    table: dict[str, NDArray[Any]] | None,
    raw: bool,
    summary: dict[str, Any],
) -> dict[str, Any]:
    """Writes the `table` of channels if there is one. Returns the summary, with what was written."""
    names = training.graph.names
    if kind == "cmty":
        with text_output(out) as file:
            rows = write_cmty(file, memberships, names, raw)
    elif table:
        summary = summary | {"duplicate_channels": int(table["duplicate"].sum())}
        rows = write_table(list(table), in_batches(*table.values()), out, kind=kind, raw=raw, extra=summary)
    else:
        batches = membership_batches(memberships, training)
        rows = write_table(membership_columns(names), batches, out, kind=kind, raw=raw, extra=summary)
    return summary if out is None else summary | {"path": str(out), "rows_written": rows}
