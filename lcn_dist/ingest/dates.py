"""Times as people write them, as numbers or as seconds since 1970.

Whether 03/04/2020 is in March depends on the rest of its column. So every time gets two readings, with the
day first and with the month first, and the import chooses between them once it has seen all rows.
"""

import datetime
import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Tally, quoted
from lcn_dist.ingest.text.fields import PADDING

Readings = NDArray[np.float64]
"""Two columns. A reading that is impossible is NaN."""

DATE_ORDERS = ("day first", "month first")
_NUMBER, _DATE, _EITHER_ORDER = "a number", "a date", "either order"

_PARTS = (
    r"(?i)^(?P<before>.*?)"
    r"(?:[T\s,:_]+(?:at\s+)?"
    r"(?P<clock>\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?(?:\s*[ap]\.?m\.?)?)\s*"
    r"(?P<zone>(?:Z|UTC|GMT)?(?:[-+]\d{2}(?::?\d{2})?)?)"
    r"(?P<after>\s+\d{4})?)?$"
)
"""The year stands after the clock in `Tue Mar 04 12:00:00 +0000 2020`."""
_PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_YEAR_FIRST = re.compile(r"(\d{4})(?:([-/.])(\d{1,2})\2(\d{1,2})|[-/](\d{1,2}))")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|(?<!-)\d{2})")
"""With dashes, a year of two digits could as well stand first."""
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_FILLERS = frozenset({"st", "nd", "rd", "th", "of"})
_LAST_SHORT_YEAR = 68
"""As in POSIX, 68 is 2068 and 69 is 1969."""
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class TimeFormat(NamedTuple):
    """How an import's times were read."""

    are_dates: bool
    order: str | None
    """One of DATE_ORDERS, if any date needed it."""

    @property
    def reading(self) -> int:
        return DATE_ORDERS.index(self.order or DATE_ORDERS[0])


def time_problem(value: object) -> str:
    return f"expected a time, as a number or a date such as 2020-04-23 17:30, found {quoted(value)}"


def read_times(values: Any, tally: Tally) -> tuple[Readings, NDArray[np.bool_]]:
    """From an Arrow array. Also which of them are good."""
    if pa.types.is_date(values.type):
        values = values.cast(pa.timestamp("s"))

    if pa.types.is_timestamp(values.type):
        readings = _twice(_as_floats(values.cast(pa.int64())) / _TICKS_A_SECOND[values.type.unit])
        is_number = np.zeros(len(values), np.bool_)
    elif pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        readings = _twice(_as_floats(values))
        is_number = np.ones(len(values), np.bool_)
    elif pa.types.is_duration(values.type):
        return read_times(values.cast(pa.int64()), tally)
    else:
        readings, is_number = _read_text(values)

    is_possible = np.isfinite(readings)
    good = is_possible[:, 0] | is_possible[:, 1]
    kinds = {
        _NUMBER: good & is_number,
        _DATE: good & ~is_number,
        DATE_ORDERS[0]: good & ~is_possible[:, 1],
        DATE_ORDERS[1]: good & ~is_possible[:, 0],
        _EITHER_ORDER: is_possible.all(axis=1) & (readings[:, 0] != readings[:, 1]),
    }
    for kind, is_of_kind in kinds.items():
        if kind not in tally.examples and is_of_kind.any():
            example = values[int(is_of_kind.argmax())]
            tally.examples[kind] = quoted(example.cast(pa.large_string()).as_py())
    return readings, good


def settle_format(tally: Tally, usual_order: str | None = None) -> TimeFormat:
    """Once all rows are read. `usual_order` decides where no date does."""
    seen = tally.examples
    if _NUMBER in seen and _DATE in seen:
        raise InputError(
            f"--times has both numbers, such as {seen[_NUMBER]}, and dates, such as {seen[_DATE]}. "
            "Write all times in one way."
        )

    orders = [order for order in DATE_ORDERS if order in seen]
    if len(orders) > 1:
        raise InputError(
            f"The date {seen[orders[0]]} has its day first, and {seen[orders[1]]} its month. "
            "Write all dates with the year first, as in 2020-04-23."
        )
    order = orders[0] if orders else usual_order
    if order is None and _EITHER_ORDER in seen:
        raise InputError(
            f"The date {seen[_EITHER_ORDER]} is ambiguous, and no other date shows whether the day or the "
            "month comes first. Write the dates with the year first, as in 2020-04-23."
        )
    return TimeFormat(_DATE in seen, order)


