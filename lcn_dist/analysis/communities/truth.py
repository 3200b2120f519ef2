"""Known communities, as a sparse array of ones with a row for each node and a column for each community."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcn_dist.analysis.communities.cmty import is_cmty_name, read_cmty
from lcn_dist.analysis.communities.listing import MEMBERSHIP_COLUMNS
from lcn_dist.analysis.communities.overlaps import NONE
from lcn_dist.analysis.labels.groups import label_column, split_sides
from lcn_dist.analysis.node_names import rows_meant, side_named
from lcn_dist.errors import InputError, warn
from lcn_dist.ingest.files import File, is_path, list_files, unpacked
from lcn_dist.ingest.readers.formats import format_of
from lcn_dist.ingest.tables import read_labels
from lcn_dist.progress import Note, emit
from lcn_dist.simulate.store import read_true_p
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import METADATA
from lcn_dist.storage.location import Location
from lcn_dist.storage.names import Names, as_name_array

Pairs = tuple[NDArray[Any], NDArray[Any]]
"""For each membership, the node's row and a key for the community."""


def read_truth(truth: Any, column: str | None, names: Names, storage_options: Mapping[str, Any]) -> Any:
    rows, keys = _memberships(truth, column, names, storage_options)
    if not len(rows):
        raise InputError("The truth holds no community. Give one on each line, as its nodes' names.")
    distinct, columns = np.unique(keys, return_inverse=True)
    matrix = sp.csr_array((np.ones(len(rows), np.int32), (rows, columns)), (len(names), len(distinct)))
    matrix.data[:] = 1  # A node may have been listed twice.
    return matrix


def _memberships(truth: Any, column: str | None, names: Names, storage_options: Mapping[str, Any]) -> Pairs:
    if is_path(truth):
        location = Location.of(truth, storage_options)
        if not location.is_file() and (location / METADATA).exists():
            if column is not None:
                raise InputError(f"{location} is a store, not a table of labels. Leave out --column.")
            return _simulated(GraphStore.open(location), names)
        files = [inner for file in list_files(truth, storage_options) for inner in unpacked(file)]
        if column is None and all(map(_may_be_cmty, files)) and (found := _from_lines(files, names)):
            return found
    elif isinstance(truth, Mapping) or hasattr(truth, "iloc"):
        values = list(truth.values()) if isinstance(truth, Mapping) else truth if truth.ndim == 1 else []
        if any(isinstance(value, list | set | frozenset | np.ndarray) for value in values):
            raise InputError("The truth gives a node several labels. Give a list of sets of nodes instead.")
    else:
        communities = list(truth) if isinstance(truth, Iterable) else [truth]
        if column is not None or any(isinstance(c, str) or not isinstance(c, Iterable) for c in communities):
            raise InputError(
                "Give the truth as a file, a list of sets of nodes, or labels with their column."
            )
        return _from_lists([list(members) for members in communities], names)
    return _from_table(read_labels(truth, None, storage_options, known=names, repeats=True), column, names)


def _are_memberships(header: list[str]) -> bool:
    """Earlier versions wrote no `strength`."""
    return tuple(header) in (MEMBERSHIP_COLUMNS, MEMBERSHIP_COLUMNS[:-1])


def _may_be_cmty(file: File) -> bool:
    return is_cmty_name(str(file)) or (file.suffix != ".csv" and format_of(file) == "edgelist")


def _simulated(graph: GraphStore, names: Names) -> Pairs:
    """A channel that every node uses is noise. A simulated node's name is its place on its side."""
    if graph.kind != names.kind:
        raise InputError(
            f"{graph.location} is another kind of graph than the model's. Give the one it fitted."
        )
    nodes, channels = read_true_p(graph).nonzero()
    if not (planted := (np.bincount(channels) < graph.nodes)[channels]).any():
        raise InputError(
            f"{graph.location} has no communities, because every node uses every channel. "
            "Give a graph from `lcn simulate communities`, with less noise than 1."
        )
    rows = [own.rows_of(np.arange(len(true))) for own, true in zip(names.sides, graph.sides, strict=True)]
    return np.concatenate(rows)[nodes[planted]], channels[planted]


