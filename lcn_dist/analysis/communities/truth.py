"""Known communities, as a sparse array of ones with a row for each node and a column for each community."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.analysis.communities.cmty import is_cmty_name, read_cmty
from lcn_dist.analysis.labels.groups import read_groups
from lcn_dist.errors import InputError, warn
from lcn_dist.ingest.files import File, is_path, list_files, unpacked
from lcn_dist.ingest.readers.formats import format_of
from lcn_dist.storage.names import Names


def read_truth(truth: Any, column: str | None, names: Names, storage_options: Mapping[str, Any]) -> Any:
    communities = _as_lists(truth, column, names, storage_options)
    if communities is None:
        return read_groups(truth, column, names, storage_options, strict=True).matrix()
    if not (communities := [members for members in communities if members]):
        raise InputError("The truth holds no community. Give one on each line, as its nodes' names.")
    try:
        rows = names.rows_of([node for members in communities for node in members])
    except InputError as error:
        advice = "The truth was read as lists of members. If it is a table of labels, pass its --column."
        raise InputError(f"{error} {advice}") from None
    columns = np.repeat(np.arange(len(communities)), list(map(len, communities)))
    matrix = sp.csr_array((np.ones(len(rows), np.int32), (rows, columns)), (len(names), len(communities)))
    matrix.data[:] = 1  # A node may have been listed twice.
    return matrix


def _as_lists(
    truth: Any, column: str | None, names: Names, storage_options: Mapping[str, Any]
) -> list[list[Any]] | None:
    """None if it is a table of labels."""
    if is_path(truth):
        files = [inner for file in list_files(truth, storage_options) for inner in unpacked(file)]
        if column is not None or not all(map(_may_be_cmty, files)):
            return None
        communities = [members for file in files for members in read_cmty(file, names)]
        if max(map(len, communities), default=0) == 2 and not any(is_cmty_name(str(f)) for f in files):
            warn(
                f"No line of {files[0]} has more than two fields, so it is read as nodes and their labels. "
                "If it lists communities of two, end its name with .cmty."
            )
            return None
        return communities
    if isinstance(truth, Mapping) or hasattr(truth, "iloc"):
        values = list(truth.values()) if isinstance(truth, Mapping) else truth if truth.ndim == 1 else []
        if any(isinstance(value, list | set | frozenset | np.ndarray) for value in values):
            raise InputError("The truth gives a node several labels. Give a list of sets of nodes instead.")
        return None
    communities = list(truth) if isinstance(truth, Iterable) else [truth]
    if column is not None or any(isinstance(c, str) or not isinstance(c, Iterable) for c in communities):
        raise InputError("Give the truth as a file, a list of sets of nodes, or labels with their column.")
    return [list(members) for members in communities]


def _may_be_cmty(file: File) -> bool:
    return is_cmty_name(str(file)) or (file.suffix != ".csv" and format_of(file) == "edgelist")
