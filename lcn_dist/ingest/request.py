"""The options of a reader, checked, with what the caller wants from the file."""

import codecs
import csv
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

from lcn_dist.errors import InputError
from lcn_dist.ingest.amounts import AmountKind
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
_FORMAT_ALIASES = {
    "csv": "edgelist",
    "tsv": "edgelist",
    "edges": "edgelist",
    "net": "pajek",
    "ndjson": "jsonl",
}

Column = str | int
MEASURES = ("counts", "weights", "times")


@dataclass(frozen=True)
class ReadRequest:
    """`edges` may come from any format. `pairs`, `nodes` and `labels` are tables, whose order is kept."""

    wanted: Literal["edges", "pairs", "nodes", "labels"] = "edges"
    format: str | None = None
    columns: tuple[Column, ...] | None = None
    measured: Mapping[str, Column] = field(default_factory=dict)
    """The columns of any `counts` or `weights`, and then of any `times`, by those names."""
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    skip_bad_lines: bool = False
    known: Names | None = field(default=None, repr=False)
    two_mode: bool | None = None
    directed: bool = False
    node_names: str | None = None
    min_weight: float | None = None
    headings: tuple[str, str] | None = None
    """Those of the graph that the table belongs to."""
    side: int | None = None
    """The side whose nodes are wanted, if that is known."""

    @classmethod
    def of(
        cls, options: Mapping[str, Any] | None, wanted: Any = "edges", known: Names | None = None
    ) -> "ReadRequest":
        options = options or {}
        if unknown := sorted(set(options) - set(ImportOptions.__annotations__)):
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
        measured = _measured(options) if wanted == "edges" else {}
        request = cls(
            wanted,
            _format(options.get("format")),
            _columns(options.get("columns")),
            measured,
            _delimiter(options.get("delimiter")),
            None if options.get("header") is None else bool(options["header"]),
            _encoding(options.get("encoding")),
            bool(options.get("skip_bad_lines")),
            known,
            None if options.get("two_mode") is None else bool(options["two_mode"]),
            bool(options.get("directed")),
            options.get("node_names"),
            _min_weight(options.get("min_weight"), measured),
            None if known is None else known.headings,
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

    @property
    def amounts(self) -> AmountKind | None:
        return amount_kind(self.measured)

    def refuse_measures(self, name: object, absent: Iterable[str] = MEASURES) -> None:
        """For a source that has no such values."""
        for measure in absent:
            if measure in self.measured:
                raise InputError(f"{name} has no {measure}. Leave out --{measure}.")

    def for_nodes(self) -> "ReadRequest":
        """For the file of nodes that goes with an edge list, whose layout is its own."""
        return ReadRequest("nodes", encoding=self.encoding, skip_bad_lines=self.skip_bad_lines)


def amount_kind(measured: Mapping[str, Any]) -> AmountKind | None:
    if "counts" in measured:
        return "counts"
    return "weights" if "weights" in measured else None


def _measured(options: Mapping[str, Any]) -> dict[str, Column]:
    given = {name: options.get(name) for name in MEASURES}
    measured = {name: column for name, column in given.items() if column is not None and column is not False}
    if "counts" in measured and "weights" in measured:
        raise InputError("An edge has either a count or a weight. Pass only one of --counts and --weights.")
    return measured


def _min_weight(least: Any, measured: Mapping[str, Column]) -> float | None:
    if least is None:
        return None
    if isinstance(least, bool) or not isinstance(least, Real) or not math.isfinite(least):
        raise InputError(f"--min-weight is {least!r}. Give a number.")
    if "weights" not in measured:
        raise InputError("--min-weight needs the column of weights. Name it with --weights.")
    return float(least)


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
