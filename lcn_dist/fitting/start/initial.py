"""The first generation: from the parts and random seeds, or from the user's array or an earlier run."""

import operator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.method import Method
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.start.parts import PartRows
from lcn_dist.fitting.start.rows import RowMaker, mean_rows, some_neighbours
from lcn_dist.fitting.start.seeds import seeded, take_census
from lcn_dist.fitting.start.warm_rows import WarmStart
from lcn_dist.fitting.start.writing import sizes_of, with_entries, write_rows
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.storage.generation import Generation

_DRAWS_AT_ONCE = 2**18
"""Hashing makes several temporary arrays, which should be small beside a block."""


def write_start(session: Session, runtime: Runtime, target: Generation, init: Any = None) -> Generation:
    """`init` is None, `PartRows`, a `WarmStart`, a `RowMaker`, or an array that has passed `checked_init`."""
    settings = session.settings
    seeds = _seeds_wanted(settings, init)
    census = take_census(session, runtime, seeds)
    if not census.degree_sum:
        raise InputError("Every edge is unknown or held out, so nothing is left to fit. Hide fewer pairs.")
    if len(census.nodes) < seeds:
        warn(f"Only {len(census.nodes):,} nodes have edges, so some of the channels stay empty.")

    start = init
    if _is_ours_to_choose(init):
        start = _own_start(session, init, census.nodes)

    if callable(start) or isinstance(start, WarmStart):
        ranges = balanced_ranges(session.plan.footprint.work, runtime.count_workers())
        task = partial(write_rows, session, target, start, census.degree_sum)
        sums = runtime.reduce(task, ranges, operator.add, "Starting")
    else:  # The array is in this process, and is not sent anywhere.
        all_blocks = range(target.shape.blocks)
        sums = write_rows(session, target, partial(_given_rows, start), census.degree_sum, all_blocks)

    if not settings.sparse and not any(sums.entries.values()):
        raise InputError(
            f"init is 0 for every node with an edge, and {settings.method} never moves a 0. Give another."
        )
    sizes = sizes_of(target, sums)
    target.write_columns(np.ones(len(sizes)), sizes, sync=True)
    return with_entries(target, sums)


def checked_init(init: Any, method: Method, channels: int) -> Any:
    """An array as float64, dense or CSR."""
    try:
        array = sp.csr_array(init, dtype=np.float64) if sp.issparse(init) else np.asarray(init, np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"init is a {type(init).__name__} that holds no numbers. Give a run or an N x K array."
        ) from None
    if array.ndim != 2 or array.shape[1] != channels:
        raise InputError(f"init has shape {array.shape}. Give one row a node and {channels} columns.")

    if method.poisson:
        most = float(np.finfo(np.float32).max)
        allowed = "finite rates of 0 or more"
    else:
        most = 1.0
        allowed = "probabilities from 0 to 1"

    values: Any = array.data if sp.issparse(array) else array
    is_allowed = (values >= 0) & (values <= most)
    if not is_allowed.all():
        raise InputError(f"init holds {values[~is_allowed][0]}. Give {allowed}.")
    return array


def _is_ours_to_choose(init: Any) -> bool:
    return init is None or isinstance(init, PartRows)


def _seeds_wanted(settings: Settings, init: Any) -> int:
    """One for each channel that no part fills."""
    if not (settings.sparse and settings.schedule.seeds_spare_channels and _is_ours_to_choose(init)):
        return 0
    return settings.channels - _channels_of(init)


def _channels_of(parts: PartRows | None) -> int:
    return parts.channels if parts else 0


def _own_start(session: Session, parts: PartRows | None, seeds: Longs) -> RowMaker:
    """The parts take the first channels, and the seeds the next. The dense methods start from noise."""
    settings = session.settings
    if not settings.sparse:
        return partial(_uniform_rows, settings)

    seeded_channels = _channels_of(parts) + np.arange(len(seeds))
    seeded_rows = seeded(session.training, seeds, seeded_channels, settings.channels)
    if parts is None:
        return seeded_rows
    return partial(_with_parts, parts, seeded_rows)


def _with_parts(parts: PartRows, others: RowMaker, rows: range, links: BlockLinks) -> Any:
    p = others(rows, links)
    return p + parts.rows(rows, p.shape[1])


def _uniform_rows(settings: Settings, rows: range, _: BlockLinks) -> Doubles:
    """Each entry is a hash of its position in p."""
    values = np.empty(len(rows) * settings.channels)
    first_position = rows.start * settings.channels
    for start in range(0, len(values), _DRAWS_AT_ONCE):
        some = values[start : start + _DRAWS_AT_ONCE]
        positions = np.arange(len(some), dtype=np.uint64) + np.uint64(first_position + start)
        some[:] = hashing.uniform(settings.seed, hashing.START, positions)
    return values.reshape(len(rows), -1)


def _given_rows(init: Any, rows: range, links: BlockLinks) -> Any:
    """The array has no rows for label nodes, which start from their members."""
    if rows.start < init.shape[0]:
        return init[rows.start : rows.stop]
    members = some_neighbours(links.edges, np.arange(len(rows)))
    return mean_rows(members, lambda wanted: init[wanted])
