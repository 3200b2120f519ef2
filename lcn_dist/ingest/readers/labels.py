"""Tables of labels: one row for each node."""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Tally
from lcn_dist.ingest.files import File
from lcn_dist.ingest.ids import as_names, narrowed, text_of
from lcn_dist.ingest.readers.dispatch import files_of
from lcn_dist.ingest.readers.formats import format_of
from lcn_dist.ingest.readers.frames import frame_sample, is_arrow_table, open_stream
from lcn_dist.ingest.readers.json_lines import json_lines_frame
from lcn_dist.ingest.readers.matrices import mat_variables
from lcn_dist.ingest.readers.parquet import open_parquet
from lcn_dist.ingest.readers.spreadsheets import sheet_as_text
from lcn_dist.ingest.readers.values import Converter, name_of
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.columns import choose_columns
from lcn_dist.ingest.text.fields import MISSING, column
from lcn_dist.ingest.text.layout import Start, find_layout
from lcn_dist.ingest.text.lines import Text, open_text
from lcn_dist.ingest.text.parse import TableReader
from lcn_dist.ingest.text.sample import Sample
from lcn_dist.ingest.text.vocabulary import is_index_heading, is_node_heading

_FACEBOOK100 = ("status", "gender", "major", "minor", "dorm", "year", "high_school")


def label_table(
    source: Any, request: ReadRequest, storage_options: Mapping[str, Any] | None, repeats: bool
) -> Any:
    tally = Tally()
    files = files_of(source, request, storage_options)
    name = "The table of labels" if files is None else str(files[0])
    tables = (
        [_from_object(name, source, request, tally)]
        if files is None
        else [_from_file(f, request, tally) for f in files]
    )
    table = pandas.concat(tables)
    if table.empty:
        raise InputError(f"{name} holds no labels. Give a column of nodes and at least one of labels.")
    table = table[~table.reset_index(drop=True).assign(**{" node": table.index}).duplicated().to_numpy()]
    if not repeats and len(repeated := table.index[table.index.duplicated()]):
        raise InputError(
            f"{name} gives the node {repeated[0]} two different rows. Keep one row for each node."
        )
    nodes = as_names(narrowed(text_of(table.index.tolist())))
    table.index = pandas.Index(nodes if request.known is None else request.known.restored(nodes), name="node")
    tally.warn()
    return table.astype("category")


def _text_table(nodes: list[str], labels: Mapping[str, list[Any]]) -> Any:
    texts = {name: [_as_label(value) for value in values] for name, values in labels.items()}
    return pandas.DataFrame(texts, pandas.Index(nodes, object), dtype=object)


def _as_label(value: Any) -> str | None:
    """A label 3.0 is 3, since one missing value turns integers into floats. An accent has one spelling."""
    if pandas.isna(value) is True:
        return None
    return unicodedata.normalize("NFC", name_of(value) or str(value)) or None


def _label_columns(sample: Sample, node: int, request: ReadRequest) -> dict[str, int]:
    if request.columns and len(request.columns) > 1:
        chosen = [sample.find(wanted, "--columns") for wanted in request.columns[1:]]
    else:
        chosen = [index for index in range(sample.width) if index != node]
        if sample.header and node > 0 and is_index_heading(sample.header[0]):
            chosen.remove(0)
        chosen = [i for i in chosen if isinstance(sample.label(i), str) or any(column(sample.rows, i))]
    unnamed = "label" if len(chosen) == 1 else "label_{}"
    names = [label if isinstance(label := sample.label(i), str) else unnamed.format(i) for i in chosen]
    if len(set(names)) < len(names):
        raise InputError(f"{sample.name} has two columns of one name among {','.join(names)}. Rename one.")
    return dict(zip(names, chosen, strict=True))


