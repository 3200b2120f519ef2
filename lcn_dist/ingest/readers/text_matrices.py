"""Matrices that are written out cell by cell: in CSV, in Excel or in a DataFrame, with or without labels."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from lcn_dist.errors import InputError
from lcn_dist.ingest.amounts import note_negative_entries
from lcn_dist.ingest.batches import Reading, Tally, quoted
from lcn_dist.ingest.readers.networks import whole_lines
from lcn_dist.ingest.readers.typed import SAMPLE_ROWS, are_strings, held_columns
from lcn_dist.ingest.readers.values import Converter
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.fields import INTEGER, is_sure_comment, mostly, rows_of
from lcn_dist.ingest.text.layout import Start
from lcn_dist.ingest.text.shapes import NO_VALUE, Cells, MatrixLayout, amount_of, as_spelt_loosely
from lcn_dist.ingest.text.vocabulary import TOTALS, may_head_an_end, named_pairs


def _labelled_reading(
    name: str,
    rows: Sequence[Any],
    columns: Sequence[Any],
    entries: Sequence[Any],
    request: ReadRequest,
    tally: Tally,
) -> Reading:
    """`entries` are the rows, columns and values of the cells that are not 0.

    The rows and the columns are one set of nodes if they have the same labels, or mostly the same words.
    """
    labels = [list(map(str, side)) for side in (rows, columns)]
    for side in labels:
        if len(set(side)) < len(side):
            repeated = next(label for label in side if side.count(label) > 1)
            raise InputError(f"{name}: two rows or columns of the matrix are {quoted(repeated)}. Rename one.")
        if side and side[-1].casefold() in TOTALS:
            tally.note("totals", f"{name}: {quoted(side[-1])} became a node. Remove it if it holds totals.")
    shared, (fewer, more) = len(set(labels[0]) & set(labels[1])), sorted(map(len, labels))
    one_set = shared == more or (2 * shared > fewer and not mostly(labels[0], INTEGER))
    if one_set and (strays := sorted(set(labels[0]) ^ set(labels[1]))):
        tally.note(
            "stray labels",
            f"{name}: {quoted(strays[0])} labels only a row or only a column. Check its spelling.",
        )
    sides = [np.fromiter(side, object, len(side)) for side in (rows, columns)]
    ends = [side[np.asarray(places, np.int64)] for side, places in zip(sides, entries, strict=False)]
    request.refuse_measures(f"{name} is a matrix, which", ["times"])
    values = np.asarray(entries[2], np.float64)
    if request.wanted == "edges" and not request.amounts:
        note_negative_entries(name, values, tally)

    converter = Converter(f"{name}, entries", 2, request.skip_bad_lines, tuple(request.measured))
    parts = held_columns(converter, [*ends, values] if request.amounts else ends)
    first, second = (held_columns(Converter(f"{name}, labels", 1, False), [side]) for side in sides)
    parts += [*first, *(part.swapped() for part in second)]
    return Reading(parts, {"format": "matrix"}, mirrored=True, two_sided=not one_set, directed=True)


def text_matrix_reading(start: Start, layout: MatrixLayout, request: ReadRequest, tally: Tally) -> Reading:
    """Without labels, rows and columns are numbered from 0, as in an array."""
    name, lines = str(start.text.file), whole_lines(start.text, tally)
    first = start.rows[layout.titles].number
    rows = (
        row
        for row in rows_of(lines, start.delimiter)
        if row.number >= first and not is_sure_comment(row.line)
    )
    headings = layout.headings
    labels: list[Any] = []
    entries: tuple[list[int], list[int], list[float]] = [], [], []
    for row in islice(rows, bool(headings), None):
        fields = (row.fields or [row.line])[layout.margin :]
        place, cells = f"{name}, line {row.number + 1}", fields[layout.labels :]
        amounts = {index: amount_of(cell) for index, cell in enumerate(cells) if cell != "0"}
        # A triangle needs no more cells, where the labels show how many there are.
        if (
            None in amounts.values()
            or any(cells[layout.width :])
            or (len(cells) < layout.width and not headings)
        ):
            problem = f"expected a matrix's row of {layout.width:,} numbers, found {quoted(row.line)}"
            tally.bad_line(place, problem, request.skip_bad_lines)
            amounts = {}
        if any(cells[index] in NO_VALUE and cells[index] and index != len(labels) for index in amounts):
            tally.note(
                "missing cells", f"{place}: took a missing value as no edge. Use --unknown for such pairs."
            )
        for index, amount in amounts.items():
            if amount:
                entries[0].append(len(labels))
                entries[1].append(index)
                entries[2].append(amount)
        labels.append(fields[0] if layout.labels and fields else len(labels))
    columns: Sequence[Any] = headings or range(layout.width)
    if len(labels) == layout.width and bool(headings) != layout.labels:
        labels = columns = list(headings or labels)
    elif (
        headings and layout.labels and [*map(as_spelt_loosely, headings)] == [*map(as_spelt_loosely, labels)]
    ):
        columns = labels
    reading = _labelled_reading(name, labels, columns, entries, request, tally)
    if not layout.certain:
        tally.note(
            "matrix",
            f"{name} was read as a matrix of {len(labels):,} rows and {layout.width:,} columns. Pass "
            "--columns if it is a list of edges, or --format matrix to confirm.",
        )
    return reading


def holds_no_ids(values: Any, labelled: bool = False) -> bool:
    """Whether a table of numbers is clearly a matrix, and not pairs with further columns."""
    if min(values.shape) < 3 or values.dtype.kind not in "biuf":
        return False
    return Cells(np.nan_to_num(values[:SAMPLE_ROWS, :SAMPLE_ROWS].astype(np.float64)).tolist()).are_no_ids(
        labelled
    )


def may_be_matrix(headings: Sequence[str], request: ReadRequest) -> bool:
    """Whether the values are worth a look. Few columns are a table of edges, unless numbers head them."""
    if request.wanted != "edges" or request.columns:
        return False
    if request.format == "matrix" or _are_numbered_labels(headings):
        return True
    return len(headings) > 4 and not any(pair.sure for pair in named_pairs(headings[:12]))


def _are_numbered_labels(headings: Sequence[str]) -> bool:
    """As the ids of items are. pandas numbers unnamed columns too, but from 0 and without gaps."""
    numbers = [heading for heading in headings if heading.isdecimal()]
    counted = [str(number) for number in range(len(numbers))]
    return len(numbers) >= max(3, len(headings) - 1) and numbers != counted


def matrix_in(frame: Any, request: ReadRequest) -> Any:
    """The DataFrame with its rows' labels as its index, or None if it is no matrix."""
    labelled = with_labels(frame) if may_be_matrix(list(map(str, frame.columns)), request) else frame
    return labelled if _is_matrix_frame(labelled, request) else None


