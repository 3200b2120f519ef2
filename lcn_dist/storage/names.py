"""Node names, in row order. Within a side of the graph they are sorted, and all integers or all text."""

import re
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.blocks import by_block, offsets_of, side_rows
from lcn_dist.storage.group import read_group, write_group
from lcn_dist.storage.location import Location
from lcn_dist.text import is_formula

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")

SIDES = ("first", "second")
"""What users call the sides of a two-mode or directed graph."""


@dataclass(frozen=True)
class Names:
    """`text_capacity` bounds a block's UTF-8 bytes, and is None if all names are integers.

    `firsts` holds each block's first name, so that a look-up reads only the blocks that it needs. Its type is
    that of the block's names. `second_side` is the row at which a second side starts, as in `GraphStore`. If
    the graph is `directed`, both sides list the same nodes.
    """

    location: Location
    starts: tuple[int, ...]
    text_capacity: int | None
    firsts: tuple[Any, ...] = ()
    second_side: int | None = None
    directed: bool = False
    headings: tuple[str, str] | None = None
    """Those of the two columns that the graph was read from."""
    given_as_text: tuple[bool, bool] = (False, False)
    """For each side. Results give such names as text, even where integers are stored."""

    @classmethod
    def open(cls, location: Location, summary: Mapping[str, Any]) -> "Names":
        """`summary` is the graph's."""
        stored = read_group(location)
        starts, firsts = tuple(stored["block_starts"]), tuple(stored["firsts"])
        sides = stored.get("second_side"), stored.get("directed", False)
        types = summary.get("ids", "integer").split(" and ")
        spelling = headings_in(summary), (types[0] == "text", types[-1] == "text")
        return cls(location, starts, stored["text_capacity"], firsts, *sides, *spelling)

    def __len__(self) -> int:
        return self.starts[-1]

    @property
    def is_text(self) -> bool:
        """Whether results give any name as text."""
        return self.text_capacity is not None or any(self.given_as_text)

    @property
    def blocks(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sides(self) -> tuple["SideNames", ...]:
        """One for an undirected graph, and otherwise two."""
        return tuple(SideNames(self, rows) for rows in side_rows(len(self), self.second_side))

    @property
    def has_sides(self) -> bool:
        return self.second_side is not None

    @property
    def kind(self) -> Literal["undirected", "directed", "two_mode"]:
        return "directed" if self.directed else "two_mode" if self.has_sides else "undirected"

    def itself(self, rows: NDArray[Any]) -> NDArray[np.int64]:
        """The row with which each of these would form a loop. A two-mode graph has none, and gives -1."""
        if self.second_side is None:
            return rows.astype(np.int64)
        if not self.directed:
            return np.full(rows.shape, -1, np.int64)
        return (rows.astype(np.int64) + self.second_side) % len(self)

    def side_at(self, rows: NDArray[Any]) -> NDArray[Any]:
        """One of SIDES for each row."""
        return np.array(SIDES, object)[(rows >= self.sides[0].rows.stop).astype(np.intp)]

    def arrays(self, text: bool) -> list[BlockArray]:
        """`id` for the blocks of integers, or `length` and `utf8` for those of text."""
        rows = int(np.diff(self.starts).max())
        if not text:
            return [BlockArray(self.location / "id", "<i8", self.blocks, rows)]
        return [
            BlockArray(self.location / "length", "<u4", self.blocks, rows),
            BlockArray(self.location / "utf8", "u1", self.blocks, self.text_capacity or 0),
        ]

    def block_arrays(self, block: int) -> list[BlockArray]:
        return self.arrays(isinstance(self.firsts[block], str))

    def commit(self) -> None:
        for text in {side.stores_text for side in self.sides}:
            for array in self.arrays(text):
                array.describe()
        attributes = {"block_starts": self.starts, "text_capacity": self.text_capacity, "firsts": self.firsts}
        sides = {"second_side": self.second_side, "directed": self.directed} if self.has_sides else {}
        write_group(self.location, attributes | sides)

    def read(self, block: int) -> NDArray[Any]:
        """A block's names, as int64 or as str objects."""
        return self.read_rows(block, np.arange(self.starts[block + 1] - self.starts[block]))

    def read_rows(self, block: int, rows: NDArray[Any]) -> NDArray[Any]:
        """Only these of a block's names are decoded. The rows are counted from the block's first."""
        first, *rest = self.block_arrays(block)
        values = first.read(block, self.starts[block + 1] - self.starts[block])
        if not rest:
            return np.asarray(values[rows])

        offsets = offsets_of(values)
        text = rest[0].read(block, int(offsets[-1])).tobytes()
        distinct, places = np.unique(rows, return_inverse=True)
        spans = zip(offsets[distinct].tolist(), offsets[distinct + 1].tolist(), strict=True)
        return np.array([text[start:end].decode() for start, end in spans], object)[places]

    def read_alike(self, block: int) -> NDArray[Any]:
        """As text if either side's names are, for a column that holds both."""
        names = self.read(block)
        return as_text(names) if self.is_text else names

    def read_as_given(self, block: int) -> NDArray[Any]:
        """In the type of the block's own side."""
        side = self.sides[self.starts[block] >= self.sides[0].rows.stop]
        return as_text(self.read(block)) if side.is_text else self.read(block)

    def read_all(self) -> NDArray[Any]:
        """Objects of int and str, if one side has integers and the other text."""
        return np.concatenate([self.read(block) for block in range(self.blocks)])

    def holds(self, names: Any) -> NDArray[np.bool_]:
        """Whether each name is on any side."""
        return np.asarray(np.max([side.find(names) for side in self.sides], axis=0) >= 0)

    def restored(self, names: NDArray[Any]) -> NDArray[Any]:
        """Without the ' that our own CSV puts before a formula, unless a node is really called so."""
        if not names.dtype.hasobject:
            return names
        places = [at for at, name in enumerate(names.tolist()) if name[0] == "'" and is_formula(name[1:])]
        marked = np.array(places, np.intp)
        if not len(marked):
            return names

        marked = marked[~self.holds(names[marked])]
        names = names.copy()
        names[marked] = [name[1:] for name in names[marked]]
        return names

    def find(self, names: Any) -> NDArray[np.int64]:
        return self._only_side.find(names)

    def rows_of(self, names: Any, owner: str = "the model") -> NDArray[np.int64]:
        return self._only_side.rows_of(names, owner)

    @property
    def _only_side(self) -> "SideNames":
        if len(self.sides) > 1:
            raise TypeError("a name may be on both sides, so look it up in one of `sides`")
        return self.sides[0]


@dataclass(frozen=True)
class SideNames:
    """The names of some `rows`. Rows and blocks keep their numbers in the whole graph."""

    whole: Names
    rows: range

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def blocks(self) -> range:
        return range(self.whole.starts.index(self.rows.start), self.whole.starts.index(self.rows.stop))

    @property
    def number(self) -> int:
        return int(self.rows.start > 0)

    @property
    def facing(self) -> "SideNames":
        """Where this side's edges lead. An undirected graph's only side faces itself."""
        return self.whole.sides[-1 - self.number]

    @property
    def stores_text(self) -> bool:
        return isinstance(self.whole.firsts[self.blocks.start], str)

    @property
    def is_text(self) -> bool:
        """Whether results give these names as text."""
        return self.stores_text or self.whole.given_as_text[self.number]

    def read_all(self) -> NDArray[Any]:
        return np.concatenate([self.whole.read(block) for block in self.blocks])

    def find(self, names: Any) -> NDArray[np.int64]:
        """The row of each name, or -1. The integer 7 and the text "7" are the same name; "007" is not."""
        wanted, possible = self.as_stored(as_name_array(names))
        rows = np.full(len(wanted), -1, np.int64)
        firsts = self.whole.firsts[self.blocks.start : self.blocks.stop]
        if self.stores_text:
            places = np.array([bisect_right(firsts, name) - 1 for name in wanted], np.int64)
        else:
            places = np.searchsorted(np.array(firsts, np.int64), wanted, side="right") - 1
        for place, where in by_block(range(len(firsts) + 1), np.where(possible, places, -1)):
            stored, start = self.whole.read(self.blocks[place]), self.whole.starts[self.blocks[place]]
            position = np.minimum(np.searchsorted(stored, wanted[where]), len(stored) - 1)
            rows[where] = np.where(stored[position] == wanted[where], start + position, -1)
        return rows

    def rows_of(self, names: Any, owner: str = "the model", remedy: str = "") -> NDArray[np.int64]:
        """Like `find`, but an unknown name is an error, which ends with any further `remedy`."""
        names = as_name_array(names)
        rows = self.find(names)
        if len(missing := np.flatnonzero(rows < 0)):
            others = f", nor are {len(missing) - 1:,} more of those given" if len(missing) > 1 else ""
            place, advice = f"in {owner}", "Spell each node as it is in the graph."
            if self.whole.kind == "two_mode":
                place = f"on the {SIDES[self.number]} side of {owner}"
                if self.facing.find(names[missing[:1]])[0] >= 0:
                    advice = f"It is on the {SIDES[self.facing.number]} side: check the order of the two."
            problem = f"The node {names[missing[:1]].tolist()[0]!r} is not {place}{others}."
            raise InputError(f"{problem} {advice} {remedy}".rstrip())
        return rows

    def as_stored(self, names: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The names in this store's type, and which of them that type can hold."""
        possible = np.ones(len(names), np.bool_)
        if not self.stores_text and names.dtype.kind == "i":
            return names.astype(np.int64), possible
        texts = [name_as_text(name) for name in names.tolist()]
        if self.stores_text:
            return np.array(texts, object), possible
        possible[:] = [bool(_PLAIN_INTEGER.fullmatch(t)) and -(2**63) <= int(t) < 2**63 for t in texts]
        return np.array(
            [int(t) if ok else 0 for t, ok in zip(texts, possible, strict=True)], np.int64
        ), possible


def headings_in(summary: Mapping[str, Any]) -> tuple[str, str] | None:
    """Of the two columns of ids, if a header named them."""
    columns = summary.get("columns", [])
    named = all(isinstance(each, str) and not each.isdecimal() for each in columns)
    return (columns[0], columns[1]) if named and len(set(columns)) == 2 else None


def as_name_array(names: Any) -> NDArray[Any]:
    if hasattr(names, "__array__"):
        array = np.atleast_1d(np.asarray(names))
    else:  # Objects, because NumPy would round a large integer that stands beside a float.
        array = np.array([names] if isinstance(names, str | int) else list(names), object)
    if array.ndim != 1:
        raise InputError(
            f"Expected a flat list of nodes, found shape {array.shape}. Pass one name per entry."
        )
    return array


def as_text(names: NDArray[Any]) -> NDArray[Any]:
    """Stored names as str objects."""
    return names if names.dtype.hasobject else names.astype(str).astype(object)


def name_as_text(name: Any) -> str:
    if isinstance(name, float | np.floating) and float(name).is_integer() and abs(float(name)) < 2**53:
        return str(int(name))
    return str(name)
