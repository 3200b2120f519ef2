"""The options of a reader, checked, with what the caller wants from the file."""

import codecs
import csv
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from lcn_dist.errors import InputError
from lcn_dist.ingest.options import FORMATS, ImportOptions
from lcn_dist.storage.names import Names

WHITESPACE = " "
"""As a delimiter: any run of spaces and tabs."""

DOUBLE_COLON = "::"
"""The one delimiter of two characters, as in MovieLens."""

DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "pipe", WHITESPACE: "whitespace"}
_DELIMITERS = {name: mark for mark, name in DELIMITER_NAMES.items()} | {
    "\\t": "\t",
    "space": WHITESPACE,
    "\\s+": WHITESPACE,
}
_FORMAT_ALIASES = {"csv": "edgelist", "tsv": "edgelist", "edges": "edgelist", "net": "pajek"}

Column = str | int


@dataclass(frozen=True)
class ReadRequest:
    """`edges` may come from any format. `pairs`, `nodes` and `labels` are tables, whose order is kept."""

    wanted: Literal["edges", "pairs", "nodes", "labels"] = "edges"
    format: str | None = None
    columns: tuple[Column, ...] | None = None
    counts: Column | None = None
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    skip_bad_lines: bool = False
    known: Names | None = field(default=None, repr=False)
    two_mode: bool | None = None
    directed: bool = False
    node_names: str | None = None

    @classmethod
    def of(
        cls, options: Mapping[str, Any] | None, wanted: Any = "edges", known: Names | None = None
    ) -> "ReadRequest":
        options = options or {}
        if unknown := sorted(set(options) - set(ImportOptions.__annotations__)):
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
        counts = options.get("counts") if wanted == "edges" else None
        request = cls(
            wanted,
            _format(options.get("format")),
            _columns(options.get("columns")),
            None if counts is False else counts,
            _delimiter(options.get("delimiter")),
            None if options.get("header") is None else bool(options["header"]),
            _encoding(options.get("encoding")),
            bool(options.get("skip_bad_lines")),
            known,
            None if options.get("two_mode") is None else bool(options["two_mode"]),
            bool(options.get("directed")),
            options.get("node_names"),
        )
        if request.two_mode and request.directed:
            raise InputError(
                "The edges of a two-mode graph have no direction. Pass --two-mode or --directed."
            )
        if request.columns is not None and wanted != "labels" and len(request.columns) != request.ids:
            example = "two, such as source,target or 1,2" if request.ids == 2 else "one, by name or number"
            raise InputError(f"--columns names {len(request.columns)} columns. Give {example}.")
        return request

    @property
    def ids(self) -> int:
        """The number of columns that hold nodes."""
        return 2 if self.wanted in ("edges", "pairs") else 1

    def for_nodes(self) -> "ReadRequest":
        """For the file of nodes that goes with an edge list, whose layout is its own."""
        return ReadRequest("nodes", encoding=self.encoding, skip_bad_lines=self.skip_bad_lines)


def _format(name: str | None) -> str | None:
    if name is None:
        return None
    if (known := _FORMAT_ALIASES.get(str(name).lower(), str(name).lower())) not in FORMATS:
        raise InputError(f"--format is {name!r}. Give one of {', '.join(FORMATS)}.")
    return known


def _columns(columns: Any) -> tuple[Column, ...] | None:
    if isinstance(columns, str):
        return tuple(name.strip() for name in next(csv.reader([columns.replace("\n", " ")]), []))
    return None if columns is None else (columns,) if isinstance(columns, int) else tuple(columns)


def _delimiter(given: str | None) -> str | None:
    if given is None:
        return None
    delimiter = _DELIMITERS.get(given.lower(), given)
    if (
        (len(delimiter) != 1 and delimiter != DOUBLE_COLON)
        or not delimiter.isascii()
        or delimiter in '"\r\n\0'
    ):
        raise InputError(f"--delimiter is {given!r}. Give one ASCII character, `::`, `tab` or `whitespace`.")
    return delimiter


def _encoding(name: str | None) -> str | None:
    try:
        if name is not None:
            "a".encode(name)  # Refuses codecs that are not for text, such as base64.
        return None if name is None else codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(f"--encoding {name!r} is unknown. Give a name such as utf-8 or cp1252.") from None
