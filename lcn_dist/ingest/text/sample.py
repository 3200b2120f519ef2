"""The rows of a table by which its columns are judged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from lcn_dist.errors import InputError
from lcn_dist.ingest.request import Column
from lcn_dist.ingest.text.evidence import Profile
from lcn_dist.ingest.text.fields import column
from lcn_dist.ingest.text.vocabulary import without_type
from lcn_dist.storage.names import Names


@dataclass(frozen=True)
class Sample:
    """The start of a table. `name` is for messages. `later` fetches rows from further on, because the start
    of a sorted table is unlike the rest."""

    name: str
    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    width: int
    later: Callable[[], Sequence[Sequence[str]]] = field(default=list, repr=False)
    keys: tuple[int, ...] = ()
    """The columns that the table keeps apart from the others: a DataFrame's index, or Hive's folders."""
    strings: frozenset[int] = frozenset()
    """The columns whose type is text. A text file has no types."""

    @cached_property
    def spread(self) -> list[Sequence[str]]:
        return [*self.rows, *self.later()]

    def profile(self, index: int, known: Names | None = None) -> Profile:
        return Profile(column(self.spread, index), known)

    def heading(self, index: int) -> str:
        return self.header[index] if self.header and index < len(self.header) else ""

    def label(self, index: int) -> Column:
        return self.heading(index) or index + 1

    def listed(self, indices: Sequence[int]) -> str:
        return ",".join(str(self.label(index)) for index in indices[:20])

    def find(self, wanted: Column, flag: str) -> int:
        """A name, in any case, goes before a number."""
        spellings: list[Callable[[str], str]] = [
            str,
            str.casefold,
            lambda name: without_type(name).casefold(),
        ]
        for same in spellings:
            found = [i for i, name in enumerate(self.header or ()) if same(name) == same(str(wanted))]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"{self.name} has {len(found)} columns named {wanted}. Give {flag} numbers.")

        if str(wanted).isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        names = f"one of {self.listed(range(self.width))}, or " if self.header else ""
        raise InputError(
            f"{self.name} has no column {wanted!r}{'' if self.header else ', and no header'}. "
            f"Give {flag} {names}a number from 1 to {self.width}."
        )
