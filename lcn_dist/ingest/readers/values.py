"""Columns of typed values, from Arrow, NumPy, pandas or Python, as ids, amounts and times."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lcn_dist.errors import InputError
from lcn_dist.ingest.amounts import AmountKind, amount_problem, are_valid, weights_remedy
from lcn_dist.ingest.batches import Batch, Tally, quoted, remedy_if_most_are_bad
from lcn_dist.ingest.dates import read_times, time_problem
from lcn_dist.ingest.ids import MAX_ID_BYTES, Ids, buffers_of, narrowed, selected


def name_of(value: Any) -> str | None:
    """One id as text. None if it is missing, holds several values, or may have lost digits."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return _name_of_bytes(value)
    if isinstance(value, list | dict | set | np.ndarray):
        return None
    if isinstance(value, float | np.floating):
        exact = 2 ** (np.finfo(type(value)).nmant + 1) if isinstance(value, np.floating) else 2**53
        return str(int(value)) if float(value).is_integer() and abs(float(value)) < exact else None
    if isinstance(value, Decimal) and value.is_finite():
        whole, _, fraction = f"{value:f}".partition(".")
        return f"{whole}.{fraction.rstrip('0')}".rstrip(".")
    return None if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)


def _name_of_bytes(value: bytes) -> str:
    """Bytes that are no text are a UUID if they are as many, and otherwise are spelt in hexadecimal."""
    with suppress(UnicodeError):
        if (text := value.decode()).isprintable():
            return text
    return str(UUID(bytes=value)) if len(value) == 16 else value.hex()


def _as_arrow(values: Any, spelling: Callable[[Any], str | None] = name_of) -> Any:
    if isinstance(values, pa.Array):
        array = values
    elif values.dtype == object or values.dtype.kind in "SUT":
        items = values.tolist()
        if not all(type(item) is str for item in items):
            items = [spelling(item) for item in items]
        try:
            array = pa.array(items, pa.large_string())
        except UnicodeError as error:
            raise InputError(
                f"An id is not valid Unicode: {error}. Decode the ids correctly first."
            ) from None
    else:
        native = isinstance(values, np.ndarray) and not values.dtype.isnative
        array = pa.array(values.astype(values.dtype.newbyteorder()) if native else values, from_pandas=True)
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    if pa.types.is_dictionary(array.type):
        return _without_views(array.dictionary).take(array.indices)
    return _without_views(array)


def _without_views(array: Any) -> Any:
    """Polars keeps text as views, for which Arrow has few functions."""
    return array.cast(pa.large_string()) if pa.types.is_string_view(array.type) else array


def ids_of(values: Any) -> tuple[Ids, NDArray[np.bool_]]:
    """The ids, and which of them are good. The others hold a placeholder."""
    if isinstance(values, np.ndarray) and np.can_cast(values.dtype, np.int64) and values.dtype.kind != "b":
        return values.astype(np.int64), np.ones(len(values), np.bool_)
    array = _as_arrow(values)
    good = array.is_valid().to_numpy(zero_copy_only=False)
    if pa.types.is_floating(array.type):
        numbers = array.to_numpy(zero_copy_only=False)
        good = (np.abs(numbers) < 2.0 ** (np.finfo(numbers.dtype).nmant + 1)) & (numbers == np.floor(numbers))
        return np.where(good, numbers, 0).astype(np.int64), good
    if pa.types.is_signed_integer(array.type):
        return array.fill_null(0).to_numpy().astype(np.int64), good
    text = _as_names(array)
    good = text.is_valid().to_numpy(zero_copy_only=False)
    lengths = np.diff(buffers_of(text)[0])
    good = good & (lengths > 0) & (lengths <= MAX_ID_BYTES)
    return narrowed(text if good.all() else pc.if_else(pa.array(good), text, "0")), good


def _as_names(array: Any) -> Any:
    """Arrow's own cast is quick, but spells only some types as `name_of` does."""
    kind = array.type
    if pa.types.is_decimal(kind):
        with suppress(pa.ArrowInvalid):
            return array.cast(pa.int64()).cast(pa.large_string())
    spelt_alike = (pa.types.is_string, pa.types.is_large_string, pa.types.is_integer, pa.types.is_boolean)
    if any(check(kind) for check in spelt_alike) or pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return array.cast(pa.large_string())
    return pa.array([name_of(item) for item in array.to_pylist()], pa.large_string())