def with_labels(frame: Any) -> Any:
    """Polars has no index, so its pivot has the rows' labels in the first column, as after `reset_index`."""
    if frame.shape[1] < 2 or frame.index.name is not None or frame.index.dtype.kind not in "iu":
        return frame
    first, heading = frame.iloc[:, 0], str(frame.columns[0])
    others = [str(each) for each in frame.columns[1:]]
    stands_out = not heading.isdecimal() and (may_head_an_end(heading) or mostly(others, INTEGER, 1))
    if first.is_unique and (first.dtype.kind not in "biuf" or stands_out):
        return frame.iloc[:, 1:].set_axis(first)
    return frame


def _is_matrix_frame(frame: Any, request: ReadRequest) -> bool:
    """As from `to_pandas_adjacency` or `crosstab`. Two numbered rows and columns are two pairs."""
    if request.wanted != "edges" or request.columns or frame.index.nlevels > 1:
        return False
    numbered_pairs = list(frame.columns) == [0, 1]
    square = (
        len(frame) == frame.shape[1] > 1 and not numbered_pairs and set(frame.index) == set(frame.columns)
    )
    if square or request.format == "matrix":
        return True
    if any(pair.sure for pair in named_pairs(list(map(str, frame.columns[:12])))):
        return False
    is_headed = frame.columns.name is not None or _are_numbered_labels(list(map(str, frame.columns)))
    pivoted = frame.index.name is not None and is_headed
    values = frame.iloc[:SAMPLE_ROWS].to_numpy()
    has_labels = frame.index.dtype.kind not in "iu" or frame.index.name is not None
    return (pivoted and values.dtype.kind in "biuf") or holds_no_ids(values, has_labels)


def frame_matrix_reading(name: str, frame: Any, request: ReadRequest, tally: Tally) -> Reading:
    """A missing value is no edge, as `pivot` means it."""
    try:
        values = frame.to_numpy(np.float64, na_value=0)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} looks like a matrix, but not all of it is numbers. "
            "Use 0 for no edge, or pass --columns if it lists pairs."
        ) from None

    places = np.nonzero(values)
    rows, columns = list(frame.index), list(frame.columns)
    reading = _labelled_reading(name, rows, columns, (*places, values[places]), request, tally)
    # Headings are text in most kinds of table, whatever they were before.
    reading.string_ids = are_strings(rows), are_strings(rows) and are_strings(columns)
    return reading
