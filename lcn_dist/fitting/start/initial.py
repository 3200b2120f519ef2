"""The first generation: drawn from the seed, or taken from the user's array or an earlier run."""

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.method import Method
from lcn_dist.core.parameters import Rows
from lcn_dist.core.training_graph import BlockLinks
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.start.parts import PartRows
from lcn_dist.fitting.start.rows import RowMaker, largest_entries, mean_rows, seeded, some_neighbours
from lcn_dist.fitting.start.warm import WarmStart
from lcn_dist.fitting.sweep.session import Session, Workspace, taking_turn
from lcn_dist.fitting.sweep.sums import Sums, exact_columns, rounded_columns
from lcn_dist.fitting.sweep.updates import column_unit
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles, Longs
from lcn_dist.kernels.sweep import dense
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Block, Generation

_REWRITE_ENTRY_BYTES = 60
"""A block on its way from an earlier run to the store."""


class _Census(NamedTuple):
    """The sum of the degrees, and the nodes that lead the draw for seeds."""

    degrees: int
    keys: Doubles
    nodes: Longs


def write_start(session: Session, runtime: Runtime, target: Generation, init: Any = None) -> Generation:
    """`init` is None, an array that has passed `checked_init`, a `WarmStart` or `PartRows`."""
    settings, shares = session.settings, balanced_ranges(session.plan.footprint.work, runtime.count_workers())
    parts, init = (init, None) if isinstance(init, PartRows) else (None, init)
    taken = parts.channels if parts else 0
    seeds = (
        settings.channels - taken
        if settings.sparse and init is None and settings.schedule.seeds_spare_channels
        else 0
    )
    census = runtime.reduce(partial(_census, session, seeds), shares, partial(_merged, seeds))
    if not census.degrees:
        raise InputError("Every edge is unknown or held out, so nothing is left to fit. Hide fewer pairs.")
    if len(census.nodes) < seeds:
        warn(f"Only {len(census.nodes):,} nodes have edges, so some of the channels stay empty.")
    if init is None and settings.sparse:
        init = seeded(session.training, census.nodes, taken + np.arange(len(census.nodes)), settings.channels)
        init = partial(_with_parts, parts, init) if parts else init
    elif init is None:
        init = partial(_uniform_rows, settings)
    if callable(init) or isinstance(init, WarmStart):
        task = partial(write_rows, session, target, init, census.degrees)
        sums = runtime.reduce(task, shares, operator.add, "Starting")
    else:  # The array is in this process, and is not sent anywhere.
        everything = range(target.shape.blocks)
        sums = write_rows(session, target, partial(_given_rows, init), census.degrees, everything)
    if not settings.sparse and not any(sums.entries.values()):
        raise InputError(
            f"init is 0 for every node with an edge, and {settings.method} never moves a 0. Give another."
        )
    sizes = (
        sums.columns / column_unit(session.training.nodes)
        if settings.sparse
        else rounded_columns(sums.columns)
    )
    target.write_columns(np.ones(len(sizes)), sizes, sync=True)
    return replace(target, entries=tuple(sums.entries[block] for block in range(target.shape.blocks)))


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
    values: Any = array.data if sp.issparse(array) else array
    most = np.finfo(np.float32).max if method.poisson else 1
    if not ((values >= 0) & (values <= most)).all():
        allowed = "finite rates of 0 or more" if method.poisson else "probabilities from 0 to 1"
        raise InputError(f"init holds {values[~((values >= 0) & (values <= most))][0]}. Give {allowed}.")
    return array


def _merged(seeds: int, first: _Census, second: _Census) -> _Census:
    keys, nodes = np.concatenate([first.keys, second.keys]), np.concatenate([first.nodes, second.nodes])
    if len(keys) > seeds > 0:
        leading = keys <= np.partition(keys, seeds - 1)[seeds - 1]
        keys, nodes = keys[leading], nodes[leading]
    order = np.lexsort((nodes, keys))[:seeds]
    return _Census(first.degrees + second.degrees, keys[order], nodes[order])


def _census(session: Session, seeds: int, blocks: range) -> _Census:
    """The smallest exponential keys are a draw by degree, without repeats."""
    census = _Census(0, np.empty(0), np.empty(0, np.int64))
    with taking_turn(session) as workspace:
        for block in blocks:
            degrees = workspace.read_links(block, Sums()).degrees
            linked = np.flatnonzero(degrees) if seeds else np.empty(0, np.int64)
            nodes = linked + session.training.starts[block]
            keys = -np.log(hashing.uniform(session.settings.seed, hashing.SEEDS, nodes)) / degrees[linked]
            census = _merged(seeds, census, _Census(int(degrees.sum()), keys, nodes))
    return census


