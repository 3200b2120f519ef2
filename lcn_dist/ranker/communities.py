"""What the ranker knows of each community: its leading members, and the communities beside it."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist import tuning
from lcn_dist.core.parameters import Parameters
from lcn_dist.kernels.arrays import Indices, Singles
from lcn_dist.kernels.queries.partners import NO_ROW, Best, in_order, offer_pairs
from lcn_dist.ranker.members import MemberSource, by_main_channel
from lcn_dist.ranker.tables import channel_sizes
from lcn_dist.runtime.base import Runtime, spread_ranges
from lcn_dist.storage.location import Location
from lcn_dist.storage.ranker import Communities, CommunityTable

_LEADER_BYTES, _ENTRY_BYTES = 80, 100
"""Of a leader and of each entry of its row, with the copies that sorting makes."""


def write_communities(parameters: Parameters, location: Location, runtime: Runtime) -> CommunityTable:
    shape = parameters.generation.shape
    table = CommunityTable(location, shape.channels, shape.sides, tuning.LEADERS, 1 + tuning.NEAR_COMMUNITIES)

    rows = shape.starts[-1]
    leaders = min(shape.sides * tuning.LEADERS, rows / shape.channels)
    channel_bytes = shape.sides * tuning.LEADERS * _LEADER_BYTES
    channel_bytes += int(leaders * _ENTRY_BYTES * sum(parameters.generation.entries) / rows)
    sizes = (channel_bytes * np.diff(table.starts)).tolist()
    tasks = spread_ranges(sizes, runtime.task_budget / 2, runtime.slots)

    ranges = [_channels_in(table, blocks) for blocks in tasks]
    with by_main_channel(parameters, ranges, location, runtime) as source:
        runtime.map(partial(_write_blocks, source, table), tasks, "Describing the communities")
    table.commit()
    return table


def _channels_in(table: CommunityTable, blocks: range) -> range:
    return range(table.starts[blocks.start], table.starts[blocks.stop])


def _write_blocks(source: MemberSource, table: CommunityTable, blocks: range) -> None:
    channels = _channels_in(table, blocks)
    sizes = channel_sizes(source.parameters)
    leaders = _find_leaders(source, sizes, channels)
    near, nearness = _find_near(_overlaps(source, sizes, leaders, channels), channels)

    for block in blocks:
        own = slice(table.starts[block] - channels.start, table.starts[block + 1] - channels.start)
        table.write(block, Communities(leaders[:, own], near[own], nearness[own]))


def _find_leaders(source: MemberSource, sizes: Singles, channels: range) -> Indices:
    """By side and channel, the members that have most edges there, among those whose main channel it is."""
    size = len(channels), tuning.LEADERS
    best = [Best(np.full(size, -1.0), np.full(size, NO_ROW, np.uint32)) for _ in sizes]
    for members in source.members(channels):
        main, edges = members.main_channels(sizes)
        wanted = (channels.start <= main) & (main < channels.stop)
        rows = members.rows[wanted].astype(np.int64)
        offer_pairs(best[members.side], main[wanted] - channels.start, rows, edges[wanted])
    return np.stack([in_order([each], tuning.LEADERS).row for each in best])


def _overlaps(source: MemberSource, sizes: Singles, leaders: Indices, channels: range) -> Any:
    """For each of the leaders' channels, the sum of their shares of edges in every channel."""
    all_channels = source.parameters.channels
    is_leader = leaders != NO_ROW
    order = np.argsort(leaders[is_leader])
    rows = leaders[is_leader][order]
    owners = np.nonzero(is_leader)[1][order]

    parts = [sp.coo_array((len(channels), all_channels))]
    for members in source.members(channels):
        if not len(members.rows):
            continue

        # Every leader between the first and the last of these rows is one of them.
        among = slice(*np.searchsorted(rows, [members.rows[0], members.rows[-1] + 1]))
        p = members.matrix(all_channels)[np.searchsorted(members.rows, rows[among])]
        entries = p.sorted_indices().astype(np.float64).tocoo()
        edges = entries.data * sizes[-1 - members.side][entries.col]
        shares = edges / np.bincount(entries.row, edges)[entries.row]

        # Sums of these whole numbers are exact, so the cut into tasks changes no bit.
        places = owners[among][entries.row], entries.col
        parts.append(sp.coo_array((np.rint(shares * 2**24), places), parts[0].shape))

    values, row, column = (
        np.concatenate(each) for each in zip(*((p.data, p.row, p.col) for p in parts), strict=True)
    )
    return sp.csr_array((values, (row, column)), parts[0].shape)


def _find_near(overlaps: Any, channels: range) -> tuple[Indices, Singles]:
    """A channel has the weight 1 beside itself, and those that it overlaps most share as much again."""
    entries = overlaps.tocoo()
    others = (entries.col != entries.row + channels.start) & (entries.data > 0)
    row, channel, value = entries.row[others], entries.col[others], entries.data[others]

    order = np.lexsort((channel, -value, row))
    row, channel, value = row[order], channel[order], value[order]
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    kept = rank < tuning.NEAR_COMMUNITIES
    row, channel, value, rank = row[kept], channel[kept], value[kept], rank[kept]

    near = np.zeros((len(channels), 1 + tuning.NEAR_COMMUNITIES), np.uint32)
    nearness = np.zeros(near.shape, np.float32)
    near[:, 0] = channels
    nearness[:, 0] = 1
    near[row, 1 + rank] = channel
    nearness[row, 1 + rank] = value / np.bincount(row, value)[row]
    return near, nearness