def _as_floats(numbers: Any) -> NDArray[np.float64]:
    """NaN where one is missing."""
    return np.asarray(numbers.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _twice(times: NDArray[np.float64]) -> Readings:
    return np.column_stack([times, times])


def _read_text(values: Any) -> tuple[Readings, NDArray[np.bool_]]:
    """Also which are plain numbers."""
    try:
        text = pc.utf8_trim(values.cast(pa.large_string()).fill_null(""), PADDING)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return np.full((len(values), 2), np.nan), np.zeros(len(values), np.bool_)

    are_numbers = pc.match_substring_regex(text, _PLAIN_NUMBER)
    is_number = are_numbers.to_numpy(zero_copy_only=False)
    readings = np.empty((len(text), 2))
    readings[is_number] = _as_floats(text.filter(are_numbers))[:, None]
    if not is_number.all():
        readings[~is_number] = _read_dates(text.filter(pc.invert(are_numbers)))
    return readings, is_number


def _read_dates(text: Any) -> Readings:
    """A column has few distinct days, clocks and zones, so each of those is read once."""
    parts = pc.extract_regex(text, _PARTS)
    before, clock, zone, after = (part.fill_null("") for part in parts.flatten())
    day = pc.binary_join_element_wise(before, after, pa.scalar("", before.type))
    return np.asarray(_each(_day, day) + (_each(_clock, clock) - _each(_zone, zone))[:, None])


def _each(read: Callable[[str], Any], text: Any) -> NDArray[np.float64]:
    encoded = pc.dictionary_encode(text)
    distinct = np.array([read(value) for value in encoded.dictionary.to_pylist()], np.float64)
    return np.asarray(distinct[encoded.indices.to_numpy()])


@lru_cache(maxsize=2**14)
def _day(text: str) -> tuple[float, float]:
    """Its start, in both readings."""
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = int(found[1]), int(found[3]), _year(found[4])
        return _midnight(year, second, first), _midnight(year, first, second)

    if found := _YEAR_FIRST.fullmatch(text):
        start = _midnight(int(found[1]), int(found[3] or found[5]), int(found[4] or 1))
    else:
        start = _day_with_a_named_month(text)
    return start, start


def _day_with_a_named_month(text: str) -> float:
    words = [word for word in re.findall(r"[^\W\d_]+", text.casefold()) if word not in _FILLERS]
    months = [_number_among(_MONTHS, word) for word in words if not _number_among(_WEEKDAYS, word)]
    numbers = re.findall(r"[0-9]+", text)
    if len(months) != 1 or not 1 <= len(numbers) <= 2 or max(map(len, numbers)) > 4:
        return math.nan

    if len(numbers[0]) == 4:
        numbers.reverse()
    *day, year = numbers
    if len(year) != 4 and not (day and len(year) == 2):  # "Mar 20" may have a day or a year.
        return math.nan
    return _midnight(_year(year), months[0], int(day[0]) if day else 1)


def _number_among(names: str, word: str) -> int:
    """From 1, or 0 if the word is no name and no abbreviation of one."""
    matches = (number for number, name in enumerate(names.split(), 1) if name.startswith(word))
    return next(matches, 0) if len(word) >= 3 else 0


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) > 2:
        return year
    return year + (2000 if year <= _LAST_SHORT_YEAR else 1900)


def _midnight(year: int, month: int, day: int) -> float:
    try:
        return datetime.datetime(year, month, day, tzinfo=datetime.UTC).timestamp()
    except ValueError:
        return math.nan


def _clock(text: str) -> float:
    """Seconds since midnight."""
    found = re.fullmatch(r"(\d+):(\d+)(?::([\d.,]+))?\s*(?:([ap])\.?m\.?)?", text.casefold())
    if not found:
        return 0.0

    hours, minutes, seconds = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    if hours > (12 if found[4] else 24) or minutes > 59 or seconds >= 61:
        return math.nan
    if found[4]:
        hours = hours % 12 + 12 * (found[4] == "p")
    return 3600 * hours + 60 * minutes + seconds


def _zone(text: str) -> float:
    """Seconds ahead of UTC, which a time without a zone is taken to be in."""
    found = re.search(r"([-+])(\d{2}):?(\d{2})?", text)
    if not found:
        return 0.0
    return (1 if found[1] == "+" else -1) * (3600 * int(found[2]) + 60 * int(found[3] or 0))
