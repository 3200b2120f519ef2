"""What the values in columns say about them: whether two look like the two ends of edges.

The ends of edges draw on the same names, have many of them, and seldom agree within a row. A time, a
counter, a weight or a type fails at least one of these. Every measure here runs from 0 to 1.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

from lcn_dist.ingest.text.fields import MISSING, NUMBER, mostly
from lcn_dist.storage.names import Names

LEAST_ROWS = 5
"""Fewer rows look like anything."""

_MANY_ROWS = 100
_FAR_BETTER = 2.5
_FIT_TO_DOUBT = 0.2
"""Another pair must fit this well to earn a warning, and as well as below to be taken."""
_FIT_TO_REPLACE = {
    "times": 0.15,
    "fractions": 0.15,
    "no known node": 0.15,
    "a counter": 0.4,
    "only a few values": 0.4,
}

_ZERO = re.compile(r"[-+]?0+([.,]0*)?([eE][-+]?0+)?|false|no", re.IGNORECASE)
_WHOLE = re.compile(r"([-+]?[0-9]{1,20})(\.0*)?")
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)? ?([AP]M|Z|UTC|[-+][0-9:]{2,5})?"
_DAY = (
    r"[0-9]{4}[-/][0-9]{1,2}([-/][0-9]{1,2})?"
    r"|[0-9]{1,2}([-/.][0-9]{1,2}[-/.]|[- ][A-Za-z]{3}[- ])([0-9]{2}){1,2}"
)
_DATE = re.compile(f"({_DAY})([T ]{_CLOCK})?|{_CLOCK}")
_TIME_SPANS = [(1900, 2100), (19000101, 21001231), *((6 * 10**n, 22 * 10**n) for n in (8, 11, 14, 17))]
"""Years, days as YYYYMMDD, and Unix times from 1989 to 2039 in seconds down to nanoseconds."""


def is_zero(value: str) -> bool:
    return _ZERO.fullmatch(value) is not None


@dataclass(frozen=True)
class Profile:
    """A sample of one column, in the order of the file. `known` are a model's nodes, if one is at hand."""

    values: Sequence[str]
    known: Names | None = None

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(value for value in self.values if value not in MISSING)

    @cached_property
    def form(self) -> str:
        """`integer`, `fraction`, `date` or `text`."""
        forms = {"integer": _WHOLE, "fraction": NUMBER, "date": _DATE}
        return next((form for form, pattern in forms.items() if mostly(list(self.counts), pattern)), "text")

    @cached_property
    def integers(self) -> list[int]:
        matches = map(_WHOLE.fullmatch, self.values) if self.form == "integer" else ()
        return [int(match[1]) for match in matches if match]

    @property
    def is_unique(self) -> bool:
        return len(self.counts) == len(self.values)

    @cached_property
    def is_sorted(self) -> bool:
        return bool(self.integers) and all(a <= b for a, b in pairwise(self.integers))

    @cached_property
    def is_time(self) -> bool:
        if not (numbers := self.integers):
            return self.form == "date"
        if len(self.counts) == 1:  # A hub.
            return False
        ticks = self.is_sorted and len(self.counts) > 3 and math.gcd(*(n - numbers[0] for n in numbers)) >= 5
        return (ticks and not self.is_unique) or any(
            low <= min(numbers) and max(numbers) <= high for low, high in _TIME_SPANS
        )

    @cached_property
    def known_share(self) -> float:
        tried = list(self.counts)[:50]
        return float(self.known.holds(tried).mean()) if self.known is not None and tried else 1.0

    @cached_property
    def spellings(self) -> Counter[str]:
        """`user_17@mail.org` is spelt `a_9@a.a`."""
        return Counter(re.sub(r"[^\W\d_]+", "a", re.sub(r"\d+", "9", value[:80])) for value in self.counts)


def share_within(one: Profile, other: Profile) -> float:
    """The share of one column's distinct integers that lie in the other's range."""
    distinct, low, high = set(one.integers), min(other.integers), max(other.integers)
    return sum(low <= number <= high for number in distinct) / len(distinct)


def likeness(one: Profile, other: Profile) -> float:
    """Whether two columns draw on the same names. A sample of a large graph repeats few, so integers are
    compared by their ranges, and text also by its spelling."""
    if not (one.counts and other.counts):
        return 0.0
    if one.integers and other.integers:
        return min(share_within(one, other), share_within(other, one))
    if one.known is not None:
        return 1.0
    shared = len(one.counts.keys() & other.counts.keys()) / math.sqrt(len(one.counts) * len(other.counts))
    spelt_alike = sum(
        min(count / len(one.counts), other.spellings[spelling] / len(other.counts))
        for spelling, count in one.spellings.items()
    )
    sparsity = min(len(each.counts) / len(each.values) for each in (one, other))
    return max(shared, 0.5 * spelt_alike * math.sqrt(sparsity))


