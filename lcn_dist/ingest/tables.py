"""Files of pairs, nodes and labels, through a graph's readers. Order, repeats and loops are kept."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from lcn_dist.ingest.batches import Batch, Tally
from lcn_dist.ingest.ids import Ids, as_names, concatenated
from lcn_dist.ingest.options import ImportOptions, ReadOptions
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


def _names(ids: list[Ids], known: Names | None) -> NDArray[Any]:
    names = as_names(concatenated(ids))
    return names if known is None else known.restored(names)


def _pairs(batches: list[Batch], known: Names | None) -> Pairs:
    names = _names([batch.source for batch in batches] + [batch.target for batch in batches], known)
    return names[: len(names) // 2], names[len(names) // 2 :]


def read_pairs(
    source: Any,
    options: ReadOptions | None = None,
    storage_options: Mapping[str, Any] | None = None,
    *,
    known: Names | None = None,
    headings: tuple[str, str] | None = None,
) -> Pairs:
    """Two arrays of names, both int64 or both objects of str.

    `known` names settle a doubtful header. Their headings, or else `headings`, choose the columns.
    """
    request = ReadRequest.of(options, "pairs", known)
    request = replace(request, headings=request.headings or headings)
    return _pairs(list(_batches(source, request, storage_options)), known)


def first_facts(
    source: Any, options: ImportOptions, storage_options: Mapping[str, Any] | None
) -> dict[str, Any]:
    """How an import would read a table or a file. A stream would be used up, and gives nothing."""
    request = ReadRequest.of(options)
    if not hasattr(source, "columns") and files_of(source, request, storage_options) is None:
        return {}
    return plan_reading(source, request, Tally(), storage_options)[0].facts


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
            yield _pairs([batch], known)


def read_nodes(
    source: Any,
    options: ReadOptions | None = None,
    storage_options: Mapping[str, Any] | None = None,
    *,
    known: Names | None = None,
    side: int | None = None,
) -> NDArray[Any]:
    """Names as int64 or as objects of str. A column with the heading of that `side` of `known` is taken."""
    request = replace(ReadRequest.of(options, "nodes", known), side=side)
    return _names([batch.nodes for batch in _batches(source, request, storage_options)], known)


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
