"""Nearest neighbours as scikit-learn and FAISS give them: row i of an N x k array lists those of node i."""

from dataclasses import replace
from typing import Any

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Batch, Reading, Tally, held_parts
from lcn_dist.ingest.readers.networks import whole_lines
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.lines import Text

NO_NEIGHBOUR = -1


def first_node_of(array: Any) -> int | None:
    """0, or 1 as in R and MATLAB. None if the values are not the numbers of rows."""
    if array.ndim != 2 or not array.size or array.dtype.kind not in "iuf":
        return None
    if array.dtype.kind == "f" and not (array == np.floor(array)).all():
        return None

    least, largest = array.min(), array.max()
    if least >= NO_NEIGHBOUR and largest < len(array):
        return 0
    return 1 if least >= 1 and largest == len(array) else None


def knn_reading(name: str, array: Any, request: ReadRequest) -> Reading:
    request.refuse_measures(f"{name} lists neighbours, and")
    first = first_node_of(array)
    if first is None:
        raise InputError(
            f"{name} is no array of neighbours: not all of its values are numbers of its {len(array):,} "
            "rows. Give the neighbours' indices, and not their distances."
        )

    nodes = range(first, first + len(array))
    sources = np.repeat(np.arange(nodes.start, nodes.stop), array.shape[1])
    targets = array.astype(np.int64).ravel()
    pairs = Batch(sources, targets).only(targets != NO_NEIGHBOUR)
    return Reading(held_parts(pairs), {"format": "knn"}, numbered=(nodes, nodes), directed=True)


def text_knn_reading(text: Text, request: ReadRequest, tally: Tally) -> Reading:
    lines = [line.replace(",", " ").replace(";", " ") for line in whole_lines(text, tally)]
    try:
        array = np.loadtxt(lines, skiprows=int(bool(request.header)), ndmin=2)
    except ValueError as error:
        raise InputError(
            f"{text.file} is no array of neighbours: {str(error).rstrip('.')}. "
            "Give each row as many numbers, and pass --header if the first line names the columns."
        ) from None
    reading = knn_reading(str(text.file), array, request)
    return replace(reading, integer_ids=True)
