"""Parsing a table whose layout is known: quickly where its lines are plain, and otherwise line by line."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from lcn_dist.ingest.amounts import amount_problem, note_negative_entries, weights_remedy
from lcn_dist.ingest.batches import MAX_COUNT, Batch, Part, Tally, quoted, remedy_if_most_are_bad
from lcn_dist.ingest.dates import read_times, time_problem
from lcn_dist.ingest.files import HeldFile
from lcn_dist.ingest.ids import MAX_ID_BYTES, narrowed, text_of
from lcn_dist.ingest.request import DELIMITER_NAMES, WHITESPACE
from lcn_dist.ingest.text.fast_parse import Parsed, parse_fast
from lcn_dist.ingest.text.fields import INTEGER, NUMBER, Row, column, rows_of
from lcn_dist.ingest.text.layout import Layout
from lcn_dist.ingest.text.lines import LineBlock, Place, Text

_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,]000")
_COMMA_AND_THREE_DIGITS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_EXPANSION = 4
"""A guess at how much a compressed file grows."""


class BadLine(Exception):
    """What is wrong with a line, and what to do if that is neither to fix it nor to skip it."""

    def __init__(self, problem: str, remedy: str | None = None) -> None:
        super().__init__(problem)
        self.remedy = remedy


def checked_id(value: str, place: Place, tally: Tally) -> str:
    if not value.isascii():
        if (repaired := place.text.repaired(value, place, tally)) is None:
            raise BadLine(f"found bytes that are not {place.text.encoding}, so the file may need --encoding")
        value = repaired
    if len(value) > MAX_ID_BYTES // 4 and len(value.encode()) > MAX_ID_BYTES:
        raise BadLine(f"the id {quoted(value)} is longer than {MAX_ID_BYTES:,} bytes, the limit")
    if "\n" in value or "\0" in value:
        raise BadLine(f"the id {quoted(value)} holds a {'NUL byte' if chr(0) in value else 'line break'}")
    return value


@dataclass(frozen=True)
class TableReader:
    text: Text
    layout: Layout
    skip_bad_lines: bool

    @property
    def row_count(self) -> str:
        """The key in a tally for this file's rows, good and bad."""
        return f"rows of {self.text.file}"

    def parts(self, head: list[str]) -> list[Part]:
        file = self.text.file
        # A quoted note may hold line breaks, and then a line's start is not known to be a row's.
        whole = self.layout.width > 2 and any('"' in line for line in head[self.layout.skip :])
        return [
            Part(
                partial(self.read, start, stop),
                ((stop or file.size) - start) * (1 if file.is_seekable else _EXPANSION),
                isinstance(file, HeldFile),
            )
            for start, stop in ([(0, None)] if whole else self.text.spans())
        ]

    def read(self, start: int, stop: int | None, tally: Tally) -> Iterator[Batch]:
        for block in self.text.blocks(start, stop, self.layout.skip):
            ids, numbers, times = parse_fast(block.data, self.layout, tally) or self._read_exactly(
                block, tally
            )
            tally.counts[self.row_count] += len(ids[0])
            if len(ids) == 1:
                yield Batch.of_nodes(ids[0])
            elif numbers is None or self.layout.amounts:
                yield Batch(ids[0], ids[1], numbers, times)
            else:
                tally.counts["zero_values"] += int((numbers == 0).sum())
                note_negative_entries(self.text.file, numbers, tally)
                yield Batch(ids[0], ids[1]).only(numbers != 0)

    def _read_exactly(self, block: LineBlock, tally: Tally) -> Parsed:
        layout = self.layout
        rows, places, numbers, time_fields = [], [], [], []
        for place, fields, ids in self.rows(block, tally):
            try:
                if layout.number_column is not None:
                    numbers.append(self._number(_field(fields, layout.number_column)))
            except BadLine as problem:
                self._reject(place, problem, tally)
                continue
            rows.append(ids)
            if layout.time_column is not None:
                places.append(place)
                time_fields.append(_field(fields, layout.time_column).encode("utf-8", "replace").decode())

        times = None
        good = np.ones(len(rows), np.bool_)
        if layout.time_column is not None:
            times, good = read_times(text_of(time_fields), tally)
            times = times[good]
            for row in np.flatnonzero(~good).tolist():
                self._reject(places[row], BadLine(time_problem(time_fields[row])), tally)
            rows = list(compress(rows, good))

        ids = [narrowed(text_of(column(rows, index))) for index in range(len(layout.columns.ids))]
        return Parsed(ids, None if layout.number_column is None else np.array(numbers)[good], times)

    def rows(self, block: LineBlock, tally: Tally) -> Iterator[tuple[Place, list[str], list[str]]]:
        """Each row of data, with its fields and its ids."""
        layout, header = self.layout, list(self.layout.header or ())
        for row in rows_of(block.lines(), layout.delimiter):
            place = block.place(row.number)
            if row.line[0] in "#%/" and layout.is_comment(row):
                if layout.fits(row) and not (layout.delimiter == WHITESPACE and row.line[1:2] == " "):
                    advice = "Put its first id in quotes if it is data."
                    tally.note("comment", place, f": took {quoted(row.line)} as a comment. {advice}")
            elif row.fields == header:
                tally.note("repeated header", place, ": skipped a repeat of the header.")
            else:
                try:
                    yield place, row.fields or [], self._ids(row, place, tally)
                except BadLine as problem:
                    self._reject(place, problem, tally)

    def _reject(self, place: Place, problem: BadLine, tally: Tally) -> None:
        remedy = problem.remedy or (None if self.skip_bad_lines else self._remedy_by_share())
        tally.bad_line(place, str(problem), self.skip_bad_lines, remedy=remedy)
        tally.counts[self.row_count] += 1

    def _remedy_by_share(self) -> str | None:
        """Try what skipping would do to the start of the file."""
        trial = Tally()
        block = next(self.text.blocks(skip=self.layout.skip))
        good = len(replace(self, skip_bad_lines=True)._read_exactly(block, trial).ids[0])
        return remedy_if_most_are_bad(trial.counts["bad_lines"], good + trial.counts["bad_lines"])

    def _ids(self, row: Row, place: Place, tally: Tally) -> list[str]:
        layout, fields = self.layout, row.fields
        if fields is None:
            raise BadLine(f"a quote is never closed in {quoted(row.line)}")
        if len(fields) == 1 and layout.delimiter == "\t" and layout.integer_ids:
            fields[:] = fields[0].split() if all(map(NUMBER.fullmatch, fields[0].split())) else fields
        ids = [fields[index] if index < len(fields) else "" for index in layout.columns.ids]
        if not all(ids):
            expected = "two node ids" if len(ids) == 2 else "a node id"
            counts = row.line.isdecimal() and (place.offset, place.lines_after) == (0, layout.skip)
            hint = " (--header skips a line of counts)" if counts and not layout.largest_ids else ""
            raise BadLine(f"expected {expected}, found {quoted(row.line)}{hint}")
        if largest := layout.largest_ids:
            bounded = zip(ids, largest, strict=True)
            if not all(INTEGER.fullmatch(i) and len(i) < 21 and 1 <= int(i) <= most for i, most in bounded):
                bounds = " and ".join(f"from 1 to {most:,}" for most in dict.fromkeys(largest))
                raise BadLine(f"expected two ids {bounds}, found {quoted(row.line)}")
            return [str(int(value)) for value in ids]
        if len(fields) != layout.width and not layout.ragged:
            self._check_width(row.line, fields, ids, place, tally)
        return [checked_id(value, place, tally) for value in ids]

    def _check_width(self, line: str, fields: list[str], ids: list[str], place: Place, tally: Tally) -> None:
        """A delimiter inside an id shifts the columns, so extra fields beside text must be numbers."""
        extra = [field for field in fields[self.layout.width :] if field]
        if not extra and (len(fields) > self.layout.width or self.layout.delimiter != WHITESPACE):
            return
        found = f"expected {self.layout.width} fields, found {len(fields)} in {quoted(line)}"
        harmless = all(map(INTEGER.fullmatch, ids)) or all(NUMBER.fullmatch(f) or f[0] == "{" for f in extra)
        if extra and (self.layout.labelled or not harmless):
            raise BadLine(f"{found}; a field that holds the delimiter needs quotes")
        tally.note("width", place, f": {found}, and took {' and '.join(map(quoted, ids))}.")

    def _number(self, field: str) -> float:
        value = float(field.replace(",", ".")) if NUMBER.fullmatch(field) else math.nan
        kind = self.layout.amounts
        if kind is None:
            if math.isnan(value):
                raise BadLine(f"expected a number as the entry's value, found {quoted(field)}")
            return value

        is_count = 0 <= value <= MAX_COUNT and value.is_integer()
        if not (is_count if kind == "counts" else math.isfinite(value)):
            raise BadLine(amount_problem(kind, field), weights_remedy(kind, field))

        if kind == "counts" and _THOUSANDS.fullmatch(field) and not self.layout.largest_ids:
            raise BadLine(f"the count {quoted(field)} could be {value:.0f} or {value * 1000:.0f}")
        # Semicolons between the fields are the sign of a decimal comma.
        if kind == "weights" and _COMMA_AND_THREE_DIGITS.fullmatch(field) and self.layout.delimiter != ";":
            raise BadLine(
                f"the weight {quoted(field)} could be {value:g} or {value * 1000:.0f}",
                "Save the weights with a decimal point, and without separators of thousands.",
            )
        return value


def _field(fields: list[str], index: int) -> str:
    return fields[index] if index < len(fields) else ""


def text_facts(text: Text, delimiter: str) -> dict[str, Any]:
    return {"encoding": text.encoding, "delimiter": DELIMITER_NAMES.get(delimiter, delimiter.strip() or None)}