def _from_file(file: File, request: ReadRequest, tally: Tally) -> Any:
    kind = request.format or format_of(file)
    if kind == "mat":
        return _from_facebook100(file, request)
    if kind == "parquet":
        with open_parquet(file) as parquet:
            frame = parquet.read().to_pandas(integer_object_nulls=True)
        return _from_object(str(file), frame, request, tally)
    if kind == "jsonl":
        frame = json_lines_frame(open_text(file, request.encoding, tally), tally)
        return _from_object(str(file), frame, request, tally)
    if kind == "xlsx":
        return _from_text(sheet_as_text(file, request, tally), replace(request, delimiter=","), tally)
    if kind != "edgelist":
        raise InputError(f"{file} is in the {kind} format, which is not a table. Save the labels as CSV.")
    return _from_text(open_text(file, request.encoding, tally), request, tally)


def _from_text(text: Text, request: ReadRequest, tally: Tally) -> Any:
    if (found := find_layout(Start.of(text, text.head(), request), request, tally)) is None:
        return _text_table([], {})
    layout, sample = found
    chosen = _label_columns(sample, layout.columns.ids[0], request)
    reader = TableReader(text, replace(layout, labelled=True), request.skip_bad_lines)
    nodes: list[str] = []
    labels: dict[str, list[Any]] = {name: [] for name in chosen}
    for block in text.blocks(skip=layout.skip):
        for place, fields, (node,) in reader.rows(block, tally):
            nodes.append(node)
            for name, index in chosen.items():
                value = text.repaired(fields[index] if index < len(fields) else "", place, tally)
                if value is None:
                    raise InputError(f"{place} is not {text.encoding}. Pass the file's --encoding.")
                labels[name].append(None if value in MISSING - {"None"} else value)
    return _text_table(nodes, labels)


def _from_facebook100(file: File, request: ReadRequest) -> Any:
    info = mat_variables(file, ["local_info"]).get("local_info")
    if info is None or info.shape[1:] != (len(_FACEBOOK100),):
        raise InputError(f"{file} has no `local_info` of a Facebook100 network. Save the labels as CSV.")
    sample = Sample(str(file), _FACEBOOK100, [], len(_FACEBOOK100))
    chosen = [sample.find(name, "--columns") for name in request.columns or _FACEBOOK100 if name != "node"]
    labels = {_FACEBOOK100[index]: [value or None for value in info[:, index].tolist()] for index in chosen}
    return _text_table([str(node) for node in range(len(info))], labels)


def _from_object(name: str, source: Any, request: ReadRequest, tally: Tally) -> Any:
    if isinstance(source, Mapping):
        index = pandas.Index(np.fromiter(source, object, len(source)), object, tupleize_cols=False)
        rows = list(source.values())
        nested = bool(rows) and all(isinstance(row, Mapping) for row in rows)
        source = pandas.DataFrame(rows if nested else {"label": rows}, index, dtype=object)
    elif isinstance(source, pandas.Series):
        source = source.to_frame("label" if source.name is None else source.name)
    elif not isinstance(source, pandas.DataFrame) and is_arrow_table(source):
        source = open_stream(name, source).read_pandas(integer_object_nulls=True)
    elif not isinstance(source, pandas.DataFrame):
        raise InputError(
            f"Cannot read labels from a value of type {type(source).__name__}. "
            "Give a file, a dict from node to label, or a Series or a DataFrame."
        )
    sample = frame_sample(name, source)
    if _nodes_are_a_column(source, sample, request):
        node = choose_columns(sample, request, tally).ids[0]
        nodes, chosen = source.iloc[:, node], _label_columns(sample, node, request)
    else:
        wanted = replace(request, columns=request.columns and ("", *request.columns))
        nodes, chosen = source.index.to_series(), _label_columns(sample, -1, wanted)
    ids = Converter(name, 1, skip_bad_lines=False).batch([nodes], 0, tally).nodes
    labels = {label: source.iloc[:, index].tolist() for label, index in chosen.items()}
    return _text_table([str(node) for node in as_names(ids).tolist()], labels)


def _nodes_are_a_column(frame: Any, sample: Sample, request: ReadRequest) -> bool:
    """Otherwise they are the index."""
    if sample.width < 2 or frame.index.name is not None or frame.index.dtype.kind not in "iu":
        return False
    first, *others = sample.header or ()
    if request.columns or is_node_heading(first) or any(name.casefold() in ("node", "id") for name in others):
        return True
    return isinstance(frame.index, pandas.RangeIndex) and bool(frame.iloc[:, 0].is_unique)
