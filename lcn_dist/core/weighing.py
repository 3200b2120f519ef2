"""From weights to intensities. A pair is an edge to the degree of its intensity, and otherwise a non-edge.

An intensity rises with the weight as 1 - exp(-weight / mean), so a few heavy edges cannot outweigh the rest.
It is scaled to be 1 for the heaviest edge, and is kept as a whole number of 255ths, which add up exactly.
Where most pairs are edges, the weight that they all have says nothing, so weights count from a floor.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist import tuning
from lcn_dist.kernels.arrays import FULL_INTENSITY, Indices, Longs
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.tasks import stop_if_abandoned
from lcn_dist.storage.graph import GraphStore


@dataclass(frozen=True)
class Weighing:
    """The first three are in the graph's stored amounts, which times `scale` are the user's."""

    floor: float
    mean: float
    largest: float
    """These two are of the amounts above the floor, and count from there."""
    scale: float
    mean_intensity: float = 1.0
    dispersion: float = 1.0
    """The variance of a pair's intensity over its mean. Chance has less to work with where this is small."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_table"}

    @cached_property
    def _table(self) -> Indices:
        """By step. Looking up a table gives the same bits on every processor."""
        steps = round(min(self.largest / self.mean, tuning.SATURATING_WEIGHT) * tuning.WEIGHT_STEPS)
        rising = np.array([-math.expm1(-step / tuning.WEIGHT_STEPS) for step in range(steps + 1)])
        return np.asarray(np.maximum(np.rint(FULL_INTENSITY * rising / rising[-1]), 1), np.uint32)

    def intensities(self, amounts: NDArray[Any]) -> Indices:
        """In 255ths."""
        steps = np.subtract(amounts, self.floor, dtype=np.float64)
        steps *= tuning.WEIGHT_STEPS / self.mean
        np.clip(steps + 0.5, 0, len(self._table) - 1, out=steps)
        return np.asarray(self._table.take(steps.astype(np.intp)))


def find_weighing(graph: GraphStore, runtime: Runtime) -> Weighing | None:
    """None if the graph has no weights, or only equal ones."""
    if not graph.has_amounts:
        return None
    tasks = balanced_ranges(graph.lengths, runtime.slots)
    density = graph.edges / graph.possible_pairs
    floor = _floor(graph, runtime, tasks, density)
    by_block = runtime.map(partial(_measure_above, graph, floor), tasks, "Weighing the edges")
    counts, sums, largest = np.concatenate(by_block).T
    weighing = Weighing(
        floor, math.fsum(sums) / math.fsum(counts), float(largest.max()), graph.weight_scale or 1.0
    )

    edges_by_intensity = sum(runtime.map(partial(_count_intensities, graph, weighing), tasks))
    if np.count_nonzero(edges_by_intensity) == 1:
        return None

    ends = sum(graph.lengths)
    intensity = np.arange(FULL_INTENSITY + 1) / FULL_INTENSITY
    mean = math.fsum(edges_by_intensity * intensity) / ends
    mean_square = math.fsum(edges_by_intensity * intensity**2) / ends
    dispersion = max(mean_square / mean - density * mean, tuning.LEAST_DISPERSION)
    return replace(weighing, mean_intensity=mean, dispersion=dispersion)


def _floor(graph: GraphStore, runtime: Runtime, tasks: list[range], density: float) -> float:
    """It is 0, or else the amount that about DENSEST_WEIGHTED of all pairs exceed."""
    if density <= tuning.DENSEST_WEIGHTED:
        return 0.0
    sample = np.sort(np.concatenate(runtime.map(partial(_sample_amounts, graph), tasks)))
    lighter = sample[sample < sample[-1]]
    if not len(lighter):
        return 0.0
    place = int((1 - tuning.DENSEST_WEIGHTED / density) * len(sample))
    return float(lighter[min(place, len(lighter) - 1)])


def _sample_amounts(graph: GraphStore, blocks: range) -> NDArray[Any]:
    return np.concatenate([graph.sample_of(graph.read_amounts(block), block) for block in blocks])


def _measure_above(graph: GraphStore, floor: float, blocks: range) -> NDArray[np.float64]:
    """For each block: the number of amounts above the floor, and the sum and the largest of their excess."""
    found = []
    for block in blocks:
        stop_if_abandoned()
        excess = np.maximum(np.subtract(graph.read_amounts(block), floor, dtype=np.float64), 0)
        found.append((np.count_nonzero(excess), excess.sum(), excess.max(initial=0)))
    return np.array(found, np.float64)


def _count_intensities(graph: GraphStore, weighing: Weighing, blocks: range) -> Longs:
    counts = np.zeros(FULL_INTENSITY + 1, np.int64)
    for block in blocks:
        stop_if_abandoned()
        counts += np.bincount(weighing.intensities(graph.read_amounts(block)), minlength=len(counts))
    return counts
