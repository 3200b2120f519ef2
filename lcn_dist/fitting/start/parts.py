"""A start in which each part of a partition is a channel, and the choice of K."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.training_graph import Draw, TrainingGraph
from lcn_dist.errors import InputError, warn
from lcn_dist.fitting.order.permutation import write_order
from lcn_dist.fitting.request import digest
from lcn_dist.fitting.settings import MAX_CHANNELS, Settings
from lcn_dist.fitting.start.partition.judging import Partition
from lcn_dist.fitting.start.partition.search import find_partition, search_bytes
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Runtime, limit_for
from lcn_dist.storage.blocks import offsets_of
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import PairLists
from lcn_dist.storage.parcel import Parcel
from lcn_dist.storage.run import SEARCHES, RunStore
from lcn_dist.units import format_bytes

NO_STRUCTURE = (
    "The graph has no more community structure than a random graph with the same degrees, so no node is in a "
    "community. Give -k to fit channels anyway."
)
_LARGEST_START = 0.9
_MOST_PIECES = 4
_MOST_PLANNED_EDGES, _NODES_IN_A_GUESS = 32_000_000, 16


@dataclass(frozen=True)
class PartRows:
    """Each row's channel and its value there, which is 0 outside the first `channels`."""

    channels: int
    channel: Parcel
    value: Parcel

    @classmethod
    def of(
        cls, partition: Partition, most: int, sides: tuple[range, ...], folder: Location | None
    ) -> "PartRows":
        """The values are those at which a member expects as many edges within its part as it has."""
        labels, channels = partition.labels, min(partition.communities, most)
        value = np.where(labels < channels, partition.inside, 0).astype(np.float32)
        roots = np.sqrt(np.maximum(np.bincount(labels, value) / len(sides), 1)).astype(np.float32)
        np.minimum(value / roots[labels], _LARGEST_START, out=value)
        return cls(channels, Parcel.of(labels, folder), Parcel.of(value, folder))

    def rows(self, rows: range, columns: int) -> Any:
        channel, value = (parcel.read(rows.start, rows.stop) for parcel in (self.channel, self.value))
        used = value > 0
        return sp.csr_array((value[used], channel[used], offsets_of(used)), (len(rows), columns))


def start_from_parts(
    run: RunStore, graph: GraphStore, runtime: Runtime, token: str, withheld: Draw | None = None
) -> tuple[RunStore, PartRows | None]:
    """The run with its K settled, and its start. The dense methods only take K from the parts."""
    pointer, settings = run.pointer, Settings.from_stored(run.pointer.settings)
    if not (settings.sparse or settings.chosen):
        return run, None
    identity = repr(
        (graph.fingerprint, settings.seed, settings.holdout, sorted(pointer.digests.items()), withheld)
    )
    folder = run.location / f"{SEARCHES}{digest(np.frombuffer(identity.encode(), np.uint8))}"
    training = TrainingGraph(graph, run.pairs("unknown"), False, run.labels, withheld)
    if (partition := _search(settings, training, runtime, folder, token)) is None:
        return run, None
    if withheld and settings.chosen:
        # A trial's weight goes to the run's own fit, so a graph near the threshold must not get two verdicts.
        partition = partition._replace(structured=settings.channels > 1)
    settings = _settled(settings, partition)
    if settings.chosen and partition.communities and not withheld:
        emit(Note(f"Found {partition.communities:,} communities, so K is {settings.channels:,}."))
    run = RunStore(run.location, replace(pointer, settings=settings.to_stored()))
    if not settings.sparse:
        return run, None
    if not withheld:
        write_order(run.inputs, training, partition.labels)
    return run, PartRows.of(
        partition, settings.channels, graph.sides, None if runtime.in_process else folder / token
    )


def _search(
    settings: Settings, training: TrainingGraph, runtime: Runtime, folder: Location, token: str
) -> Partition | None:
    """None if there is too little memory, and K is given."""
    if (needed := search_bytes(training)) <= runtime.budget:
        return find_partition(training, settings.seed, runtime, folder, token)
    problem = (
        f"The search for communities needs {format_bytes(limit_for(needed))} of memory in each process, and "
        f"the limit is {format_bytes(runtime.memory_limit)}."
    )
    if settings.chosen:
        raise InputError(f"{problem} Give it more memory (--memory-limit), or give -k.")
    warn(f"{problem} The channels start from random nodes instead, which gives worse communities.")
    return None


def foresee_channels(settings: Settings, graph: GraphStore, runtime: Runtime, scratch: Location) -> Settings:
    """The K that a fit would choose, or a guess where the search would take minutes."""
    if not settings.chosen:
        return settings
    if graph.edges > _MOST_PLANNED_EDGES:
        guess = max(graph.nodes // _NODES_IN_A_GUESS, 1)
        emit(Note(f"The fit will choose K. This plan assumes {guess:,}; give -k to plan for another."))
        return replace(settings, channels=guess)
    training = TrainingGraph(graph, PairLists(scratch, graph.starts, (0,) * graph.blocks), False)
    return _settled(settings, find_partition(training, settings.seed, runtime, scratch / "parts", "plan"))


def _settled(settings: Settings, partition: Partition) -> Settings:
    """Channels are not pruned if they far outnumber the communities: most would only be emptied."""
    found = partition.communities
    if not settings.chosen:
        return replace(settings, prunes=settings.sparse and settings.channels <= _MOST_PIECES * found)
    return replace(settings, channels=min(max(found, 1), MAX_CHANNELS), prunes=settings.sparse)