def _id_problem(value: Any) -> str:
    if isinstance(value, list | dict | set | np.ndarray):
        return (
            f"expected one node id, found several in {quoted(value)}; give each pair a row, as `explode` does"
        )
    if (name := name_of(value)) and len(name.encode()) > MAX_ID_BYTES:
        return f"the id {quoted(name)} is longer than {MAX_ID_BYTES:,} bytes, the limit"
    if isinstance(value, float | np.floating) and np.isfinite(value):
        cause = "may have lost digits" if float(value).is_integer() else "is not whole"
        return f"the id {value} is a floating-point number that {cause}; store ids as integers or text"
    return f"expected a node id, found {value!r}"


def _measure_as_text(value: Any) -> str:
    return str(int(value)) if isinstance(value, bool | np.bool_) else str(value)


def _amounts_of(kind: AmountKind, values: Any) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    array = _as_arrow(values, _measure_as_text)
    try:
        numbers = array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        import pandas

        numbers = pandas.to_numeric(list(map(str, array.to_pylist())), errors="coerce").astype(np.float64)
    return numbers, are_valid(kind, numbers)


@dataclass(frozen=True)
class Converter:
    """Takes the columns of `ids`, and then those that are `measured`. Messages count rows from 1."""

    name: str
    ids: int
    skip_bad_lines: bool
    measured: tuple[str, ...] = ()
    constants: Mapping[int, str | None] = field(default_factory=dict)
    """Columns that are not handed over because all rows have one value, by their places."""

    def batch(self, columns: Sequence[Any], rows_before: int, tally: Tally) -> Batch:
        return self.placed_batch(columns, lambda row: f"{self.name}, row {rows_before + row + 1}", tally)

    def placed_batch(self, given: Sequence[Any], place_of: Callable[[int], object], tally: Tally) -> Batch:
        roles = ("ids",) * self.ids + self.measured
        columns = list(given)
        for place, constant in sorted(self.constants.items()):
            columns.insert(place, pa.repeat(pa.scalar(constant, pa.large_string()), len(given[0])))
        del columns[len(roles) :]

        converted = [_converted(role, values, tally) for role, values in zip(roles, columns, strict=True)]
        arrays = [array for array, _ in converted]
        good = np.logical_and.reduce([good for _, good in converted])
        if not good.all():
            row = int(good.argmin())
            index = next(index for index, (_, fine) in enumerate(converted) if not fine[row])
            value = getattr(columns[index], "iloc", columns[index])[row]
            problem, remedy = _problem(roles[index], value.as_py() if isinstance(value, pa.Scalar) else value)
            bad = len(good) - int(good.sum())
            remedy = remedy or remedy_if_most_are_bad(bad, len(good))
            tally.bad_line(place_of(row), problem, self.skip_bad_lines, bad, remedy)
            arrays = [_still_narrowest(selected(array, good)) for array in arrays]

        if self.ids == 1:
            return Batch.of_nodes(arrays[0])
        measures = dict(zip(self.measured, arrays[2:], strict=True))
        amounts = measures.get("counts", measures.get("weights"))
        return Batch(arrays[0], arrays[1], amounts, measures.get("times"))


def _converted(role: Any, values: Any, tally: Tally) -> tuple[Any, NDArray[np.bool_]]:
    if role == "ids":
        return ids_of(values)
    if role == "times":
        return read_times(_as_arrow(values, _measure_as_text), tally)
    return _amounts_of(role, values)


def _problem(role: Any, value: Any) -> tuple[str, str | None]:
    """Also any remedy besides the usual one."""
    if role == "ids":
        return _id_problem(value), None
    if role == "times":
        return time_problem(value), None
    return amount_problem(role, value), weights_remedy(role, value)


def _still_narrowest(array: Any) -> Any:
    """The dropped rows may have held the only text."""
    return array if isinstance(array, np.ndarray) else narrowed(array)