def fit(one: Profile, other: Profile) -> float:
    """How well two columns serve as the ends of edges."""
    if not (score := likeness(one, other)):
        return 0.0
    rows = len(one.values)
    commonest = max(max(each.counts.values()) for each in (one, other)) / rows
    present = min(each.counts.total() for each in (one, other)) / rows
    score *= (1 - commonest) * present * min(one.known_share, other.known_share)
    # Unrelated columns agree in a row as often as chance has it. True loops are none, or far more.
    loops = sum(a == b for a, b in zip(one.values, other.values, strict=True))
    if loops <= 4 * sum(count * other.counts[value] for value, count in one.counts.items()) / rows:
        score *= max(0.6**loops, 0.3)
    measures = all(each.is_time or each.form == "fraction" for each in (one, other))
    return 0.0 if 2 * loops > rows else score * (0.25 if measures else 1)


def _in_order(one: Profile, other: Profile) -> bool:
    """Whether every row has its lesser number on the same side, as many lists of undirected edges do."""
    if not len(one.values) == len(one.integers) == len(other.integers) >= 2 * LEAST_ROWS:
        return False
    return len({(a > b) - (a < b) for a, b in zip(one.integers, other.integers, strict=True)}) == 1


def _is_small_star(one: Profile, other: Profile) -> bool:
    """A sound graph that fits badly. A long column of one value is more likely a type."""
    hub, leaves = sorted((one, other), key=lambda each: len(each.counts))
    alike = hub.form == leaves.form == "integer"
    return alike and len(hub.counts) == 1 and leaves.is_unique and len(hub.values) < _MANY_ROWS


def _instead_of_nodes(column: Profile, partner: Profile, rivals: Sequence[Profile]) -> str | None:
    """What a column seems to hold, if the `rivals` are the nodes."""
    rows, distinct = len(column.values), len(column.counts)
    if column.is_time:
        return "times"
    if column.form == "fraction":
        return "fractions"
    if column.known_share < 0.2:
        return "no known node"
    if column.is_unique and (column.is_sorted or all(each.form == "text" for each in (column, *rivals))):
        return "a counter"
    # A few hubs are few values too, but they do not meet the same partner again and again.
    repeats = 1 - len(set(zip(column.values, partner.values, strict=True))) / rows
    many = rows >= _MANY_ROWS and distinct > 1 and (repeats > 0 or len(partner.counts) > 0.9 * rows)
    no_hubs = repeats >= 0.1 or many or column.form != partner.form or column.form == "text"
    fewest = 2 * distinct <= min(len(each.counts) for each in rivals)
    return "only a few values" if distinct <= max(10, rows // 20) and fewest and no_hubs else None


class Verdict(NamedTuple):
    """`pair` fits far better than the usual columns, and is taken if that is `clear`. `holds` says what the
    columns that it leaves out seem to be."""

    pair: tuple[int, int]
    clear: bool
    holds: dict[int, str]


def better_pair(profiles: Mapping[int, Profile]) -> Verdict | None:
    """The first two columns stand unless another pair fits far better."""
    usual = first, second = tuple(profiles)[:2]
    if len(profiles) < 3 or len(profiles[first].values) < LEAST_ROWS:
        return None
    standing, in_order = fit(profiles[first], profiles[second]), _in_order(profiles[first], profiles[second])
    if standing >= 0.8 or _is_small_star(profiles[first], profiles[second]):
        return None
    fits = {pair: fit(*(profiles[index] for index in pair)) for pair in combinations(profiles, 2)}
    # The leftmost of those that are about as good as the best.
    pair = next(pair for pair, score in fits.items() if score >= 0.8 * max(fits.values()))
    score, rivals = fits[pair], [profiles[index] for index in pair]
    far_better = score > _FAR_BETTER * standing
    if not (far_better or (score > standing and _in_order(*rivals) and not in_order)):
        return None
    left = {
        i: _instead_of_nodes(profiles[i], profiles[first + second - i], rivals)
        for i in usual
        if i not in pair
    }
    holds = {index: what for index, what in left.items() if what}
    # A user, one of a few items and a weight look just like two nodes with a type between them.
    few = holds.get(second) == "only a few values" and profiles[second].form == "integer"
    between = few and holds.get(first) not in ("times", "a counter")
    explained = len(holds) == len(left) and all(score >= _FIT_TO_REPLACE[what] for what in holds.values())
    if far_better and explained and not between:
        return Verdict(pair, True, holds)
    # Two sides with two alike attributes, or a sorted start whose sources are as small as the weights.
    varied = len(profiles[second].counts) >= len(profiles[first].counts)
    if not holds and first in pair and varied and not profiles[second].is_sorted:
        return None
    doubtful = (
        score >= _FIT_TO_DOUBT and (holds or len(left) == 1) and not all(each.is_time for each in rivals)
    )
    return Verdict(pair, False, holds) if doubtful else None
