"""What every reader produces: parts that can be read independently, each as a stream of batches."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError, warn
from lcn_dist.ingest.ids import NO_IDS, Ids, differing, selected

MAX_NODES = 2**31
"""Two row numbers and a direction share one 64-bit sort key."""
MAX_COUNT = 2**32 - 1
BATCH_ROWS = 2**17
SHOWN_PAIRS = 3
_FEWEST_FOR_MOST = 5


@dataclass(frozen=True)
class Batch:
    """Pairs in input order, and `nodes` that exist whether or not they are in a pair.

    `target_nodes` are such nodes too. In a two-mode graph they are on the second side, with the targets.
    `amounts` are the pairs' counts or weights, and `times` has two readings of each pair's time.
    """

    source: Ids
    target: Ids
    amounts: NDArray[np.float64] | None = None
    times: NDArray[np.float64] | None = None
    nodes: Ids = field(default_factory=lambda: NO_IDS)
    target_nodes: Ids = field(default_factory=lambda: NO_IDS)

    @classmethod
    def of_nodes(cls, nodes: Ids) -> "Batch":
        return cls(NO_IDS, NO_IDS, nodes=nodes)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values() if array is not None)

    def swapped(self) -> "Batch":
        return Batch(self.target, self.source, self.amounts, self.times, self.target_nodes, self.nodes)

    def only(self, keep: NDArray[np.bool_]) -> "Batch":
        ends = selected(self.source, keep), selected(self.target, keep)
        return Batch(*ends, *self.measures_at(keep), self.nodes, self.target_nodes)

    def measures_at(self, rows: slice | NDArray[np.bool_]) -> tuple[Any, Any]:
        amounts, times = (None if values is None else values[rows] for values in (self.amounts, self.times))
        return amounts, times


@dataclass
class Tally:
    """What a reader met on its way. Tasks return it, because a worker's warnings would reach nobody."""

    counts: Counter[str] = field(default_factory=Counter)
    notes: dict[str, tuple[object, ...]] = field(default_factory=dict)
    first_pairs: list[tuple[str, str]] = field(default_factory=list)
    examples: dict[str, str] = field(default_factory=dict)
    """The first value of each kind, where only all kinds together show whether something is wrong."""

    def note(self, kind: str, *message: object) -> None:
        """Count an oddity. The first of each kind becomes a warning, and only then do its pieces become text,
        since finding a line's number means reading the file again."""
        self.counts[kind] += 1
        self.notes.setdefault(kind, message)

    def bad_line(
        self, place: object, problem: str, skip: bool, times: int = 1, remedy: str | None = None
    ) -> None:
        if not skip:
            raise InputError(f"{place}: {problem}. {remedy or 'Fix the line, or pass --skip-bad-lines.'}")
        self.note("bad_lines", "Skipped ", place, f": {problem}.")
        self.counts["bad_lines"] += times - 1

    def add(self, other: "Tally") -> None:
        self.counts.update(other.counts)
        self.notes = other.notes | self.notes
        self.examples = other.examples | self.examples
        self.first_pairs = (self.first_pairs + other.first_pairs)[:SHOWN_PAIRS]

    def warn(self) -> list[str]:
        """Give the warnings, and return them."""
        messages = []
        for kind, pieces in self.notes.items():
            message, others = "".join(map(str, pieces)), self.counts[kind] - 1
            messages.append(f"{message} ({others:,} more like it.)" if others else message)
            warn(messages[-1])
        return messages


def remedy_if_most_are_bad(bad: int, rows: int) -> str | None:
    """To skip those would leave a wrong graph."""
    if bad < _FEWEST_FOR_MOST or 3 * bad < rows:
        return None
    return f"{bad:,} of {rows:,} rows here are bad, so check --columns and --format, or mend the source."


@dataclass(frozen=True)
class Part:
    """`size` is roughly its bytes. A part that holds its data is read by the driver, and never travels."""

    read: Callable[[Tally], Iterator[Batch]]
    size: int
    holds_data: bool = False

    def swapped(self) -> "Part":
        return replace(self, read=partial(_swapped, self.read))

    def both_ways(self) -> "Part":
        return replace(self, read=partial(_both_ways, self.read), size=2 * self.size)


def _swapped(read: Callable[[Tally], Iterator[Batch]], tally: Tally) -> Iterator[Batch]:
    return (batch.swapped() for batch in read(tally))


def _both_ways(read: Callable[[Tally], Iterator[Batch]], tally: Tally) -> Iterator[Batch]:
    for batch in read(tally):
        yield batch
        yield batch.only(differing(batch.source, batch.target)).swapped()


@dataclass
class Reading:
    """How one source will be read. `facts` go into the summary.

    `mirrored` sources, such as matrices, list an undirected edge once from each end.
    """

    parts: list[Part]
    facts: dict[str, Any]
    mirrored: bool = False
    integer_ids: bool = False
    """Whether the first lines had integer ids."""
    check: Callable[[Tally], None] = lambda _: None
    """Run once every part has been read."""
    numbered: tuple[range, range] = (range(0), range(0))
    """The sources and the targets that a format declares by their number alone."""
    two_sided: bool = False
    """Whether the source declares that its sources and targets are separate sets of nodes."""
    directed: bool | None = None
    """What the source declares. False means that each pair stands for both directions."""
    traits: dict[str, str] = field(default_factory=dict)
    """What the files of one graph have in common. Each value completes "The file has ..."."""
    string_ids: tuple[bool, bool] = (False, False)
    """Whether the sources and the targets have the type of text, even if they are spelt as integers."""
    unused_measures: Callable[[], dict[str, str | int]] = dict
    """Judges which of the columns that are left out hold `weights` and `times`."""
    has_ratings: Callable[[], bool] = bool


def held_parts(batch: Batch) -> list[Part]:
    """A batch of any size, cut into slices that share its memory."""
    rows, step = max(len(batch.source), len(batch.nodes)), 8 * BATCH_ROWS
    return [
        Part(
            partial(_slices, batch, start, start + step), batch.nbytes * min(step, rows - start) // rows, True
        )
        for start in range(0, rows, step)
    ]


def _slices(batch: Batch, first: int, last: int, _: Tally) -> Iterator[Batch]:
    for start in range(first, min(last, max(len(batch.source), len(batch.nodes))), BATCH_ROWS):
        rows = slice(start, start + BATCH_ROWS)
        yield Batch(batch.source[rows], batch.target[rows], *batch.measures_at(rows), batch.nodes[rows])


def numbered_parts(nodes: range) -> list[Part]:
    step = 64 * BATCH_ROWS
    spans = [(start, min(start + step, nodes.stop)) for start in nodes[::step]]
    return [Part(partial(_numbered, start, end), 8 * (end - start)) for start, end in spans]


def _numbered(first: int, stop: int, _: Tally) -> Iterator[Batch]:
    for start in range(first, stop, BATCH_ROWS):
        yield Batch.of_nodes(np.arange(start, min(start + BATCH_ROWS, stop), dtype=np.int64))


def quoted(value: object) -> str:
    """Short, and on one line."""
    text = str(value)
    start = "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text[:60])
    return f'"{start}..."' if len(text) > 60 else f'"{start}"'
