"""Files of pairs, nodes and labels, through a graph's readers. Order, repeats and loops are kept."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Batch, Tally
from lcn_dist.ingest.ids import as_names, concatenated
from lcn_dist.ingest.options import ReadOptions
from lcn_dist.ingest.readers.dispatch import files_of, plan_reading
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.storage.names import Names

Pairs = tuple[NDArray[Any], NDArray[Any]]


def _batches(source: Any, request: ReadRequest, storage_options: Mapping[str, Any] | None) -> Iterator[Batch]:
    tally = Tally()
    for reading in plan_reading(source, request, tally, storage_options):
        for part in reading.parts:
            yield from part.read(tally)
        reading.check(tally)
    tally.warn()


def _pairs(batches: list[Batch]) -> Pairs:
    names = as_names(concatenated([batch.source for batch in batches] + [batch.target for batch in batches]))
    return names[: len(names) // 2], names[len(names) // 2 :]


def read_pairs(
    source: Any,
    options: ReadOptions | None = None,
    storage_options: Mapping[str, Any] | None = None,
    *,
    known: Names | None = None,
) -> Pairs:
    """Two arrays of names, both int64 or both objects of str. `known` names settle a doubtful header."""
    return _pairs(list(_batches(source, ReadRequest.of(options, "pairs", known), storage_options)))


def has_headings(
    source: Any,
    headings: Sequence[str],
    options: Mapping[str, Any],
    storage_options: Mapping[str, Any] | None,
) -> bool:
    """Whether a file or a DataFrame is a table with these two columns. It reads only the start."""
    request = ReadRequest.of({**options, "columns": headings, "min_weight": None}, "pairs")
    if not hasattr(source, "columns") and files_of(source, request, storage_options) is None:
        return False
    try:
        plan_reading(source, request, Tally(), storage_options)
    except InputError:
        return False
    return True


def iter_pairs(
    source: Any,
    options: ReadOptions | None = None,
    storage_options: Mapping[str, Any] | None = None,
    *,
    known: Names | None = None,
) -> Iterator[Pairs]:
    """Like `read_pairs`, in batches of bounded size. Each batch is integer or text on its own."""
    for batch in _batches(source, ReadRequest.of(options, "pairs", known), storage_options):
        if len(batch.source):
            yield _pairs([batch])


def read_nodes(
    source: Any,
    options: ReadOptions | None = None,
    storage_options: Mapping[str, Any] | None = None,
    *,
    known: Names | None = None,
) -> NDArray[Any]:
    """Names as int64 or as objects of str."""
    batches = _batches(source, ReadRequest.of(options, "nodes", known), storage_options)
    return as_names(concatenated([batch.nodes for batch in batches]))


def read_labels(
    source: Any,
    options: ReadOptions | None = None,
    storage_options: Mapping[str, Any] | None = None,
    *,
    known: Names | None = None,
    repeats: bool = False,
) -> Any:
    """A pandas DataFrame indexed by node name, with a categorical column of text for each kind of label.

    `columns` names the column of nodes, and then any columns of labels to keep. With `repeats`, a node may
    have several rows.
    """
    from lcn_dist.ingest.readers.labels import label_table

    return label_table(source, ReadRequest.of(options, "labels", known), storage_options, repeats)
