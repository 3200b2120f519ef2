"""What the ranker knows of each community: its leading members, and the communities beside it."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist import tuning
from lcn_dist.core.parameters import Parameters
from lcn_dist.kernels.arrays import Indices, Singles
from lcn_dist.kernels.queries.partners import NO_ROW, Best, in_order
from lcn_dist.kernels.ranker.affinity import offer_members
from lcn_dist.ranker.tables import channel_sizes
from lcn_dist.runtime.base import Runtime, spread_ranges
from lcn_dist.storage.blocks import by_block
from lcn_dist.storage.location import Location
from lcn_dist.storage.ranker import Communities, CommunityTable

_LEADER_BYTES, _ENTRY_BYTES = 80, 100
"""Of a leader and of each entry of its row, with the copies that sorting makes."""


def write_communities(parameters: Parameters, location: Location, runtime: Runtime) -> CommunityTable:
    shape = parameters.generation.shape
    table = CommunityTable(location, shape.channels, shape.sides, tuning.LEADERS, 1 + tuning.NEAR_COMMUNITIES)

    # Each task reads p twice, so there are no more of them than memory and the workers call for.
    rows = shape.starts[-1]
    leaders = min(shape.sides * tuning.LEADERS, rows / shape.channels)
    channel_bytes = shape.sides * tuning.LEADERS * _LEADER_BYTES
    channel_bytes += int(leaders * _ENTRY_BYTES * sum(parameters.generation.entries) / rows)
    sizes = (channel_bytes * np.diff(table.starts)).tolist()
    tasks = spread_ranges(sizes, runtime.task_budget / 2, runtime.slots)

    runtime.map(partial(_write_blocks, parameters, table), tasks)
    table.commit()
    return table


def _write_blocks(parameters: Parameters, table: CommunityTable, blocks: range) -> None:
    channels = range(table.starts[blocks.start], table.starts[blocks.stop])
    sizes = channel_sizes(parameters)
    leaders = _find_leaders(parameters, sizes, channels)
    near, nearness = _find_near(_overlaps(parameters, sizes, leaders), channels)

    for block in blocks:
        own = slice(table.starts[block] - channels.start, table.starts[block + 1] - channels.start)
        table.write(block, Communities(leaders[:, own], near[own], nearness[own]))


def _find_leaders(parameters: Parameters, sizes: Singles, channels: range) -> Indices:
    """By side and channel, the members that have most edges there, among those whose main channel it is."""
    shape = parameters.generation.shape
    size = len(channels), tuning.LEADERS
    best = [Best(np.full(size, -1.0), np.full(size, NO_ROW, np.uint32)) for _ in range(shape.sides)]
    for block in range(shape.blocks):
        side = shape.side_of(block)
        rows = parameters.read_table(block)
        rows = rows._replace(value=rows.value.astype(np.float32, copy=False))
        offer_members(rows, sizes[-1 - side], shape.starts[block], channels.start, best[side])
    return np.stack([in_order([each], tuning.LEADERS).row for each in best])


def _overlaps(parameters: Parameters, sizes: Singles, leaders: Indices) -> Any:
    """For each of the leaders' channels, the sum of their shares of edges in every channel."""
    shape = parameters.generation.shape
    is_leader = leaders != NO_ROW
    rows = leaders[is_leader].astype(np.int64)
    owners = np.nonzero(is_leader)[1]

    parts = [sp.coo_array((leaders.shape[1], shape.channels))]
    for block, places in by_block(shape.starts, rows):
        entries = parameters.read(block, rows[places] - shape.starts[block]).p.tocoo()
        edges = entries.data * sizes[-1 - shape.side_of(block)][entries.col]
        shares = edges / np.bincount(entries.row, edges)[entries.row]
        # Sums of these whole numbers are exact, so the cut into tasks changes no bit.
        parts.append(
            sp.coo_array(
                (np.rint(shares * 2**24), (owners[places][entries.row], entries.col)), parts[0].shape
            )
        )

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
