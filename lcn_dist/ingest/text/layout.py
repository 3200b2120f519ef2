"""How a delimited file is laid out, as recognised from its first lines."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from lcn_dist.ingest.amounts import AmountKind
from lcn_dist.ingest.batches import Tally, quoted
from lcn_dist.ingest.request import WHITESPACE, ReadRequest, amount_kind
from lcn_dist.ingest.text.columns import Columns, choose_columns
from lcn_dist.ingest.text.delimiter import find_delimiter
from lcn_dist.ingest.text.evidence import Profile
from lcn_dist.ingest.text.fields import (
    INTEGER,
    MARKS,
    NUMBER,
    PADDING,
    Row,
    column,
    is_sure_comment,
    mostly,
    rows_of,
    split,
)
from lcn_dist.ingest.text.header import HeaderSearch
from lcn_dist.ingest.text.left_out import note_left_out_weights
from lcn_dist.ingest.text.lines import Text, is_cut
from lcn_dist.ingest.text.sample import Sample
from lcn_dist.ingest.text.shapes import check_one_edge_a_row
from lcn_dist.ingest.text.vocabulary import TOTALS, is_plain_heading, name_two_kinds, named_pairs
from lcn_dist.text import is_formula

_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_FORMATTED_NUMBER = re.compile(
    r"-?[0-9]+(\.0+|[.,][0-9]+[eE][-+][0-9]+)|[1-9][0-9]{0,2}([,\u00a0\u202f][0-9]{3})+|[1-9][0-9]?\.[0-9]{3}"
)
_NUMBERS_IN_A_LIST = re.compile(r"\[?[0-9]+([,;] ?[0-9]+){2,}\]?")
_FRACTION = re.compile(r"-?[0-9]+\.[0-9]+")


@dataclass(frozen=True)
class Layout:
    """The data starts after `skip` lines. Rows usually have `width` fields, and any number if `ragged`.

    In a matrix, ids run from 1 to `largest_ids`, and a 0 in the column `values` means no edge.
    """

    delimiter: str
    width: int
    columns: Columns
    skip: int = 0
    header: tuple[str, ...] | None = None
    integer_ids: bool = False
    ragged: bool = False
    largest_ids: tuple[int, int] | None = None
    values: int | None = None
    labelled: bool = False
    """Whether the other columns are read too."""
    settled: tuple[str, ...] | None = None
    """The forms of the columns, if further files that have the same need no weighing of their own."""

    @property
    def amounts(self) -> AmountKind | None:
        return amount_kind(self.columns.measured)

    @property
    def number_column(self) -> int | None:
        """That of the counts, the weights or a matrix's values."""
        return self.columns.measured[self.amounts] if self.amounts else self.values

    @property
    def time_column(self) -> int | None:
        return self.columns.measured.get("times")

    def is_comment(self, row: Row) -> bool:
        """A mark starts a comment only where the line cannot be a row whose first id starts with it."""
        if is_sure_comment(row.line):
            return True
        if not row.line.startswith(MARKS):
            return False
        if self.largest_ids or 0 not in self.columns.ids or row.fields is None:
            return self.integer_ids or not self.fits(row)
        return not self.fits(row) or (self.integer_ids and bool(INTEGER.fullmatch(row.fields[0][1:])))

    def fits(self, row: Row) -> bool:
        fields = row.fields or []
        complete = len(fields) > max(self.columns.used) and all(fields[i] for i in self.columns.used)
        return complete and (len(fields) == self.width or self.ragged or self.delimiter != WHITESPACE)


@dataclass(frozen=True)
class Start:
    """A file's first `lines`, and those of their `rows` that are not comments."""

    text: Text
    lines: list[str]
    delimiter: str
    rows: list[Row]

    @classmethod
    def of(cls, text: Text, lines: list[str], request: ReadRequest) -> "Start":
        delimiter = request.delimiter
        if lines and (hint := _EXCEL_HINT.fullmatch(lines[0])):
            delimiter, lines = delimiter or hint[1], ["", *lines[1:]]
        lines = [line.encode("utf-8", "surrogateescape").decode("utf-8", "replace") for line in lines]
        delimiter = delimiter or find_delimiter(str(text.file), lines, request)
        return cls(text, lines, delimiter, _table_rows(lines, delimiter, request))

    @cached_property
    def table(self) -> list[list[str]]:
        return [row.fields or [row.line] for row in self.rows]

    def later_rows(self, width: int) -> list[list[str]]:
        lines = [line for line in self.text.later_lines(self.lines) if not line.startswith(MARKS)]
        rows = (split(line.encode("utf-8", "replace").decode(), self.delimiter) for line in lines)
        return [row for row in rows if row and len(row) == width]