def _paired(names: Names, nodes: Any, keys: NDArray[Any], sides: Any = None) -> Pairs:
    nodes = as_name_array(nodes)
    places, rows = rows_meant(names, nodes, sides)
    if len(absent := np.delete(np.arange(len(nodes)), places)):
        side = names.sides[0] if sides is None else side_named(names, sides[absent[0]])
        side.rows_of(nodes[absent])
    return rows, keys[places]


def _from_lines(files: list[File], names: Names) -> Pairs | None:
    """None if the files are a table."""
    lines = [line for file in files for line in read_cmty(file, names) if line]
    if any(is_cmty_name(str(file)) for file in files):
        return _from_lists(lines, names)
    if lines and (_are_memberships(lines[0]) or lines[0][:2] == ["node", "side"]):
        return None
    rests = [[word for field in line[1:] for word in _numbers_in(field)] for line in lines]
    if max(map(len, rests), default=0) == 1:
        warn(
            f"No line of {files[0]} has more than two fields, so it is read as nodes and their labels. "
            "If it lists communities of two, end its name with .cmty."
        )
        return None
    # Lists of members name many nodes. Lines that each begin with a new node and go on with the same few
    # names do not: they are a node and its communities, as the LFR generator writes them.
    nodes, keys = [line[0] for line in lines], [key for rest in rests for key in rest]
    if keys and len(set(nodes)) == len(nodes) >= 2 * len(set(keys)):
        emit(
            Note(
                f"Each line of {files[0]} is read as a node and its communities. "
                "If each lists the members of a community, end its name with .cmty."
            )
        )
        return _paired(names, np.repeat(np.array(nodes, object), list(map(len, rests))), np.array(keys))
    return _from_lists(lines, names)


def _numbers_in(field: str) -> list[str]:
    """Spaces divide numbers even where tabs divide the fields. Other text may hold spaces."""
    return field.split() if all(map(str.isdigit, field.split())) else [field]


def _from_lists(communities: list[list[Any]], names: Names) -> Pairs:
    keys = np.repeat(np.arange(len(communities)), list(map(len, communities)))
    try:
        return _paired(names, [node for members in communities for node in members], keys)
    except InputError as error:
        advice = "The truth was read as lists of members. If it is a table of labels, pass its --column."
        raise InputError(f"{error} {advice}") from None


def _from_table(table: Any, column: str | None, names: Names) -> Pairs:
    """A node has a row for each of its communities."""
    table, sides = split_sides(table, names)
    is_ours = _are_memberships(["node", *table.columns]) and column in (None, "channel")
    labels = label_column(table, "channel" if is_ours else column)
    sides = None if sides is None else sides[table[labels.name].notna().to_numpy()]
    if is_ours:
        assigned = (labels != str(NONE)).to_numpy()
        labels, sides = labels[assigned], None if sides is None else sides[assigned]
    nodes, kinds = labels.index.to_numpy(), labels.cat.categories.to_numpy()
    if is_ours and nodes.dtype == object:
        # CSV and TSV have a quote before each name that a spreadsheet would run.
        nodes, unknown = nodes.copy(), ~names.holds(nodes)
        nodes[unknown] = [name.removeprefix("'") for name in nodes[unknown]]
    pairs, distinct = _paired(names, nodes, labels.cat.codes.to_numpy(), sides), labels.index.nunique()
    if (
        not is_ours
        and distinct < min(len(nodes), 2 * len(kinds))
        and sides is None
        and names.holds(kinds).all()
    ):
        warn(
            f"The truth's column {labels.name!r} names {len(kinds):,} nodes, as a list of edges would. "
            "It is read as communities. Check that it is the right file."
        )
    return pairs
