"""Recognising a header, and any title above it, from a table's first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from lcn_dist.ingest.batches import Tally, quoted
from lcn_dist.ingest.request import ReadRequest
from lcn_dist.ingest.text.evidence import LEAST_ROWS, Profile
from lcn_dist.ingest.text.fields import MISSING, NUMBER, column, filled, mostly
from lcn_dist.ingest.text.vocabulary import is_node_heading, is_plain_heading, name_two_kinds, named_pairs

Rows = Sequence[Sequence[str]]

_MOST_TITLE_ROWS = 10


@dataclass(frozen=True)
class HeaderSearch:
    """`width` is the usual number of fields. `earlier` is the header of the previous file, if it had one."""

    name: str
    rows: Rows
    width: int
    request: ReadRequest
    earlier: Sequence[str] | None
    tally: Tally

    def find(self) -> tuple[int | None, int]:
        """The header's row, if any, and the first row of data. The rows before both are titles."""
        if self.request.header is False:
            return None, 0
        if (named := self._named_row()) is not None:
            return named, named + 1
        header, start = self._by_types()
        if header is not None or (start and not self.request.header):
            return header, start
        # Text throughout. A short first line is a title only if a header follows it.
        first = next((i for i, row in enumerate(self._lead) if filled(row) >= min(self.width, 2)), 0)
        if self.request.header:
            return self._given_header(first)
        return (first, first + 1) if self._is_numbered_header() or self._is_text_header(first) else (None, 0)

    def _given_header(self, first: int) -> tuple[int | None, int]:
        """--header skips one line. If that is a count or a title, an edge may follow at once."""
        counts = all(map(NUMBER.fullmatch, self.rows[0])) and len(self.rows[0]) != self.width
        row = self.rows[first]
        if first and (any(map(NUMBER.fullmatch, row)) or self._is_among_ids(first)):
            return None, first
        if counts and not (first and self._is_text_header(first)):
            return None, first or 1
        return first, first + 1

    def _is_numbered_header(self) -> bool:
        """pandas heads unnamed columns 0, 1 and so on, which is also many a graph's first edge."""
        first, *body = self.rows
        if (
            self.request.ids != 2
            or len(body) < 2
            or list(first) != [str(i) for i in range(max(self.width, 2))]
        ):
            return False
        ids = [value for row in body for value in row[:2]]
        strangers = self.request.known is not None and not self._are_known(first) and self._are_known(body[0])
        if strangers or not any(map(NUMBER.fullmatch, ids)):
            self._note(f"took the first row, {quoted(' '.join(first))}, as a header", "--no-header")
            return True
        # A list that starts at this edge goes on nearby, or is sorted, or comes back to the node 0.
        in_order = any(Profile(column(self.rows, index)).is_sorted for index in (0, 1))
        nearby = not {"0", "1", "2"}.isdisjoint(body[0][:2])
        if len(body) >= LEAST_ROWS and not (nearby and (in_order or "0" in ids or self._grows())):
            self._note(
                f"took the first row, {quoted(' '.join(first))}, as an edge and not as a header", "--header"
            )
        return False

    def _grows(self) -> bool:
        """Whether nodes are numbered about as they appear."""
        ids = {
            int(value)
            for row in self.rows[:LEAST_ROWS]
            for value in row[:2]
            if value.isdecimal() and len(value) < 19
        }
        return len(ids & set(range(len(ids)))) >= len(ids) - 2

    @property
    def _lead(self) -> Rows:
        return self.rows[:_MOST_TITLE_ROWS]

    def names_columns(self, row: Sequence[str]) -> bool:
        """Whether these fields are a header by their words alone."""
        given = (*(self.request.columns or ()), *self.request.measured.values())
        asked = {name.casefold() for name in given if isinstance(name, str) and not name.isdecimal()}
        if (asked and asked <= {field.casefold() for field in row}) or list(row) == list(self.earlier or ()):
            return True
        known = [heading.casefold() in map(str.casefold, row) for heading in self.request.headings or ()]
        if sum(known) >= self.request.ids:
            return True
        if self.request.ids == 1:
            return any(map(is_node_heading, row[: 2 if self.request.wanted == "nodes" or not row[0] else 1]))
        return any(pair.sure for pair in named_pairs(row))

    def _named_row(self) -> int | None:
        for index, row in enumerate(self._lead):
            if self.names_columns(row) and (self.request.header or not self._are_known(row)):
                # Two words in the middle of a list of pairs are a pair, whatever they say.
                full = [
                    above for above in self.rows[:index] if filled(above) == filled(row) >= self.request.ids
                ]
                if len(full) > 2 or any(NUMBER.fullmatch(above[0]) for above in full):
                    return None
                if full:
                    self._note(
                        f"skipped {quoted(' '.join(full[0]))} as a title above the header", "--no-header"
                    )
                return index
        return None

    def _by_types(self) -> tuple[int | None, int]:
        """Words that stand above columns of numbers are not data."""
        body = self.rows[min((len(self.rows) + 1) // 2, _MOST_TITLE_ROWS) :]
        if body and self._heads_an_index(body):
            return 0, 1
        numeric = [index for index in range(min(self.width, 64)) if mostly(column(body, index), NUMBER)]
        header, start = None, 0
        for index, row in enumerate(self._lead if numeric else ()):
            cells = [row[i] for i in numeric if i < len(row)]
            numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
            if numbers == len(numeric) or self._is_among_ids(index) or NUMBER.fullmatch(row[0]):
                break
            fits = self.width - 1 <= len(row) <= self.width + 1 and filled(row) >= min(self.width, 2)
            if fits and not numbers and not MISSING.issuperset(cells):
                header, start = index, index + 1
            elif header is not None or (numbers and len(row) == self.width):
                continue
            elif (0 in numeric or (len(numeric) > 1 and filled(row) == 1)) and (
                len(row) != self.width or filled(row) < self.request.ids
            ):
                start = index + 1
        if full := [row for row in self.rows[: header or 0] if filled(row) == self.width]:
            if len(full) > 1:
                return None, 0
            self._note(f"skipped {quoted(' '.join(full[0]))} as a title above the header", "--no-header")
        self._explain(header, start)
        return header, start

    def _heads_an_index(self, body: Rows) -> bool:
        """pandas leaves the first heading empty, and may number the others."""
        first = self.rows[0]
        numbered = list(first[1:]) == [str(number) for number in range(len(first) - 1)]
        words = not any(NUMBER.fullmatch(field) for field in first)
        return (
            len(first) > self.request.ids
            and not first[0]
            and all(first[1:])
            and all(column(body, 0))
            and (numbered or words)
        )

    def _explain(self, header: int | None, start: int) -> None:
        if header is None and start:
            self._note(f"skipped {quoted(' '.join(self.rows[0]))} as a title", "--no-header")
        elif header is not None and not self.request.header:
            row = self.rows[header]
            if not (named_pairs(row) or any(is_plain_heading(f) or is_node_heading(f) for f in row)):
                self._note(f"took {quoted(' '.join(row))} as a header", "--no-header")

    def _is_text_header(self, index: int) -> bool:
        row = self.rows[index]
        ids = row[: self.request.ids]
        if self._are_known(row) or self._is_among_ids(index):
            return False
        if len(self.rows) == index + 1:
            return len(ids) == 2 and (name_two_kinds(*ids) or all(map(is_plain_heading, ids)))
        if any(NUMBER.fullmatch(field) for field in row) or self._is_numbered_like_the_rest(index):
            return False
        pairs = named_pairs(row) if self.request.ids == 2 else []
        # `u,v` heads a list of names, but may be the first pair in a list of letters.
        longer = all(len(value) > 1 for value in column(self.rows[index + 1 :], 0))
        wordy = any(longer or len(row[pair.source]) > 1 for pair in pairs)
        if self.request.known is not None and self._are_known(self.rows[index + 1]):
            header = bool((~self.request.known.holds(ids)).all())
            if header and not (pairs or any(map(is_plain_heading, row))):
                self._note(f"took {quoted(' '.join(row))} as a header, as it names no node", "--no-header")
            return header
        if wordy or (len(ids) == 2 and name_two_kinds(*ids)) or all(map(is_plain_heading, ids)):
            if wordy and not all(map(is_plain_heading, ids)):
                self._note(f"took {quoted(' '.join(row))} as a header", "--no-header")
            return True
        if not re.search(r"[0-9@/]", "".join(ids)):
            self._note(
                f"took the first row, {quoted(' '.join(row))}, as data and not as a header", "--header"
            )
        return False

    def _are_known(self, row: Sequence[str]) -> bool:
        known = self.request.known
        return known is not None and bool(known.holds(row[: self.request.ids]).all())

    def _is_among_ids(self, index: int) -> bool:
        row, count = self.rows[index], self.request.ids
        later = {value for other in self.rows[index + 1 :] if other != row for value in other[:count]}
        return len(row) == self.width and any(value in later for value in row[:count] if value)

    def _is_numbered_like_the_rest(self, index: int) -> bool:
        """`user1,user2` heads a list of names, but is the first pair in a list of `user17,user4`."""
        stem = re.sub(r"([0-9]+|(?<=[_ ])[A-Za-z]|(?<=[a-z])[A-Z])$", "", self.rows[index][0])
        later = column(self.rows[index + 1 :], 0)
        return stem != self.rows[index][0] and 2 * sum(value.startswith(stem) for value in later) >= len(
            later
        )

    def _note(self, action: str, flag: str) -> None:
        self.tally.note(
            f"header {action.split()[0]} {flag}", f"{self.name}: {action}. Pass {flag} if that is wrong."
        )
