"""From rows back to the users' names, and from names to rows when a graph has two sides."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.storage.blocks import by_block
from lcn_dist.storage.names import SIDES, Names, SideNames, as_name_array, as_text


def names_at(names: Names | SideNames, rows: NDArray[Any]) -> NDArray[Any]:
    """All are text if any of `names` is. It reads only the blocks that hold these rows, one at a time."""
    whole = names if isinstance(names, Names) else names.whole
    found = np.empty(len(rows), object if names.is_text else np.int64)
    for block, where in by_block(whole.starts, rows):
        stored = whole.read_rows(block, rows[where] - whole.starts[block])
        found[where] = as_text(stored) if names.is_text else stored
    return found


def node_columns(names: Names) -> tuple[str, ...]:
    """The columns with which a table says which row of p it means."""
    return ("node", "side") if names.has_sides else ("node",)


def node_cells(names: Names, block: int, repeats: NDArray[Any]) -> list[NDArray[Any]]:
    """`node_columns` for a table in which each row of a block has `repeats` lines."""
    sides = [names.side_at(np.arange(*names.starts[block : block + 2]))] if names.has_sides else []
    return [np.repeat(column, repeats) for column in (names.read_alike(block), *sides)]


def side_named(names: Names, side: str) -> SideNames:
    if not names.has_sides:
        raise InputError("This graph is undirected, so it has no sides. Leave out --side.")
    if side not in SIDES:
        raise InputError(f"--side is {side!r}. Give first or second.")
    return names.sides[SIDES.index(side)]


def asking_side(names: Names, reverse: bool) -> SideNames:
    if reverse and not names.has_sides:
        raise InputError("This graph is undirected, so both ways are the same. Leave out --reverse.")
    return names.sides[bool(reverse)]


def side_with_most(names: Names, nodes: NDArray[Any]) -> SideNames:
    """The first, if they have as many of these nodes."""
    if names.kind != "two_mode":
        return names.sides[0]
    return max(names.sides, key=lambda side: int((side.find(nodes) >= 0).sum()))


def side_holding(names: Names, nodes: NDArray[Any] | None, side: str | None) -> SideNames:
    """The side that is named, or else the one that has these nodes. By default it is the first."""
    if side is not None:
        return side_named(names, side)
    if nodes is None or not len(nodes):
        return names.sides[0]
    likeliest = side_with_most(names, nodes)
    if names.kind == "two_mode" and (likeliest.facing.find(nodes) >= 0).all():
        raise InputError(
            f"Both sides have a node {nodes[:1].tolist()[0]!r}. Choose with --side first or --side second."
        )
    return likeliest


def rows_meant(names: Names, nodes: Any, sides: Any = None) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """Places in `nodes`, and the rows that they stand for. A name that the graph lacks has none.

    Unless `sides` gives each node's side, a directed graph's node stands for both of its rows.
    """
    nodes = as_name_array(nodes)
    found = np.column_stack([side.find(nodes) for side in names.sides])
    if sides is not None:
        if strange := [side for side in dict.fromkeys(sides) if side not in SIDES]:
            raise InputError(f"The column `side` holds {strange[0]!r}. Give first or second on each row.")
        found[np.asarray(sides, object)[:, None] != np.array(SIDES, object)] = -1
    elif names.kind == "two_mode" and len(both := nodes[found.min(axis=1) >= 0]):
        raise InputError(
            f"Both sides have a node {both[:1].tolist()[0]!r}. "
            "Give a table with a column `side` that says first or second for each node."
        )
    return np.nonzero(found >= 0)[0], found[found >= 0]


def first_of_each(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """Without repeats, in the order given."""
    return rows[np.sort(np.unique(rows, return_index=True)[1])]
