"""Why a pair has its probability: the channels that the two nodes share, and what the ranker adds."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.levels import Level, channel_origins
from lcn_dist.analysis.links.by_ranker import ByRanker
from lcn_dist.analysis.links.predictor import Predictor
from lcn_dist.analysis.node_names import names_at
from lcn_dist.analysis.statistics.blockwise import spans
from lcn_dist.core.parameters import Parameters, edge_chances, expected_counts, pair_rates
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.ranker.reasons import STEPS, Reasons
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.names import Names
from lcn_dist.storage.run import RunStore


class _Entries(NamedTuple):
    """`column` counts through the shared channels, and then the background."""

    column: NDArray[Any]
    row: Longs
    value: Doubles


def explanation(
    parameters: Parameters,
    run: RunStore,
    names: Names,
    levels: list[Level],
    pair: Longs,
    members: int,
    predictor: Predictor,
) -> dict[str, Any]:
    explained = _by_channels(parameters, run, names, levels, pair, members, predictor.runtime)
    if isinstance(predictor, ByRanker):
        reasons = predictor.reasons(pair, members)
        explained["probability"] = reasons.probabilities[-1].item()
        explained["ranker"] = _by_ranker(reasons, names)
    return explained


def _by_ranker(reasons: Reasons, names: Names) -> dict[str, Any]:
    odds = reasons.probabilities / (1 - reasons.probabilities)
    factors = [None, *(odds[1:] / odds[:-1]).tolist()]
    steps = zip(STEPS, reasons.probabilities.tolist(), factors, strict=False)

    # A path goes to the side that the source faces, and then back to the source's own.
    neighbours = names_at(names.sides[0], reasons.neighbours.rows[:, 0]).tolist()
    firsts = names_at(names.sides[-1], reasons.paths.rows[:, 0]).tolist()
    seconds = names_at(names.sides[0], reasons.paths.rows[:, 1]).tolist()
    return {
        "known_edge": reasons.is_known,
        "steps": [
            {"evidence": name, "probability": chance, "odds_factor": factor} for name, chance, factor in steps
        ],
        "neighbour_count": reasons.neighbours.total,
        "neighbours": [
            {"node": node, "share": share}
            for node, share in zip(neighbours, reasons.neighbours.shares.tolist(), strict=True)
        ],
        "path_count": reasons.paths.total,
        "paths": [
            {"through": [first, second], "share": share}
            for first, second, share in zip(firsts, seconds, reasons.paths.shares.tolist(), strict=True)
        ],
    }


def _by_channels(
    parameters: Parameters,
    run: RunStore,
    names: Names,
    levels: list[Level],
    pair: Longs,
    members: int,
    runtime: Runtime,
) -> dict[str, Any]:
    rows = parameters.gather(pair)
    first = rows.take(np.array([0]))
    second = rows.take(np.array([1]))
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
    for block, table in zip(blocks, map(parameters.read_table, blocks), strict=True):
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
