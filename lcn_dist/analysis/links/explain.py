"""Why a pair has its probability: the channels that the two nodes share."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.levels import Level, channel_origins
from lcn_dist.analysis.links.search import read_tables
from lcn_dist.analysis.node_names import names_at
from lcn_dist.analysis.statistics.blockwise import spans
from lcn_dist.core.parameters import Parameters, edge_chances, expected_counts, pair_rates
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.run import RunStore


class _Entries(NamedTuple):
    """`column` counts through the shared channels, and then the background."""

    column: NDArray[Any]
    row: Longs
    value: Doubles


def explanation(
    parameters: Parameters, run: RunStore, levels: list[Level], pair: Longs, members: int, runtime: Runtime
) -> dict[str, Any]:
    names, rows = run.names, parameters.gather(pair)
    first, second = rows.take(np.array([0])), rows.take(np.array([1]))
    rate = pair_rates(first, second, parameters.poisson)
    total = expected_counts(rate, parameters.poisson).item()
    shared = np.sort(first.p.multiply(second.p).nonzero()[1])
    uses = np.column_stack([rows.p[:, shared].toarray(), rows.background])

    task = partial(_survey, parameters, shared, members)
    surveys = {}
    for prefix, side in zip(("source_", "target_") if names.has_sides else ("",), names.sides, strict=True):
        parts = runtime.map(task, spans(parameters, runtime, side.blocks), "Finding the channels' members")
        leaders = _leading([entries for _, entries in parts], members)
        sizes = np.concatenate([sums for sums, _ in parts])
        surveys[prefix] = sizes, leaders.column, names_at(side, leaders.row)

    def describe(column: int) -> dict[str, Any]:
        source_p, target_p = uses[:, column].tolist()
        described = {"theta": source_p * target_p / total, "source_p": source_p, "target_p": target_p}
        for prefix, (sizes, columns, leader_names) in surveys.items():
            described[f"{prefix}size"] = math.fsum(sizes[:, column])
            described[f"{prefix}members"] = leader_names[columns == column].tolist()
        return described

    def together(level: Level) -> dict[str, Any]:
        meetings = uses[:, :-1].prod(axis=0)[(shared >= level.first) & (shared < level.columns.stop)]
        own = meetings.sum() if parameters.poisson else edge_chances(-np.log1p(-meetings).sum())
        theta = float(own) / total if len(meetings) else 0.0
        return {"level": level.number, "kind": level.kind, "channels": len(meetings), "theta": theta}

    channels = [
        {"channel": int(shared[column])} | origin | describe(column)
        for column, origin in enumerate(channel_origins(run, levels, shared))
    ]
    source, target = (names_at(names.sides[end], pair[[end]]).item() for end in (0, -1))
    return {
        "source": source,
        "target": target,
        "probability": edge_chances(rate).item(),
        **({"expected_count": total} if parameters.poisson else {}),
        "levels": list(map(together, levels)),
        "channels": sorted(channels, key=lambda channel: -channel["theta"]),
        "background": describe(len(shared)) if rows.background.all() else None,
    }


def _survey(parameters: Parameters, shared: Longs, members: int, blocks: range) -> tuple[Doubles, _Entries]:
    """Each block's column sums, and the leading entries of all of them."""
    wanted = np.zeros(parameters.channels, np.bool_)
    wanted[shared] = True
    sums = []
    kept: list[_Entries] = []
    for block, table in zip(blocks, read_tables(parameters, blocks), strict=True):
        places = np.flatnonzero(wanted[table.channel])
        everyone = np.arange(len(table.background))
        entries = _Entries(
            np.append(np.searchsorted(shared, table.channel[places]), np.full(len(everyone), len(shared))),
            parameters.starts[block]
            + np.append(np.searchsorted(table.offsets, places, "right") - 1, everyone),
            np.append(table.value[places], table.background),
        )
        sums.append(np.bincount(entries.column, entries.value))
        kept = [_leading([*kept, entries], members)]
    return np.array(sums), kept[0]


def _leading(parts: list[_Entries], members: int) -> _Entries:
    """Each column's largest entries in order, with ties going to the earlier row."""
    column, row, value = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((row, -value, column))
    ranks = np.arange(len(order)) - np.searchsorted(column[order], column[order])
    order = order[(ranks < members) & (value[order] > 0)]
    return _Entries(column[order], row[order], value[order])