def _with_parts(parts: PartRows, others: RowMaker, rows: range, links: BlockLinks) -> Any:
    p = others(rows, links)
    return p + parts.rows(rows, p.shape[1])


def _uniform_rows(settings: Settings, rows: range, _: BlockLinks) -> Doubles:
    values = np.empty(len(rows) * settings.channels)
    for start in range(0, len(values), 2**18):
        part = values[start : start + 2**18]
        keys = np.arange(len(part), dtype=np.uint64) + np.uint64(rows.start * settings.channels + start)
        part[:] = hashing.uniform(settings.seed, hashing.START, keys)
    return values.reshape(len(rows), -1)


def _given_rows(init: Any, rows: range, links: BlockLinks) -> Any:
    """The array has no rows for label nodes, which start from their members."""
    if rows.start < init.shape[0]:
        return init[rows.start : rows.stop]
    return mean_rows(some_neighbours(links.edges, np.arange(len(rows))), init.__getitem__)


def _rewriting_threads(session: Session, target: Generation, room: int) -> int:
    entries = int(np.diff(target.shape.starts).max()) * (target.shape.width or target.shape.channels)
    return min(max(room // (_REWRITE_ENTRY_BYTES * entries), 1), session.plan.threads)


def write_rows(
    session: Session,
    target: Generation,
    start: RowMaker | WarmStart,
    degree_sum: int,
    blocks: range,
    rewriting: bool = False,
) -> Sums:
    """With `rewriting`, the rows come from a generation of this run, and need not survive a power cut."""

    def write(workspace: Workspace, make_rows: RowMaker, thread: int, block: int) -> None:
        sums = totals[thread]
        links = workspace.read_links(block, sums)
        p = make_rows(range(*target.shape.starts[block : block + 2]), links)
        if session.settings.sparse:
            values = _sparse_block(p, links.degrees, degree_sum, target)
            if not sums.columns.ndim:
                sums.columns = np.zeros(target.shape.sides * target.shape.columns, np.int64)
            columns, unit = target.shape.own(sums.columns, block), column_unit(session.training.nodes)
            np.add.at(columns, values[1], np.rint(values[2] * np.float64(unit)).astype(np.int64))
            columns[-1] += np.rint(values[3] * np.float64(unit)).astype(np.int64).sum()
            sums.entries[block] = len(values[1])
        else:
            p = np.minimum(p.toarray() if sp.issparse(p) else p, target.ceiling or np.inf, order="C")
            p[(links.degrees == 0)[:, None] | (p < dense.P_TOL)] = 0
            values = (p.reshape(-1),)
            sums.columns = sums.columns + exact_columns(p.sum(axis=0))
            sums.entries[block] = int(np.count_nonzero(p))
        workspace.write_block(target, block, values, not rewriting, sums)

    groups: Iterable[tuple[range, RowMaker]]
    room = session.plan.room // 4
    if isinstance(start, WarmStart):
        groups, threads = start.groups(session, blocks, room), _rewriting_threads(session, target, room)
    else:
        groups = [(blocks, start)]
        threads = _rewriting_threads(session, target, room) if rewriting else session.plan.threads
    totals = [Sums() for _ in range(threads)]
    with taking_turn(session) as workspace:
        workspace.drop_panel()
        for group, make_rows in groups:
            in_parallel(partial(write, workspace, make_rows), group, threads)
    return reduce(operator.add, totals)


def _sparse_block(rows: Any, degrees: Longs, degree_sum: int, target: Generation) -> Block:
    """Each row's largest entries. A background that is not given follows the degree."""
    p, given = rows if isinstance(rows, Rows) else (sp.csr_array(rows), 0)
    p = largest_entries(p, target.shape.width or 0)
    row = np.repeat(np.arange(len(degrees), dtype=np.uint32), np.diff(p.indptr))
    kept = (p.data >= dense.P_TOL) & (degrees > 0)[row]
    usual = np.minimum(0.7 * (degrees + 0.1) / np.sqrt(degree_sum / target.shape.sides), 0.9)
    return (
        np.bincount(row[kept], minlength=len(degrees)).astype(np.uint32),
        p.indices[kept].astype(np.uint32),
        np.minimum(p.data[kept], target.ceiling or 1).astype(np.float32),
        np.where(given > 0, given, usual).astype(np.float32),
    )
