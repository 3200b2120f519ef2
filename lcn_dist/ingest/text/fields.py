"""Lines as rows of fields, one at a time. This is the slow and exact reading, for what Arrow's parser cannot
take: comments, ragged rows, padding around quotes, and naming the line that is wrong."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from lcn_dist.ingest.request import WHITESPACE

PADDING = " \t\u00a0\u200b\u202f\u3000\ufeff"
MARKS = ("#", "%")
ONE_COLUMN = "\n"
"""As a delimiter: the whole line is one field."""
MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "#N/A"})

INTEGER = re.compile(r"[-+]?[0-9]+")
NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")

_SURE_COMMENT = re.compile(r"[#%]([ \t#%!]|[-=*]{2}|$)|//[ \t]")
_REMARK_AFTER_NUMBERS = re.compile(r"([-0-9 \t,;|.]*[0-9])[ \t]+#[ \t]")
_MOST_QUOTED_LINES = 1000


class Row(NamedTuple):
    """`number` counts lines from 0. `fields` is None if a quote is never closed."""

    number: int
    line: str
    fields: list[str] | None


def is_sure_comment(line: str) -> bool:
    """A mark that stands alone starts no id. One that touches a word, as in a hashtag, might."""
    return _SURE_COMMENT.match(line) is not None


def filled(fields: Sequence[str]) -> int:
    return sum(map(bool, fields))


def rows_of(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """Rows that are not blank, comments among them."""
    resume = 0
    for number, raw in enumerate(lines):
        if number < resume or not (line := raw.strip(PADDING)):
            continue
        fields = split(raw, delimiter)
        if fields is None and delimiter != WHITESPACE and not line.startswith(MARKS):
            for last in range(number + 1, min(number + _MOST_QUOTED_LINES, len(lines))):
                if '"' in lines[last] and (fields := split("\n".join(lines[number : last + 1]), delimiter)):
                    resume = last + 1
                    break
        if fields is None or any(fields):
            yield Row(number, line, fields)


def split(line: str, delimiter: str) -> list[str] | None:
    """Fields without their padding and quotes. None if the line ends inside a quote."""
    if "#" in line and (numbers := _REMARK_AFTER_NUMBERS.match(line)):
        line = numbers[1]
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip(PADDING)
    if '"' in line:
        fields = _split_quoted(line, delimiter)
    elif delimiter == WHITESPACE:
        fields = [field for piece in line.split(" ") if (field := piece.strip(PADDING))]
    else:
        fields = [piece.strip(PADDING) for piece in line.split(delimiter)]
    if delimiter == WHITESPACE and fields and len(fields) > 2:
        if "#" in fields[2:]:
            del fields[fields.index("#", 2) :]
        elif fields[2].startswith("{") and line.endswith("}"):  # NetworkX's dictionary of attributes
            fields[2:] = [" ".join(fields[2:])]
    return fields


@cache
def _field_pattern(delimiter: str) -> re.Pattern[str]:
    mark = re.escape(delimiter)
    bare = f"[^{mark}]" if len(delimiter) == 1 else f"(?s:(?!{mark}).)"
    padding = "" if delimiter == WHITESPACE else f"[{PADDING.replace(delimiter, '')}]*+"
    end = f"(?={mark}|\\Z)"
    return re.compile(
        f'{padding}(?:"(?P<doubled>(?:[^"]++|"")*+)"{padding}{end}'
        f'|"(?P<escaped>(?:[^"\\\\]++|\\\\.)*+)"{padding}{end}'
        f'|(?P<open>"(?:[^"]++|"")*+\\Z)'
        f"|(?P<bare>{bare}*+))"
    )


def _split_quoted(line: str, delimiter: str) -> list[str] | None:
    fields, position, pattern = [], 0, _field_pattern(delimiter)
    while position <= len(line) and (match := pattern.match(line, position)):
        kind, value = match.lastgroup, match[match.lastgroup or 0]
        if kind == "open":
            return None
        if kind == "doubled":
            value = value.replace('""', '"')
        elif kind == "escaped":  # As Spark writes a quote.
            value = re.sub(r'\\(["\\])', r"\1", value)
        if value or kind != "bare" or delimiter != WHITESPACE:
            fields.append(value.strip(PADDING))
        position = match.end() + len(delimiter)
    return fields


def mostly(values: Sequence[str], pattern: re.Pattern[str], share: float = 0.8) -> bool:
    present = [value for value in values if value not in MISSING]
    return bool(present) and sum(bool(pattern.fullmatch(value)) for value in present) >= share * len(present)


def column(rows: Sequence[Sequence[str]], index: int) -> list[str]:
    return [row[index] if index < len(row) else "" for row in rows]
