"""What a fit takes from the edges' times: their timeline, and the latest edges."""

from functools import partial
from typing import NamedTuple

import numpy as np

from lcn_dist import tuning
from lcn_dist.core.timeline import Timeline
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.errors import warn
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.pairs import Keys, pair_keys


def find_timeline(training: TrainingGraph, runtime: Runtime) -> Timeline | None:
    """None if the known edges have no times that could be learnt from."""
    graph = training.graph
    if not graph.has_times:
        return None

    task = partial(_sample_times, training)
    sample = np.concatenate(runtime.map(task, balanced_ranges(graph.lengths, runtime.slots)))
    if not len(sample):
        return None

    timeline = Timeline.of(sample)
    _, share = timeline.latest(tuning.WITHHELD_SHARE)
    if share > tuning.MOST_LATEST_SHARE:
        warn(f"The times are left out, since {share:.0%} of the edges have the latest. Give finer ones.")
        return None
    return timeline


def _sample_times(training: TrainingGraph, blocks: range) -> Doubles:
    return np.concatenate([training.graph.sample_of(training.read_times(block), block) for block in blocks])


class _Edges(NamedTuple):
    keys: Keys
    times: Doubles


def latest_edges(graph: GraphStore, runtime: Runtime, count: int, seed: int, unknown: Keys) -> Keys:
    """Sorted keys, none of them among `unknown`. The seed chooses among edges of the same time."""
    tasks = balanced_ranges(graph.lengths, runtime.slots)
    latest_of = partial(_latest_of, count + len(unknown), seed)
    found: _Edges = runtime.reduce(partial(_latest_in, graph, latest_of), tasks, latest_of)
    return np.sort(found.keys[~np.isin(found.keys, unknown)][-count:])


def _latest_in(graph: GraphStore, latest_of: partial[_Edges], blocks: range) -> _Edges:
    latest = _Edges(np.empty(0, np.uint64), np.empty(0))
    for block in blocks:
        stop_if_abandoned()
        offsets, neighbours = graph.read_neighbours(block)
        rows = np.repeat(np.arange(*graph.starts[block : block + 2]), np.diff(offsets))
        is_forward = rows < neighbours
        own = _Edges(pair_keys(rows[is_forward], neighbours[is_forward]), graph.read_times(block)[is_forward])
        latest = latest_of(latest, own)
    return latest


def _latest_of(count: int, seed: int, first: _Edges, second: _Edges) -> _Edges:
    """From the earliest of them on."""
    keys = np.concatenate([first.keys, second.keys])
    times = np.concatenate([first.times, second.times])
    if len(times) > count:  # Only those that can stay need sorting.
        may_stay = times >= np.partition(times, -count)[-count]
        keys = keys[may_stay]
        times = times[may_stay]

    order = np.lexsort((hashing.hashed(seed, hashing.HOLDOUT, keys), times))[-count:]
    return _Edges(keys[order], times[order])
