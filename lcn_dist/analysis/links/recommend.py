"""Sharing out the search for missing links or for similar nodes, a wave of sources at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.links.search import MOST_SCANNED, Sources, best_partners, ranked
from lcn_dist.analysis.node_names import names_at
from lcn_dist.analysis.tables import Batch
from lcn_dist.core.parameters import Parameters, chances_of_counts
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.arrays import Longs
from lcn_dist.kernels.queries.partners import Best
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.storage.blocks import by_block, offsets_of
from lcn_dist.storage.names import Names, SideNames

COLUMNS = ("source", "target", "probability")
SIMILARITY_COLUMNS = ("source", "target", "similarity")

_ENTRY_BYTES, _LINK_BYTES, _PLACE_BYTES, _SOURCE_BYTES = 40, 32, 64, 128
"""Of a source's row, its known edges and its list of partners, with the copies that sorting makes."""
_NAMED_BYTES = 256
"""Of a line of the result, once it has its names."""
_FEW = 16
"""When under one node in so many is a source, indexing p costs more than searching it."""


class Askers(Protocol):
    """The nodes that want partners, by number."""

    def degrees(self, numbers: Longs) -> Longs:
        """No fewer than each one's known edges."""

    def loader(self, numbers: Longs) -> Callable[[], Sources]:
        """It travels to a task."""

    def named(self, numbers: Longs) -> NDArray[Any]: ...


@dataclass(frozen=True)
class FittedNodes:
    """Askers from one side of the model's own graph, numbered by row. Each leaves out its known edges."""

    parameters: Parameters
    training: TrainingGraph
    side: SideNames

    def degrees(self, numbers: Longs) -> Longs:
        graph, degrees = self.training.graph, np.empty(len(numbers), np.int64)
        for block, where in by_block(graph.starts, numbers):
            degrees[where] = graph.read_degrees(block)[numbers[where] - graph.starts[block]]
        return degrees

    def loader(self, numbers: Longs) -> Callable[[], Sources]:
        return partial(_load, self.parameters, self.training, self.side.whole, numbers)

    def named(self, numbers: Longs) -> NDArray[Any]:
        return names_at(self.side, numbers)


@dataclass(frozen=True)
class _FittedRows:
    """Askers that leave out only their own rows."""

    parameters: Parameters
    side: SideNames

    def degrees(self, numbers: Longs) -> Longs:
        return np.zeros_like(numbers)

    def loader(self, numbers: Longs) -> Callable[[], Sources]:
        return partial(_load_rows, self.parameters, numbers)

    def named(self, numbers: Longs) -> NDArray[Any]:
        return names_at(self.side, numbers)


def _load_rows(parameters: Parameters, rows: Longs) -> Sources:
    return Sources(parameters.gather(rows), (np.arange(len(rows) + 1), rows.astype(np.uint32)))


def _load(parameters: Parameters, training: TrainingGraph, names: Names, rows: Longs) -> Sources:
    # Where a node has no pair with itself, -1 wraps round to NO_ROW, which no search meets.
    owners, partners = [np.arange(len(rows))], [names.itself(rows).astype(np.uint32)]
    for block, where in by_block(parameters.starts, rows):
        offsets, neighbours = training.read(block).edges
        local = rows[where] - parameters.starts[block]
        degrees = offsets[local + 1] - offsets[local]
        shifts = np.repeat(offsets[local] - offsets_of(degrees)[:-1], degrees)
        owners.append(np.repeat(where, degrees))
        partners.append(neighbours[shifts + np.arange(len(shifts))])
    owner = np.concatenate(owners)
    left_out = offsets_of(np.bincount(owner)), np.concatenate(partners)[np.argsort(owner, kind="stable")]
    return Sources(parameters.gather(rows), left_out)


def recommendations(
    parameters: Parameters,
    targets: SideNames,
    askers: Askers,
    wanted: Longs | range,
    top: int,
    runtime: Runtime,
) -> Iterator[Batch]:
    """Each wanted asker's `top` likeliest partners among the targets, best first."""
    for numbers, best in best_lists(parameters, targets, askers, wanted, top, runtime):
        found = best.score >= 0
        yield (
            np.repeat(askers.named(numbers), found.sum(axis=1)),
            names_at(targets, best.row[found]),
            chances_of_counts(best.score[found], parameters.poisson),
        )