def find_layout(
    opening: Start, request: ReadRequest, tally: Tally, earlier: Layout | None = None
) -> tuple[Layout, Sample] | None:
    """None if there are only comments. `earlier` is the layout of the previous file of the same source."""
    name, lines, delimiter, rows = str(opening.text.file), opening.lines, opening.delimiter, opening.rows
    if not rows:
        return None
    table = opening.table
    width = _usual_width(table, request)
    search = HeaderSearch(name, table, width, request, earlier.header if earlier else None, tally)
    commented = _commented_header(lines[: rows[0].number], delimiter, search)
    header_row, start = (None, 0) if commented and NUMBER.fullmatch(table[0][0]) else search.find()
    header: Sequence[str] | None = commented if header_row is None else table[header_row]
    body = table[start:]
    width = _usual_width(body, request) if body else width
    if header is None and earlier and (earlier.delimiter, earlier.width) == (delimiter, width):
        header = list(earlier.header or ()) or None  # One file, cut into pieces.
    if header and body and len(header) == width - 1 and all(row[-1] for row in body):
        header = _with_missing_heading(name, header, body, rows[start].line, request, tally)
    sample = Sample(name, header, body, max(width, len(header or ())))
    check_one_edge_a_row(sample, request, tally)
    forms = tuple(Profile(column(body[:20], index)).form for index in range(min(width, 8)))
    same = earlier and (earlier.width, earlier.header, earlier.settled) == (
        sample.width,
        header and tuple(header),
        forms,
    )
    if settled := earlier if same else None:
        columns = settled.columns
        note_left_out_weights(sample, columns.ids, columns.used, request, tally)
    else:
        sample = replace(sample, later=partial(opening.later_rows, width))
        columns = choose_columns(sample, request, tally)
    ids = [value for index in columns.ids for value in column(body, index)]
    # Comments after a header are left to the reader, which warns of any that look like data.
    skip = rows[start - 1].number + 1 + "".join(table[start - 1]).count("\n") if start else rows[0].number
    ragged = request.columns is not None and header is None
    layout = Layout(
        delimiter,
        sample.width,
        columns,
        skip,
        tuple(header) if header else None,
        mostly(ids, INTEGER, 0.6),
        ragged,
        settled=forms if settled or is_cut(lines) or columns.ids != (0, 1) else None,
    )
    _check(layout, sample, ids, request, tally)
    return layout, sample


def _table_rows(lines: Sequence[str], delimiter: str, request: ReadRequest) -> list[Row]:
    """The rows that are not comments, as far as can be told before the columns are known."""
    rows = list(rows_of(lines, delimiter))
    plain = [row.fields for row in rows if row.fields and not row.line.startswith((*MARKS, "//"))]
    opening = next((i for i, row in enumerate(rows) if not row.line.startswith((*MARKS, "//"))), len(rows))
    integers = all(mostly(column(plain[1:] or plain, index), INTEGER) for index in range(request.ids))
    # Among integers the opening marks are all comments. Among text, those up to the last sure one are.
    if integers:
        while opening and _is_hashtag_beside_integer(rows[opening - 1], request):
            opening -= 1
    else:
        opening = max((i + 1 for i in range(opening) if is_sure_comment(rows[i].line)), default=0)
    candidates = [row for row in rows[opening:] if not is_sure_comment(row.line)]
    if not candidates:
        return []
    width = _usual_width(plain or [row.fields or [] for row in candidates], request)
    layout = Layout(delimiter, width, Columns(tuple(range(request.ids))), integer_ids=integers)
    return [row for row in candidates if not layout.is_comment(row)]


def _is_hashtag_beside_integer(row: Row, request: ReadRequest) -> bool:
    first, *rest = row.fields or [""]
    word = re.fullmatch(r"#[^\W\d]\w*", first)
    return bool(word and request.ids == 2 and len(rest) == 1 and INTEGER.fullmatch(rest[0]))


def _usual_width(table: Sequence[Sequence[str]], request: ReadRequest) -> int:
    """In a tie, numbers outrank the title above them, and text with a stray delimiter is the wider row."""
    widths = Counter(len(fields) for fields in reversed(table) if len(fields) >= request.ids)
    most = max(widths.values(), default=0)
    tied = [width for width, count in widths.items() if count == most]
    return 1 if not tied else tied[0] if NUMBER.fullmatch(table[-1][0]) else min(tied)


