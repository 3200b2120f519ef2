"""Recognising the delimiter from a file's first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import quoted
from lcn_dist.ingest.request import DELIMITER_NAMES, DOUBLE_COLON, WHITESPACE, ReadRequest
from lcn_dist.ingest.text.fields import INTEGER, MARKS, ONE_COLUMN, filled, is_sure_comment, mostly, rows_of
from lcn_dist.ingest.text.vocabulary import named_pairs

_ATTRIBUTES_AFTER_SPACE = re.compile(r"[^ \t,;]+[ \t]+[^ \t,;]+[ \t]+(\{.*\}|-?[0-9]+,[0-9]+)")
_DOUBLE_COLONS = {
    1: re.compile(r"[0-9]+::[^:\t,; ]*[^0-9a-f:\t,; ].*|[0-9]+::.*::.*"),
    2: re.compile(r"[^\t,;| :]+::[^\t,;| :]+(::.*)?|[0-9]+::[^\t,;|:]+::.*"),
}
"""For each number of ids in a row."""


@dataclass(frozen=True)
class _Trial:
    """How one delimiter reads the sample. The shares are of its rows."""

    delimiter: str
    split_share: float
    even_share: float
    named: bool
    ids: list[str]

    @property
    def integers(self) -> bool:
        return mostly(self.ids, INTEGER)


def _try(lines: Sequence[str], delimiter: str, ids: int) -> _Trial:
    rows = [row for row in rows_of(lines, delimiter) if not is_sure_comment(row.line)]
    tables = [row.fields or [] for row in [r for r in rows if not r.line.startswith(MARKS)] or rows]
    named = delimiter != WHITESPACE and any(
        pair.sure for fields in tables[:10] for pair in named_pairs(fields)
    )
    # Titles come first, so judge by what follows them.
    body = tables[min(len(tables) // 2, 10) :] if len(tables) > 2 else tables[-1:] if named else tables
    if not body:
        return _Trial(delimiter, 0, 0, False, [])
    split_share = sum(len(fields) >= 2 for fields in body) / len(body)
    even_share = Counter(map(len, body)).most_common(1)[0][1] / len(body)
    leading = [
        value for fields in body[-20:] if filled(fields) >= 2 for value in [*filter(None, fields)][:ids]
    ]
    return _Trial(delimiter, split_share, even_share, named, leading)


def find_delimiter(name: str, lines: Sequence[str], request: ReadRequest) -> str:
    if _has_double_colons(lines, request):
        return DOUBLE_COLON
    present = [mark for mark in DELIMITER_NAMES if mark == WHITESPACE or any(mark in line for line in lines)]
    *marked, spaces = (_try(lines, mark, request.ids) for mark in present)
    if request.wanted == "nodes":
        usable = [trial for trial in marked if trial.split_share > 0.9 and trial.even_share > 0.9]
        if not usable:
            return WHITESPACE if spaces.split_share > 0.9 and spaces.integers else ONE_COLUMN
    else:
        usable = [trial for trial in marked if trial.split_share >= 0.5 or trial.named]
    if not usable or (request.ids == 2 and _spaces_win(lines, spaces, usable)):
        return WHITESPACE if usable or spaces.split_share >= 0.5 or not marked else marked[0].delimiter
    rivals = usable
    for merit in (
        lambda trial: trial.named,
        lambda trial: trial.integers,
        lambda trial: trial.delimiter == "\t",
        lambda trial: round(trial.split_share + trial.even_share, 1),
        lambda trial: not any(other.delimiter in value for other in rivals for value in trial.ids),
        lambda trial: not _reads_as_prose(lines, trial.delimiter),
        lambda trial: sum(trial.delimiter in line for line in lines),  # A header has no decimal commas.
    ):
        best = max(map(merit, usable))
        if len(remaining := [trial for trial in usable if merit(trial) == best]) == 1:
            return remaining[0].delimiter
        usable = remaining
    one, other = (DELIMITER_NAMES[trial.delimiter] for trial in usable[:2])
    example = next(line for line in reversed(lines) if usable[0].delimiter in line)
    raise InputError(
        f"{name}: either {one} or {other} could be the delimiter in {quoted(example)}. "
        f"Pass --delimiter {one} or --delimiter {other}."
    )


def _has_double_colons(lines: Sequence[str], request: ReadRequest) -> bool:
    """IPv6 addresses and C++ names hold `::` too, but then another delimiter stands between the ids."""
    rows = [line.strip() for line in lines if line.strip() and not line.lstrip().startswith(MARKS)]
    return mostly(rows, _DOUBLE_COLONS[request.ids], 0.9)


def _spaces_win(lines: Sequence[str], spaces: _Trial, others: Sequence[_Trial]) -> bool:
    if spaces.split_share >= 0.5 and spaces.integers and not any(t.integers or t.named for t in others):
        return True
    if [trial.delimiter for trial in others] == ["\t"]:
        # Spaces mixed with tabs, or tabs repeated to line the columns up.
        tabs = others[0]
        uneven = tabs.split_share < spaces.split_share or (tabs.even_share < 1 and spaces.even_share == 1)
        return uneven and (spaces.integers or spaces.even_share == 1)
    rows = [line.strip() for line in lines if line.strip() and not line.lstrip().startswith(MARKS)]
    return mostly(rows, _ATTRIBUTES_AFTER_SPACE)


def _reads_as_prose(lines: Sequence[str], delimiter: str) -> bool:
    text = "\n".join(lines)
    return text.count(delimiter + " ") == text.count(delimiter)