def similar_nodes(
    parameters: Parameters, side: SideNames, wanted: Longs | range, top: int, runtime: Runtime
) -> Iterator[Batch]:
    """For each wanted row, the `top` others of its side with the highest cosine, if they share a channel."""
    askers = _FittedRows(parameters, side)
    for numbers, best in best_lists(parameters, side, askers, wanted, top, runtime, cosine=True):
        found = best.score > 0
        yield (
            np.repeat(askers.named(numbers), found.sum(axis=1)),
            names_at(side, best.row[found]),
            np.minimum(best.score[found], 1),
        )


def best_lists(
    parameters: Parameters,
    targets: SideNames,
    askers: Askers,
    wanted: Longs | range,
    top: int,
    runtime: Runtime,
    *,
    cosine: bool = False,
) -> Iterator[tuple[Longs, Best]]:
    """Some of the wanted askers at a time, and their lists in order."""
    top = min(top, len(targets))
    source_bytes = _ENTRY_BYTES * (parameters.generation.shape.width or parameters.channels)
    source_bytes += _PLACE_BYTES * top + _SOURCE_BYTES
    # Sources take a third of a task's memory, and their results half of the driver's.
    room, returned = runtime.task_budget // 3, runtime.budget // (2 * (_PLACE_BYTES * top + _SOURCE_BYTES))
    step = max(min(runtime.budget // (4 * _NAMED_BYTES), 2**20) // top, 1)
    done = 0
    while done < len(wanted):
        slots = max(runtime.slots, 1)
        ahead = wanted[done : done + max(min(slots * (room // source_bytes), returned), 1)]
        numbers = np.arange(ahead.start, ahead.stop) if isinstance(ahead, range) else ahead
        sizes = np.cumsum(source_bytes + _LINK_BYTES * askers.degrees(numbers))
        numbers = numbers[: max(int(np.searchsorted(sizes, slots * room)), 1)]
        few = len(numbers) <= max(len(targets) // _FEW, MOST_SCANNED) and sizes[len(numbers) - 1] <= room
        few = few and len(numbers) * slots <= returned
        stage = "Comparing" if cosine else "Recommending"
        if len(numbers) < len(wanted):
            stage += f" for nodes {done + 1:,} to {done + len(numbers):,} of {len(wanted):,}"
        task = partial(_search, parameters, top, runtime.task_budget - room, cosine)
        best = (_by_targets if few else _by_sources)(task, targets, askers, numbers, top, runtime, stage)
        for start in range(0, len(numbers), step):
            some = slice(start, start + step)
            yield numbers[some], Best(best.score[some], best.row[some])
        done += len(numbers)


_Job = tuple[Callable[[], Sources], range]
_Task = Callable[[_Job], Best]


def _search(parameters: Parameters, top: int, budget: int, cosine: bool, job: _Job) -> Best:
    load, blocks = job
    return ranked([best_partners(parameters, load(), blocks, top, budget, cosine)], top)


def _by_targets(
    task: _Task,
    targets: SideNames,
    askers: Askers,
    numbers: Longs,
    top: int,
    runtime: Runtime,
    stage: str,
) -> Best:
    """Every task takes all the sources, and a share of the targets."""
    blocks = targets.blocks
    shares = balanced_ranges(np.diff(targets.whole.starts)[blocks].tolist(), max(runtime.slots, 1))
    spans = [blocks[share.start : share.stop] for share in shares]
    return ranked(runtime.map(task, [(askers.loader(numbers), span) for span in spans], stage), top)


def _by_sources(
    task: _Task,
    targets: SideNames,
    askers: Askers,
    numbers: Longs,
    top: int,
    runtime: Runtime,
    stage: str,
) -> Best:
    """Every task takes all targets. Sources are dealt out in turn, because costly ones lie together."""
    tasks = min(max(runtime.slots, 1), len(numbers))
    jobs = [(askers.loader(numbers[turn::tasks]), targets.blocks) for turn in range(tasks)]
    best = Best(np.empty((len(numbers), top)), np.empty((len(numbers), top), np.uint32))
    for turn, part in enumerate(runtime.map(task, jobs, stage)):
        best.score[turn::tasks], best.row[turn::tasks] = part
    return best