def _commented_header(comments: Sequence[str], delimiter: str, search: HeaderSearch) -> list[str] | None:
    """As in SNAP's `# FromNodeId ToNodeId`."""
    lines = [stripped for line in comments if (stripped := line.strip(PADDING).lstrip("#% "))]
    fields = split(lines[-1], delimiter) if lines and search.request.header is not False else None
    if not fields or len(fields) != search.width:
        return None
    if search.names_columns(fields) or (
        search.request.ids == 2 <= len(fields) and name_two_kinds(*fields[:2])
    ):
        return fields
    # Prose has as many words as the table has columns now and then, but hardly as many tabs or commas.
    plain = (all if delimiter == WHITESPACE else any)(map(is_plain_heading, fields))
    worded = len(fields) > 2 and not any(map(NUMBER.fullmatch, fields))
    return fields if worded and (plain or named_pairs(fields)) else None


def _with_missing_heading(
    name: str,
    header: Sequence[str],
    body: Sequence[Sequence[str]],
    line: str,
    request: ReadRequest,
    tally: Tally,
) -> Sequence[str]:
    """R gives its row names no heading, and quotes them. Otherwise it is the last column that has none."""
    firsts = column(body, 0)
    numbered = all(map(INTEGER.fullmatch, firsts)) and len(set(firsts)) == len(firsts)
    all_quoted = NUMBER.fullmatch(body[0][-1]) and line.endswith('"')
    if numbered and line.startswith('"') and not all_quoted:
        return ["", *header]
    counter = firsts == [str(row + 1) for row in range(len(body))]
    shifted = counter and not mostly(column(body, len(header)), _FRACTION, 0.1)
    if not any(str(wanted).isdecimal() for wanted in request.columns or ()):
        tally.note(
            "short header",
            f"{name}: the rows have one more field than the header, so the {'first' if shifted else 'last'} "
            "column was taken to have no name. Give --columns numbers to choose.",
        )
    return ["", *header] if shifted else header


def _harm_of(formatted: str) -> str:
    if "e" in formatted.lower():
        return ". They were rounded, as spreadsheets do, and different nodes may have merged"
    if whole := re.fullmatch(r"(-?[0-9]+)\.0+", formatted):
        return f", and {whole[1]} and {formatted} are two nodes"
    return ""


def _check(layout: Layout, sample: Sample, ids: list[str], request: ReadRequest, tally: Tally) -> None:
    guessed = not (request.columns or request.format or sample.header)
    if request.wanted == "nodes" and guessed and sample.width > 1:
        tally.note(
            "node columns",
            f"{sample.name}: took the nodes from column {layout.columns.ids[0] + 1} of {sample.width}. "
            "Put one node on each line, and quote any that holds a delimiter.",
        )
    firsts = column(sample.rows, layout.columns.ids[0])
    bracketed = [value.startswith(("(", "[", "'")) and not is_formula(value[1:2]) for value in firsts]
    if request.ids == 2 and firsts and all(bracketed):
        tally.note(
            "brackets",
            f"{sample.name}: brackets and single quotes are part of an id, as in {quoted(firsts[0])}. "
            "Remove them if they are not meant to be.",
        )
    if request.ids == 2 and (example := next(filter(_NUMBERS_IN_A_LIST.fullmatch, ids), None)):
        tally.note(
            "listed ids",
            f"{sample.name}: took {quoted(example)} as one id. Pass --format adjlist if it lists neighbours.",
        )
    last = sample.rows[-1] if sample.rows else [""]
    if (
        last[0].casefold() in TOTALS
        and 0 not in layout.columns.ids
        and column(sample.rows, 0).count(last[0]) == 1
    ):
        tally.note(
            "totals", f"{sample.name}: took the row {quoted(' '.join(last))} as data. Remove it if it is not."
        )
    # Beside other columns, a fraction may be a weight that stands first.
    odd = [_FORMATTED_NUMBER, *([_FRACTION] if sample.width > 2 and guessed else [])]
    if example := next((value for value in ids if any(pattern.fullmatch(value) for pattern in odd)), None):
        tally.note(
            "decimal ids",
            f"{sample.name}: ids such as {quoted(example)} are not plain integers, so all ids are text"
            f"{_harm_of(example)}. Save them as integers if they are meant as numbers.",
        )
    if example := next((value for value in ids if not unicodedata.is_normalized("NFC", value)), None):
        tally.note(
            "accents",
            f"{sample.name}: the id {quoted(example)} has its accents as separate characters, so it differs "
            "from the same name as it is usually typed. Convert the file to Unicode NFC if both occur.",
        )
